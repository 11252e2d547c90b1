// The headers, and what each field means on the wire. Python takes their layouts from the compiled program.

// Switches read no MAC address. So between them, these bits of `src` carry a count that the policy compares with another.
#define KEPT_READING 31:0

header ethernet_t {
    bit<48> dst;
    bit<48> src;
    bit<16> ethertype;
}

// The byte of a route's `steps` that comes next.
#define NEXT_STEP 7:0

// The whole walk, pushed by the first switch and popped by the last, so that no packet mixes two plans.
header route_t {
    bit<8>  version;  // of the plan that the first switch ran
    bit<7>  hops;     // ports still to leave by, the host's included
    bit<2>  further;  // how many of the three headers below follow
    bit<15> node;     // how far the packet has come in the policy
    bit<96> steps;    // a byte each, the next one lowest
}

// The further steps of a long walk.
header steps1_t { bit<96>  steps; }
header steps2_t { bit<288> steps; }
header steps3_t { bit<544> steps; }

// One piece of one lane. A lane is the share of a state that one replica has counted.
header value_t {
    bit<8>  state;    // the sender's slot in a sync frame, and the receiver's in an op
    bit<1>  has_sum;  // whether a sum follows
    bit<15> piece;
    bit<8>  lane;     // where the receiver keeps it. For the note ops, the number of the note
    bit<64> writer;   // names the lane
    cells_t cells;
}

// What all replicas on the sender's side of a tree's edge have added to that piece since the tree was set up.
header sum_t {
    bit<64> tree;     // never used twice, as a writer is. 0 if the sender is no longer part of it
    bit<8>  row;      // where the receiver keeps it
    bit<8>  back;     // where the sender keeps the receiver's
    bit<48> silence;  // the microseconds that backlogs on that side have spanned, added up
    cells_t cells;
}

// Begins every frame of a controller or a ticker.
header control_t {
    bit<8>  op;   // one of the OP_ constants
    bit<32> tag;  // comes back unchanged, to pair an answer with its request
}

// Asks the switch to send one sync frame.
header tick_t {
    bit<8> state;  // the slot
    bit<8> peer;   // selects a sync route
    bit<8> piece;
}

// A ticker of the first release leaves this out, and may outlive an upgrade.
header more_tick_t {
    bit<8>    page;    // the high bits of `piece`
    bit<8>    strict;  // unless 1, a keyed state chooses the piece itself
    bit<1280> room;    // for a tree's sum: the tick becomes the sync frame, and BMv2 lets that grow by only 512 bytes
}

// Flooded by every switch, to find its links.
header probe_t {
    bit<16>  sender;      // the controller's number for the switch that floods it
    bit<16>  sent_port;   // by which it left that switch
    bit<16>  heard_port;  // on which it reached the neighbour
    bit<240> ports;       // a bit for each port of the sender that heard a probe. From the controller, its clock
}

header alarm_t {
    bit<8>  state;  // the slot of the state that raised it
    bit<16> line;   // of the policy's alarm(), or 0 for a state's own alarm
}

// Part of every op on the registers, and of the switch's answer to it.
header answer_t {
    bit<64>  leader;        // in a request, the controller that sends it. In an answer, the last to have claimed the switch
    bit<128> lanes;         // a bit for each lane of the slot, or after OP_READ_LANE for each that holds any of the piece
    bit<48>  clock;         // in an answer, the steady microseconds. In a request, the piece's position in its list
    bit<8>   listed;        // the list in which a request finds its piece, or 0
    bit<8>   beyond_lanes;  // after OP_READ_LANE, 1 if the piece's reading is not just the sum of its lanes
}

header arp_t {
    bit<48> format;  // hardware and protocol types and lengths
    bit<16> operation;
    bit<48> sender_mac;
    bit<32> sender;
    bit<48> target_mac;
    bit<32> target;
}

// The bits of an IPv4 header's `flags`.
#define MORE_FRAGMENTS 0:0
#define IS_FRAGMENT(ipv4) (ipv4.flags[MORE_FRAGMENTS] == 1 || ipv4.fragment != 0)

// The bits of an IPv4 header's `tos`.
#define DSCP 7:2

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

// The bits of a TCP header's `flags`.
#define TCP_ACK         4:4
#define TCP_RST_SYN_FIN 2:0

// TCP's header goes on so.
header tcp_t {
    bit<72> numbers;  // sequence, acknowledgement and data offset
    bit<8>  flags;
}

// How ICMP begins.
header icmp_t {
    bit<8> type;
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
    icmp_t      icmp;
}
