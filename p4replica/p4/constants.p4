// The numbers that the program and Python must agree on. Python reads them from the compiled manifest.

const bit<16> ETHERTYPE_IPV4    = 0x0800;
const bit<16> ETHERTYPE_ARP     = 0x0806;
const bit<16> ETHERTYPE_DATA    = 0x88b5;  // route, then a host's IPv4 packet
const bit<16> ETHERTYPE_SYNC    = 0x88b6;  // route, then value, and on a tree a sum
const bit<16> ETHERTYPE_CONTROL = 0x88b7;  // control, then what its op says

const bit<8> PROTOCOL_ICMP = 1;
const bit<8> PROTOCOL_TCP  = 6;
const bit<8> PROTOCOL_UDP  = 17;

// v1model's values of instance_type.
const bit<32> INGRESS_CLONE = 1;
const bit<32> RECIRCULATED  = 4;

const bit<48> SWITCH_MAC = 0x025034000001;

const bit<9>  TICK_PORT = 509;
const bit<9>  CPU_PORT  = 510;

const bit<32> MAX_STEPS  = 128;  // of one route
const bit<32> MAX_STATES = 16;
const bit<32> MAX_PIECES = 32766;  // of one state. A frame numbers them in 15 bits
const bit<32> MAX_LANES  = 128;  // of one state
const bit<32> MAX_ROWS   = 256;  // of one state, for its lanes and a tree's sums
const bit<32> MAX_PEERS  = 64;   // of one replica, also while a plan changes
const bit<32> MAX_PREFIXES = 8192;  // behind all hosts together
const bit<32> VERSIONS   = 256;
const bit<32> CELL_BITS  = 64;

// The sizes of the registers that all states share. A controller sets its own when it loads the program.
const bit<32> ROOM_PIECES = 1024;
const bit<32> ROOM_ROWS   = 16384;
const bit<32> ROOM_NOTES  = 1024;
// A list of changes is a ring. Its length is a power of 2, and at least twice the slot's pieces.
const bit<32> RING_CELLS_PER_PIECE = 4;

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
const bit<8> OP_WRITE_LANE = 14;  // raise the lane of this writer to the cells
const bit<8> OP_FOLD       = 15;  // at once, drop a writer's cells and set the base lane, which now includes them
const bit<8> OP_EMPTY      = 16;  // the piece must be given as LAST_HELD
const bit<8> OP_COMPARE    = 17;  // apply the kind with `comparing`
// Unattributed counts are those that a tree's sums have told of, and whose lanes are out of reach. They are added to
// the lanes, and may be lowered.
const bit<8> OP_READ_UNATTRIBUTED  = 19;
const bit<8> OP_WRITE_UNATTRIBUTED = 20;
// These two give a piece its part in the slot's tree: first the snapshot less the own lane's part, and then all of it.
const bit<8> OP_JOIN_TREE          = 21;
const bit<8> OP_WRITE_SNAPSHOT     = 22;

// The ops from here on are about a whole slot, and the first two need no claim.
// The cells are its window clock, as replica/windows.p4 lays it out. The answer to a read has the position now, and in
// `writer` the time by the controller's clock.
const bit<8> OP_READ_WINDOWS   = 23;
const bit<8> OP_READ_SLOT      = 24;
const bit<8> OP_SET_WINDOWS    = 25;
const bit<8> OP_LOOK           = 26;  // read the slot, and begin a new list of changed pieces
const bit<8> OP_FORGET_CHANGES = 27;  // no peer needs the queued changes up to the number in `writer`
const bit<8> OP_READ_WRITER    = 28;
const bit<8> OP_SET_WRITER     = 29;
const bit<8> OP_SET_TREE       = 30;  // the tree in `writer`, or none if that is 0
const bit<8> OP_SET_REGION     = 31;
const bit<8> OP_READ_NETWORK_TIME = 32;

// How an op names its piece, if not by its number. replica/piece_lists.p4 has the lists.
const bit<8> IN_HELD_LIST    = 1;
const bit<8> IN_CHANGED_LIST = 2;
const bit<8> LAST_HELD       = 3;

// The rows of the counter `dropped`, after one for each slot.
const bit<8> DROPPED_BY_POLICY = 16;
const bit<8> DROPPED_UNJUDGED  = 17;  // forged, or so fragmented or routed that the policy could not judge it

// A writer is a multiple of 4. A switch that keeps its lane may add these.
const bit<64> LANE_OWN    = 1;    // this switch is the writer
const bit<64> LANE_SEALED = 2;    // no packet or sync frame changes it any more
// A tree is a multiple of 4 too. With this added, it is the writer of the rows that keep its sums.
const bit<64> ROW_OF_SUMS = 3;
// Unions need no sums, so all their trees are this one.
const bit<64> TREE_OF_UNIONS = 2;
// The sum of the lanes that have been folded. Its writer is that of the last of them.
const bit<8>  BASE_LANE   = 0;

// One piece of a state's value: 32 cells of 64 bits, cell 0 lowest. Cells only grow and never carry into each other,
// so one addition, subtraction or comparison of two pieces does the work of 32.
typedef bit<2048> cells_t;
const cells_t ONE_IN_EACH_CELL = ~2048w0 / 0xffffffffffffffff;
const cells_t TOP_OF_EACH_CELL = ONE_IN_EACH_CELL << 63;
