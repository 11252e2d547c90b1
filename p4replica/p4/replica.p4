// A replica: a grow-only CRDT. Each replica adds to a lane of its own and keeps the newest copy of every other lane,
// so a lost, repeated or reordered sync frame does no harm.

const bit<8> JOB_NONE   = 0;
const bit<8> JOB_COUNT  = 1;  // apply the state to a host's packet
const bit<8> JOB_SEND   = 2;  // fill in a sync frame
const bit<8> JOB_MERGE  = 3;  // take in a sync frame
const bit<8> JOB_ANSWER = 4;  // carry out an op of the controller

control Replica(inout headers_t hdr, in bit<8> job, in bit<48> switch_clock, inout visit_t visit) {
    register<cells_t>(MAX_STATES * MAX_PIECES * MAX_LANES) lanes;
    register<bit<48>>(MAX_STATES * MAX_PIECES * MAX_LANES) merged_at;
    // A lane whose bit is clear reads as 0, so that one write empties a piece.
    register<bit<64>>(MAX_STATES * MAX_PIECES) known_lanes;
    register<bit<32>>(MAX_STATES * MAX_PIECES) identities;

    bit<32> own_identity = 0;
    bit<8>  own_lane = 0;
    bit<16> own_kind = 0;
    bit<48> recent = 0;

    bit<32> at = 0;
    bit<64> known = 0;
    bit<64> lane_bit = 0;
    cells_t held = 0;

    // `clock` is added to the switch's. A merge is news if its lane was last merged at most `stale` microseconds ago.
    @noWarn("unused")
    action hold(bit<32> identity, bit<8> lane, bit<16> kind, bit<8> pieces, bit<48> clock, bit<48> stale,
                bit<64> arg0, bit<64> arg1, bit<64> arg2, bit<64> arg3) {
        own_identity = identity;
        own_lane = lane;
        own_kind = kind;
        recent = stale;
        visit.pieces = pieces;
        visit.now = switch_clock + clock;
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

    action read_lane(bit<8> lane) {
        at = PIECE(visit) * MAX_LANES + (bit<32>)lane;
        lane_bit = (bit<64>)1 << lane;
        known_lanes.read(known, PIECE(visit));
        lanes.read(held, at);
        held = held * (cells_t)((known >> lane) & 1);
    }

    // Keeping the sum of the lanes up to date here makes a reading one register access.
    action add_to_lane() {
        cells_t total;
        totals.read(total, PIECE(visit));
        totals.write(PIECE(visit), total + visit.amount);
        lanes.write(at, held + visit.amount);
        known_lanes.write(PIECE(visit), known | lane_bit);
    }

    apply {
        bool is_replica = replicas.apply().hit;
        if (job != JOB_ANSWER && (!is_replica || (job == JOB_MERGE && hdr.value.identity != own_identity))) {
            visit.drop = true;
        } else if (job == JOB_SEND) {
            read_lane(own_lane);
            hdr.value.setValid();
            hdr.value = {visit.state, visit.piece, own_lane, own_identity, held};
        } else @atomic {
            if (job == JOB_MERGE || (job == JOB_ANSWER && hdr.ctrl.op == OP_MERGE_LANE)) {
                // One replica writes a lane, so of two copies the larger is the newer in every cell.
                read_lane(hdr.value.lane);
                if (hdr.value.cells >= held) {
                    bit<48> before;
                    merged_at.read(before, at);
                    merged_at.write(at, switch_clock);
                    visit.amount = hdr.value.cells - held;
                    visit.span = switch_clock - before;
                    add_to_lane();
                    // A backlog, as after a partition, would look to a kind like a sudden burst. A cell that fell
                    // (a lane reused while a switch with a newer copy was out of reach) would look like a huge one.
                    visit.from_peer = is_replica && (known & lane_bit) != 0 && visit.span <= recent
                        && visit.amount != 0 && (visit.amount & TOP_OF_EACH_CELL) == 0;
                }
            }
            if (job == JOB_COUNT || visit.from_peer) {
                Kinds.apply(own_kind, hdr, visit);
            }
            if (job == JOB_COUNT) {
                read_lane(own_lane);
                add_to_lane();
            } else if (job == JOB_ANSWER) {
                if (hdr.ctrl.op == OP_OPEN) {
                    bit<32> identity;
                    identities.read(identity, PIECE(visit));
                    if (identity != hdr.value.identity) {
                        identities.write(PIECE(visit), hdr.value.identity);
                        known_lanes.write(PIECE(visit), 0);
                        totals.write(PIECE(visit), 0);
                    }
                } else if (hdr.ctrl.op == OP_READ_TOTAL) {
                    totals.read(hdr.value.cells, PIECE(visit));
                } else if (hdr.ctrl.op == OP_READ_LANE) {
                    read_lane(hdr.value.lane);
                    hdr.value.cells = held;
                } else if (hdr.ctrl.op == OP_READ_NOTE) {
                    notes.read(hdr.value.cells, NOTE(visit, hdr.value.lane));
                } else if (hdr.ctrl.op == OP_WRITE_NOTE) {
                    notes.write(NOTE(visit, hdr.value.lane), hdr.value.cells);
                }
                known_lanes.read(hdr.answer.lanes, PIECE(visit));
                hdr.answer.clock = switch_clock;
            }
        }
    }
}
