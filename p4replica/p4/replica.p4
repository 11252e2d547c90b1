// A replica: a grow-only CRDT. Each replica adds to a lane of its own and keeps the newest copy of every other lane,
// so a lost, repeated or reordered sync frame does no harm.
//
// A lane is named by its writer, which is never used twice. Its number says only where this switch keeps it, and is
// believed only if the writer there is the one expected. So no stale frame or table entry can mix two lanes.

const bit<8> JOB_NONE   = 0;
const bit<8> JOB_COUNT  = 1;  // apply the state to a host's packet
const bit<8> JOB_SEND   = 2;  // fill in a sync frame
const bit<8> JOB_MERGE  = 3;  // take in a sync frame
const bit<8> JOB_ANSWER = 4;  // carry out an op of the controller

// Sync frames that arrive within this many microseconds were held up together.
const bit<48> BURST = 50000;

control Replica(inout headers_t hdr, in bit<8> job, in standard_metadata_t standard, inout visit_t visit) {
    register<cells_t>(MAX_STATES * MAX_PIECES * MAX_LANES) lanes;
    register<bit<64>>(MAX_STATES * MAX_PIECES * MAX_LANES) writers;
    // When the latest burst of a lane's frames began, and the burst before it.
    register<bit<96>>(MAX_STATES * MAX_PIECES * MAX_LANES) heard_at;
    // A lane whose bit is clear has no writer and reads as 0, so that one write empties a piece.
    register<bit<128>>(MAX_STATES * MAX_PIECES) known_lanes;
    // The target's timestamp at the last visit, and the steady clock.
    register<bit<96>>(1) clocks;
    register<bit<64>>(1) leader;

    bit<64> own_writer = 0;
    bit<8>  own_lane = 0;
    bit<16> own_kind = 0;
    bit<48> own_patience = 0;
    bit<1>  own_catches_up = 0;

    bit<48>  steady = 0;
    bit<32>  at = 0;
    bit<128> known = 0;
    bit<128> lane_bit = 0;
    bit<64>  found = 0;
    cells_t  held = 0;
    cells_t  total = 0;

    // `identity` names the state for whoever reads the table. `clock` is added to the switch's. Sync is late when a
    // lane has been silent for more than `patience` microseconds.
    @noWarn("unused")
    action hold(bit<32> identity, bit<64> writer, bit<8> lane, bit<16> kind, bit<8> pieces, bit<48> clock,
                bit<48> patience, bit<1> catches_up, bit<64> arg0, bit<64> arg1, bit<64> arg2, bit<64> arg3) {
        own_writer = writer;
        own_lane = lane;
        own_kind = kind;
        own_patience = patience;
        own_catches_up = catches_up;
        visit.pieces = pieces;
        visit.now = steady + clock;
        visit.arg0 = arg0;
        visit.arg1 = arg1;
        visit.arg2 = arg2;
        visit.arg3 = arg3;
    }

    table replicas {
        key = { visit.state: exact @name("state"); }
        actions = { hold; @defaultonly NoAction; }
        const default_action = NoAction();
        size = MAX_STATES;
    }

// Macros, since on BMv2 each call of an action costs a table lookup.
#define FIND_LANE(lane) \
    at = PIECE(visit) * MAX_LANES + (bit<32>)(lane); \
    known_lanes.read(known, PIECE(visit)); \
    writers.read(found, at); \
    lanes.read(held, at); \
    found = found * (bit<64>)((known >> (lane)) & 1)
#define READ_LANE(lane) \
    FIND_LANE(lane); \
    lane_bit = (bit<128>)1 << (lane); \
    held = held * (cells_t)((known >> (lane)) & 1)
// Keeping the sum of the lanes up to date makes a reading one register access.
#define ADD_TO_LANE(amount) \
    totals.read(total, PIECE(visit)); \
    totals.write(PIECE(visit), total + (amount)); \
    lanes.write(at, held + (amount))

    apply {
        @atomic {
            // BMv2's timestamp follows the wall clock, and wraps. The steady clock takes only its steps forward.
            bit<96> times;
            clocks.read(times, 0);
            steady = times[47:0];
            if (standard.instance_type != RECIRCULATED) {
                bit<48> step = standard.ingress_global_timestamp - times[95:48];
                steady = steady + step * (1 - (step >> 47));
                clocks.write(0, standard.ingress_global_timestamp ++ steady);
            }
            replicas.apply();

            bit<8> op = 0;
            bool applies = job == JOB_COUNT && visit.pieces != 0;
            if (job == JOB_COUNT) {
                // The kind comes first, since it chooses the piece.
            } else if (job == JOB_SEND) {
                FIND_LANE(own_lane);
                hdr.value.state = visit.state;
                hdr.value.piece = visit.piece;
                hdr.value.writer = own_writer;
                hdr.value.cells = held;
                visit.drop = found != own_writer + LANE_OWN;
            } else {
                if (job == JOB_ANSWER) {
                    if (hdr.ctrl.op == OP_CLAIM) { leader.write(0, hdr.answer.leader); }
                    bit<64> claimed;
                    leader.read(claimed, 0);
                    if (claimed == hdr.answer.leader || hdr.ctrl.op == OP_READ_TOTAL) { op = hdr.ctrl.op; }
                    hdr.answer.leader = claimed;
                }
                READ_LANE(hdr.value.lane);
                if (op == OP_WRITE_LANE) {
                    writers.write(at, hdr.value.writer);
                    lanes.write(at, held);
                    known_lanes.write(PIECE(visit), known | lane_bit);
                }
                // A lane has one writer, so of two copies the larger is the newer in every cell.
                if (hdr.value.cells >= held
                        && (op == OP_WRITE_LANE || (job == JOB_MERGE && found == hdr.value.writer && found != 0))) {
                    heard_at.read(times, at);
                    if (found == 0) { times = steady ++ steady; }
                    if (steady - times[95:48] >= BURST) { times = steady ++ times[95:48]; }
                    heard_at.write(at, times);
                    visit.span = steady - times[47:0];
                    visit.late = visit.span > own_patience;
                    visit.amount = hdr.value.cells - held;
                    ADD_TO_LANE(visit.amount);
                    held = hdr.value.cells;
                    // The first copy of a lane is history, of which nobody knows how old it is.
                    applies = found != 0 && visit.amount != 0 && visit.pieces != 0
                        && (!visit.late || own_catches_up == 1);
                } else if (op == OP_COMPARE) {
                    visit.amount = hdr.value.cells;
                    visit.comparing = true;
                    applies = own_catches_up == 1;
                }
                visit.from_peer = true;
            }

            if (applies) { Kinds.apply(own_kind, hdr, visit); }

            if (job == JOB_COUNT) {
                FIND_LANE(own_lane);
                if (found == own_writer + LANE_OWN && applies) {
                    ADD_TO_LANE(visit.amount);
                } else {
                    visit.pieces = 0;
                    visit.drop = true;
                }
            } else if (job == JOB_ANSWER) {
                if (op == OP_READ_TOTAL) {
                    totals.read(hdr.value.cells, PIECE(visit));
                } else if (op == OP_READ_LANE) {
                    hdr.value.writer = found;
                    hdr.value.cells = held;
                } else if (op == OP_WRITE_LANE) {
                    hdr.value.cells = held;
                } else if (op == OP_FOLD) {
                    bool has_copy = hdr.value.lane != BASE_LANE && found >> 2 == hdr.value.writer >> 2;
                    if (has_copy) {
                        totals.read(total, PIECE(visit));
                        totals.write(PIECE(visit), total - held);
                        known_lanes.write(PIECE(visit), known & ~lane_bit);
                    }
                    READ_LANE(BASE_LANE);
                    ADD_TO_LANE(hdr.value.cells - held);
                    writers.write(at, hdr.value.writer);
                    known_lanes.write(PIECE(visit), known | lane_bit);
                } else if (op == OP_EMPTY) {
                    known_lanes.write(PIECE(visit), 0);
                    totals.write(PIECE(visit), 0);
                } else if (op == OP_READ_NOTE) {
                    notes.read(hdr.value.cells, NOTE(visit, hdr.value.lane));
                } else if (op == OP_WRITE_NOTE) {
                    notes.write(NOTE(visit, hdr.value.lane), hdr.value.cells);
                } else if (op == OP_COMPARE) {
                    hdr.value.cells = visit.amount;
                }
                known_lanes.read(hdr.answer.lanes, PIECE(visit));
                hdr.answer.clock = steady;
            }
        }
    }

#undef FIND_LANE
#undef READ_LANE
#undef ADD_TO_LANE
}
