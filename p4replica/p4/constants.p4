// The numbers that the program and Python must agree on. Python reads them from the compiled manifest.

const bit<16> ETHERTYPE_IPV4    = 0x0800;
const bit<16> ETHERTYPE_ARP     = 0x0806;
const bit<16> ETHERTYPE_DATA    = 0x88b5;  // route, then a host's IPv4 packet
const bit<16> ETHERTYPE_SYNC    = 0x88b6;  // route, then value, and on a tree a sum
const bit<16> ETHERTYPE_CONTROL = 0x88b7;  // control, then what its op says

const bit<8> PROTOCOL_TCP = 6;
const bit<8> PROTOCOL_UDP = 17;

// v1model's values of instance_type.
const bit<32> INGRESS_CLONE = 1;
const bit<32> RECIRCULATED  = 4;

const bit<48> SWITCH_MAC = 0x025034000001;

const bit<9>  TICK_PORT = 509;
const bit<9>  CPU_PORT  = 510;

const bit<32> MAX_STEPS  = 128;  // of one route
const bit<32> MAX_STATES = 16;
const bit<32> MAX_PIECES = 680;  // of one state
const bit<32> MAX_LANES  = 128;  // of one state
const bit<32> MAX_PEERS  = 64;   // of one replica, also while a plan changes
// A slot's lanes and notes lie in rows as wide as its state has pieces, so a larger state has fewer of each.
const bit<32> SLOT_LANES = 8192;
const bit<32> SLOT_NOTES = 704;
const bit<16> LEAST_WIDTH = 16;
const bit<32> MAX_PREFIXES = 8192;  // behind all hosts together
const bit<32> VERSIONS   = 256;
const bit<32> CELL_BITS  = 64;

// A step below this is a port to leave by. From here up it is a state to apply on the spot.
const bit<8> FIRST_STATE_STEP = 240;

// The ops of control frames, each with the headers that follow it.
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
// Unattributed counts are those that a tree's sums have told of, and whose lanes are out of reach. They are added to
// the lanes, and may be lowered. The answer to a read has the tree in `writer`, plus 1 if lanes and reading differ.
const bit<8> OP_READ_UNATTRIBUTED  = 19;
const bit<8> OP_WRITE_UNATTRIBUTED = 20;
// Join the tree in `writer`, or leave all trees if that is 0. The cells are its snapshot, less the own lane's part.
const bit<8> OP_JOIN_TREE          = 21;
// Keep a neighbour's sums in the free row `lane`. The cells are the tree's snapshot.
const bit<8> OP_ADD_NEIGHBOUR      = 22;

// The cells are a slot's window clock, as replica/windows.p4 lays it out. A read needs no claim. Its answer has the
// position now, and in `writer` the time by the controller's clock.
const bit<8> OP_READ_WINDOWS       = 23;
const bit<8> OP_SET_WINDOWS        = 24;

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
