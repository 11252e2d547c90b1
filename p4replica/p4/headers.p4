// What travels on the wire, and the sizes that bound it. Python reads these constants from the compiled manifest.

const bit<16> ETHERTYPE_IPV4    = 0x0800;
const bit<16> ETHERTYPE_ARP     = 0x0806;
const bit<16> ETHERTYPE_DATA    = 0x88b5;  // route, then a host's IPv4 packet
const bit<16> ETHERTYPE_SYNC    = 0x88b6;  // route, then value, and on a tree a sum
const bit<16> ETHERTYPE_CONTROL = 0x88b7;  // control, then what its op says

// v1model's values of instance_type.
const bit<32> INGRESS_CLONE = 1;
const bit<32> RECIRCULATED  = 4;

const bit<9>  TICK_PORT = 509;
const bit<9>  CPU_PORT  = 510;

const bit<32> MAX_STEPS  = 128;  // of one route
const bit<32> MAX_STATES = 16;
const bit<32> MAX_PIECES = 352;  // of one state
const bit<32> MAX_LANES  = 128;  // of one state
const bit<32> MAX_PEERS  = 64;   // of one replica, also while a plan changes
// A slot's lanes and notes lie in rows as wide as its state has pieces, so a larger state has fewer of each.
const bit<32> SLOT_LANES = 4096;
const bit<32> SLOT_NOTES = 704;
const bit<16> LEAST_WIDTH = 16;
const bit<32> VERSIONS   = 256;
const bit<32> CELL_BITS  = 64;

// A step below this is a port to leave by. From here up it is a state to apply on the spot.
const bit<8> FIRST_STATE_STEP = 240;

const bit<8> OP_TICK       = 1;   // + tick + more_tick: send one sync frame
const bit<8> OP_SCHEDULE   = 2;   // + anything: pass it on to the ticker
const bit<8> OP_PROBE      = 3;   // + probe: flood it, and say which ports heard a probe since the last one
const bit<8> OP_HELLO      = 4;   // + probe: the same, and each neighbour reports it as OP_HEARD
const bit<8> OP_HEARD      = 5;   // + probe
const bit<8> OP_ALARM      = 6;   // + alarm, then the IPv4 header of the packet that raised it
const bit<8> OP_CONFIRM    = 7;   // the controller has read an alarm
const bit<8> OP_READ_TOTAL = 8;   // + answer + value, as are all below
const bit<8> OP_LOOK_UP    = 9;   // the reading of the key in the cells
const bit<8> OP_CLAIM      = 10;  // from now on, carry out the ops below only for this leader
const bit<8> OP_READ_LANE  = 11;
const bit<8> OP_READ_NOTE  = 12;
const bit<8> OP_WRITE_NOTE = 13;
const bit<8> OP_WRITE_LANE = 14;  // give a lane its writer, and raise it to the cells
const bit<8> OP_FOLD       = 15;  // at once, drop a writer's lane and set the base lane, which now includes it
const bit<8> OP_EMPTY      = 16;
const bit<8> OP_COMPARE    = 17;  // apply the kind with `comparing`
const bit<8> OP_REFRESH    = 18;  // bring a keyed piece's notes up to now. No peer needs what any peer has been sent
// Hearsay is what sums have told of lanes that are out of reach. It is added to the lanes, and may be lowered.
const bit<8> OP_READ_UNATTRIBUTED  = 19;  // in place of a writer comes the tree, plus 1 if the reading is ahead of the lanes
const bit<8> OP_WRITE_UNATTRIBUTED = 20;
const bit<8> OP_JOIN_TREE         = 21;  // join the tree in `writer`, or none. The cells: its stock, less the own lane's part
const bit<8> OP_ADD_NEIGHBOUR        = 22;  // keep a neighbour's sums in the free row `lane`. The cells: the tree's stock

// The rows of the counter `dropped`, after one for each slot.
const bit<8> DROPPED_BY_POLICY = 16;
const bit<8> DROPPED_UNJUDGED  = 17;  // forged, or so fragmented or routed that the policy could not judge it

// A writer is a multiple of 4. A switch that keeps its lane may add these.
const bit<64> LANE_OWN    = 1;    // this switch is the writer
const bit<64> LANE_SEALED = 2;    // no packet or sync frame changes it any more
// A tree is a multiple of 4 too. Unions need no sums, so all their trees are this one.
const bit<64> TREE_OF_UNIONS = 2;
// The sum of the lanes that have been folded. Its writer is that of the last of them.
const bit<8>  BASE_LANE   = 0;

// One piece of a state's value: 32 cells of 64 bits, cell 0 lowest. Cells only grow and never carry into each other,
// so one addition, subtraction or comparison of two pieces does the work of 32.
typedef bit<2048> cells_t;
const cells_t ONE_IN_EACH_CELL = ~2048w0 / 0xffffffffffffffff;
const cells_t TOP_OF_EACH_CELL = ONE_IN_EACH_CELL << 63;

header ethernet_t {
    bit<48> dst;
    bit<48> src;
    bit<16> ethertype;
}

// The whole walk, pushed by the first switch and popped by the last, so that no packet mixes two plans.
header route_t {
    bit<8>  version;  // of the plan that the first switch ran
    bit<7>  hops;     // ports still to leave by, the host's included
    bit<2>  further;  // how many of the three headers below follow
    bit<15> node;     // how far the packet has come in the policy
    bit<96> steps;    // a byte each, the next one lowest
}

header steps1_t { bit<96>  steps; }
header steps2_t { bit<288> steps; }
header steps3_t { bit<544> steps; }

// One piece of one lane. A lane is the share of a state that one replica has counted.
header value_t {
    bit<8>  state;
    bit<1>  has_sum;
    bit<15> piece;
    bit<8>  lane;    // where the receiver keeps it. For the note ops, the number of the note
    bit<64> writer;
    cells_t cells;
}

// What all replicas on the sender's side of a tree's edge have added to that piece since the tree was planted.
header sum_t {
    bit<64> tree;     // never used twice, as a writer is. 0 if the sender is no longer part of it
    bit<8>  row;      // where the receiver keeps it
    bit<8>  back;     // where the sender keeps the receiver's
    bit<48> silence;  // the microseconds that backlogs on that side have spanned, added up
    cells_t cells;
}

header control_t {
    bit<8>  op;
    bit<32> tag;  // comes back unchanged, to pair an answer with its request
}

header tick_t {
    bit<8> state;
    bit<8> peer;   // selects a sync route
    bit<8> piece;
}

// A ticker of release 0.1.0 leaves this out, and may outlive an upgrade.
header more_tick_t {
    bit<8>    page;    // the high bits of `piece`
    bit<8>    strict;  // unless 1, a keyed state chooses the piece itself
    bit<1280> room;    // for a tree's sum: the tick becomes the sync frame, and BMv2 lets that grow by only 512 bytes
}

header probe_t {
    bit<16>  sender;      // the controller's number for the switch that floods it
    bit<16>  sent_port;
    bit<16>  heard_port;
    bit<240> ports;       // a bit for each port of the sender that heard a probe
}

header alarm_t {
    bit<8>  state;
    bit<16> line;  // of the policy's alarm(), or 0 for a state's own alarm
}

header answer_t {
    bit<64>  leader;  // in a request, the controller that sends it. In an answer, the last to have claimed the switch
    bit<128> lanes;   // a bit for each lane of the piece that the switch knows
    bit<48>  clock;   // the slot's steady microseconds
    bit<16>  pieces;  // of the state, which may not run here
}

header arp_t {
    bit<48> format;  // hardware and protocol types and lengths
    bit<16> operation;
    bit<48> sender_mac;
    bit<32> sender;
    bit<48> target_mac;
    bit<32> target;
}

header ipv4_t {
    bit<4>  version;
    bit<4>  ihl;
    bit<8>  tos;
    bit<16> length;
    bit<16> id;
    bit<3>  flags;
    bit<13> fragment;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    bit<32> src;
    bit<32> dst;
}

// IPv4 options, in as many of these as add up to their length.
header options32_t { bit<256> bits; }
header options16_t { bit<128> bits; }
header options8_t  { bit<64>  bits; }
header options4_t  { bit<32>  bits; }

// How both TCP and UDP begin.
header transport_t {
    bit<16> src_port;
    bit<16> dst_port;
}

// TCP's header goes on so.
header tcp_t {
    bit<72> numbers;  // sequence, acknowledgement and data offset
    bit<8>  flags;
}

// What a packet has of these, or what the first fragment of its datagram had. The rest is 0.
struct service_t {
    bit<16> src_port;
    bit<16> dst_port;
    bit<8>  tcp_flags;
}

struct headers_t {
    ethernet_t  ethernet;
    control_t   ctrl;
    tick_t      tick;
    more_tick_t more_tick;
    probe_t     probe;
    alarm_t     alarm;
    answer_t    answer;
    route_t     route;
    steps1_t    steps1;
    steps2_t    steps2;
    steps3_t    steps3;
    value_t     value;
    sum_t       sum;
    arp_t       arp;
    ipv4_t      ipv4;
    options32_t options32;
    options16_t options16;
    options8_t  options8;
    options4_t  options4;
    transport_t transport;
    tcp_t       tcp;
}
