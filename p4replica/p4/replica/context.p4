// What a replica is asked to do with a frame, and what its parts pass on to each other meanwhile.

const bit<8> JOB_NONE   = 0;
const bit<8> JOB_COUNT  = 1;  // apply the state to a host's packet
const bit<8> JOB_SEND   = 2;  // fill in a sync frame
const bit<8> JOB_MERGE  = 3;  // merge a peer's sync frame
const bit<8> JOB_ANSWER = 4;  // carry out an op of the controller

struct task_t {
    bit<8>  job;
    key_t   key;            // for a keyed kind
    bit<48> arrived;        // the target's timestamp of the frame's first pass
    bool    is_first_pass;
}

// This switch's replica, as its table entry describes it.
struct own_t {
    bit<64> writer;      // of its own lane
    bit<8>  lane;        // where it keeps that lane
    bit<16> kind;
    bit<16> pieces;
    bit<48> patience;    // sync is late when a lane has been silent for more than these microseconds
    bit<1>  catches_up;  // see Kind.catches_up
    bit<1>  keyed;       // see Kind.keyed
    bit<64> life;        // of a state whose copies merge by union, or 0. Its sync frames bear this in place of a writer
}

// One piece of one lane, as read from the registers.
struct lane_t {
    bit<32>  index;   // in `lanes` and `rows`
    bit<128> known;   // a bit for each lane of the piece that has been written
    bit<128> mask;    // this lane's bit
    bit<64>  writer;  // with its marks, or 0 if the slot has no such lane
    cells_t  cells;
}

// What a sync frame or an op has added.
struct gain_t {
    bool    is_news;     // the reading may have to rise
    bool    is_history;  // nobody knows how old it is, as with the first copy of a lane
    cells_t in_lanes;
    cells_t in_sums;
}

typedef bit<112> tree_t;
typedef bit<328> window_clock_t;

// The windows of a `counts`, a `set` or a `map`. For any other state, all of this stays 0.
struct window_t {
    window_clock_t clock;     // windows.p4 has its fields
    bit<64>        time;      // the window time
    bit<80>        position;  // the windows that have passed, times 2^32
    bit<48>        of_piece;  // the number of the window that the piece holds
}

struct replica_t {
    own_t    own;
    bit<48>  steady;        // the steady clock
    window_t window;
    bit<8>   op;            // the controller's op, or 0 if there is none or it is refused
    bit<24>  ring_mask;     // of the slot's lists of changes
    bool     applies_kind;
    bool     has_written;   // whether the job has changed the piece
    lane_t   lane;          // the one that the job is about
    tree_t   tree;          // the piece's entry in `trees`
    gain_t   gain;
}
