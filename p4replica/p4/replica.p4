// A replica: a grow-only CRDT. Each replica adds to a lane of its own and keeps the newest copy of every other lane,
// so a lost, repeated or reordered sync frame does no harm.
//
// A lane is named by its writer, which is never used twice. Its number says only where this switch keeps it, and is
// believed only if the writer there is the one expected. So no stale frame or table entry can mix two lanes.
//
// On a tree, only neighbours' lanes arrive, and with them sums of what lies behind. So a replica has two accounts of
// the value: its lanes, and the tree's stock (the value when it was planted) plus the own additions and the sums.
// Neither can exceed the truth, and nothing of one ever enters the other. The reading is raised to whichever is ahead.

const bit<8> JOB_NONE   = 0;
const bit<8> JOB_COUNT  = 1;  // apply the state to a host's packet
const bit<8> JOB_SEND   = 2;  // fill in a sync frame
const bit<8> JOB_MERGE  = 3;  // take in a sync frame
const bit<8> JOB_ANSWER = 4;  // carry out an op of the controller

// Sync frames that arrive within this many microseconds were held up together.
const bit<48> BURST = 50000;

// Changed pieces wait for sync in a ring of this size.
const bit<32> QUEUE = 512;
// After so many changed pieces in a row, one that has not changed gets a turn, in case its last frame was lost.
const bit<8> LONGEST_STREAK = 15;

// Cells of 64 bits, or a keyed kind's: 64 bits, then 60 cells of 32 that may carry into each other.
const cells_t TOP_OF_KEYED_CELLS = (TOP_OF_EACH_CELL | ONE_IN_EACH_CELL << 31) & (~2048w0 >> 64) & ~(2048w1 << 31);

// Odd, and with no pattern.
#define MIXER 192w0x9e3779b97f4a7c15f39cc0605cedc8341082276bf3a27251

// `state_key` is the policy's key, unhashed. `arrived` is the target's timestamp of the packet's first pass.
control Replica(inout headers_t hdr, in bit<8> job, in bit<192> state_key, in bit<48> arrived, in bool first_pass,
                inout visit_t visit) {
    register<cells_t>(MAX_STATES * SLOT_LANES) lanes;
    // From the top: for a row of sums, the silence last received and that passed on; when the latest burst of the row's
    // frames began, and the burst before it; and its writer. They share a register to save BMv2's memory.
    register<bit<256>>(MAX_STATES * SLOT_LANES) rows;
    // A lane whose bit is clear has no writer and reads as 0, so that one write empties a piece.
    register<bit<128>>(MAX_STATES * MAX_PIECES) known_lanes;
    // How far each account is ahead of the reading, which is seldom more than 0.
    register<cells_t>(MAX_STATES * MAX_PIECES) lanes_surplus;
    register<cells_t>(MAX_STATES * MAX_PIECES) tree_surplus;
    register<cells_t>(MAX_STATES * MAX_PIECES) unattributed;
    register<cells_t>(MAX_STATES * MAX_PIECES) snapshots;
    // The silence of all sides, and the tree. Its sums lie in rows of `lanes` that have it as their writer.
    register<bit<112>>(MAX_STATES * MAX_PIECES) trees;
    // For each slot, the target's timestamp at the last visit, and the steady clock.
    register<bit<96>>(MAX_STATES + 1) clocks;
    register<bit<64>>(1) leader;

    // Each slot's changed pieces, numbered from 1 as they come, and the number that each piece last got.
    register<bit<16>>(MAX_STATES * QUEUE) queue;
    register<bit<48>>(MAX_STATES * MAX_PIECES) queued_as;
    // The last number that no peer needs, the last that any has been sent, and the last of all.
    register<bit<144>>(MAX_STATES) queue_marks;
    // For each peer: its streak, the unchanged piece that it last got, and the last number that it was sent.
    register<bit<72>>(MAX_STATES * MAX_PEERS) cursors;

    bit<64> own_writer = 0;
    bit<8>  own_lane = 0;
    bit<16> own_kind = 0;
    bit<48> own_patience = 0;
    bit<1>  own_catches_up = 0;
    bit<1>  own_keyed = 0;
    bit<16> own_pieces = 0;
    bit<64> own_life = 0;

    bit<48>  steady = 0;
    bit<32>  at = 0;
    bit<128> known = 0;
    bit<128> lane_bit = 0;
    bit<64>  found = 0;
    cells_t  held = 0;
    cells_t  total = 0;
    bit<144> marks;
    bit<112> tree = 0;
    bit<256> row;
    cells_t  lead = 0;
    cells_t  other;

    // `identity` names the state for whoever reads the table. `clock` is added to the switch's. Sync is late when a
    // lane has been silent for more than `patience` microseconds. A state whose copies merge by union has a `life`,
    // which its sync frames bear in place of a writer.
    @noWarn("unused")
    action hold(bit<32> identity, bit<64> writer, bit<8> lane, bit<16> kind, bit<16> pieces, bit<48> clock,
                bit<48> patience, bit<1> catches_up, bit<1> keyed, bit<64> life, bit<64> arg0, bit<64> arg1,
                bit<64> arg2, bit<64> arg3) {
        own_writer = writer;
        own_lane = lane;
        own_kind = kind;
        own_patience = patience;
        own_catches_up = catches_up;
        own_keyed = keyed;
        own_pieces = pieces;
        own_life = life;
        visit.pieces = (bit<8>)pieces;
        visit.width = LEAST_WIDTH + (pieces |-| LEAST_WIDTH);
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
#define ROW_AT(number) ((bit<32>)visit.state * SLOT_LANES + (bit<32>)(number) * (bit<32>)visit.width + COLUMN(visit))
#define FIND_LANE(lane) \
    at = ROW_AT(lane); \
    known_lanes.read(known, PIECE(visit)); \
    rows.read(row, at); \
    lanes.read(held, at); \
    found = row[63:0] * (bit<64>)((known >> (lane)) & 1)
#define READ_LANE(lane) \
    FIND_LANE(lane); \
    lane_bit = (bit<128>)1 << (lane); \
    held = held * (cells_t)((known >> (lane)) & 1)
// Keeping the sum of the lanes up to date makes a reading one register access.
#define ADD_TO_LANE(amount) \
    totals.read(total, PIECE(visit)); \
    totals.write(PIECE(visit), total + (amount)); \
    lanes.write(at, held + (amount))
// Of a difference. Where cells may carry, only one that is a little below 0 can be told from a large one.
#define NO_CELL_BELOW_0(cells) \
    (((cells) & (cells) << 1 & (cells) << 2 & (cells) << 3 \
        & (own_keyed == 1 ? TOP_OF_KEYED_CELLS : TOP_OF_EACH_CELL)) == 0)

    apply {
        @atomic {
            // BMv2's timestamp follows the wall clock, and wraps. The steady clock takes only its steps forward.
            bit<96> times;
            clocks.read(times, (bit<32>)visit.state);
            bit<48> step = arrived - times[95:48];
            steady = times[47:0] + step * (1 - (step >> 47));
            if (first_pass || step >> 47 == 0) { clocks.write((bit<32>)visit.state, arrived ++ steady); }
            replicas.apply();

            bit<8> op = 0;
            bit<192> mixed = state_key;
            bool applies = job == JOB_COUNT && own_pieces != 0;
            if (job == JOB_ANSWER) {
                if (hdr.ctrl.op == OP_CLAIM) { leader.write(0, hdr.answer.leader); }
                bit<64> claimed;
                leader.read(claimed, 0);
                if (claimed == hdr.answer.leader || hdr.ctrl.op < OP_CLAIM) { op = hdr.ctrl.op; }
                hdr.answer.leader = claimed;
                if (own_pieces == 0) { visit.width = LEAST_WIDTH + (hdr.answer.pieces |-| LEAST_WIDTH); }
            }

            if (job == JOB_COUNT) {
                // The kind comes first, since it chooses the piece.
            } else if (job == JOB_SEND) {
                if (own_keyed == 1 && hdr.more_tick.strict == 0) {
                    bit<72> cursor;
                    cursors.read(cursor, (bit<32>)visit.state * MAX_PEERS + (bit<32>)hdr.tick.peer);
                    queue_marks.read(marks, (bit<32>)visit.state);
                    bit<48> sent = cursor[47:0] + (marks[143:96] |-| cursor[47:0]);
                    sent = sent + (marks[47:0] |-| (bit<48>)QUEUE |-| sent);
                    bit<16> piece = own_pieces;
                    if (sent != marks[47:0] && cursor[71:64] < LONGEST_STREAK) {
                        sent = sent + 1;
                        queue.read(piece, (bit<32>)visit.state * QUEUE + ((bit<32>)sent & (QUEUE - 1)));
                        cursor[71:64] = cursor[71:64] + 1;
                        marks[95:48] = sent + (marks[95:48] |-| sent);
                        queue_marks.write((bit<32>)visit.state, marks);
                    }
                    if (piece >= own_pieces) {
                        piece = cursor[63:48] + 1;
                        if (piece >= own_pieces) { piece = 0; }
                        cursor[71:48] = (bit<24>)piece;
                    }
                    cursors.write((bit<32>)visit.state * MAX_PEERS + (bit<32>)hdr.tick.peer, cursor[71:48] ++ sent);
                    GO_TO_PIECE(visit, piece);
                }
                FIND_LANE(own_lane);
                hdr.value.state = visit.state;
                hdr.value.piece = (bit<15>)(visit.page ++ visit.piece);
                hdr.value.writer = own_life != 0 ? own_life : own_writer;
                hdr.value.cells = held;
                visit.drop = found != own_writer + LANE_OWN;
                if (hdr.sum.isValid()) {
                    at = ROW_AT(hdr.sum.back);
                    trees.read(tree, PIECE(visit));
                    rows.read(row, at);
                    if (tree[63:0] == hdr.sum.tree && row[63:0] == hdr.sum.tree) {
                        totals.read(total, PIECE(visit));
                        tree_surplus.read(lead, PIECE(visit));
                        snapshots.read(other, PIECE(visit));
                        lanes.read(held, at);
                        hdr.sum.cells = total + lead - other - held;
                        hdr.sum.silence = tree[111:64] - row[207:160];
                    } else {
                        hdr.sum.tree = 0;
                    }
                }
            } else if (op == OP_LOOK_UP) {
                mixed = (bit<192>)hdr.value.cells;
                applies = own_keyed == 1;
            } else if (op == OP_REFRESH) {
                queue_marks.read(marks, (bit<32>)visit.state);
                queue_marks.write((bit<32>)visit.state, marks[95:48] ++ marks[95:0]);
                visit.from_peer = true;
                applies = own_keyed == 1 && own_life == 0;
            } else if (own_life != 0 && (job == JOB_MERGE || op == OP_WRITE_LANE)) {
                READ_LANE(own_lane);
                trees.read(tree, PIECE(visit));
                visit.from_peer = true;
                visit.amount = hdr.value.cells;
                applies = found == own_writer + LANE_OWN && (job == JOB_ANSWER || hdr.value.writer == own_life);
                // Replicas must agree on when a window ends, so they all go by the clock that is furthest ahead.
                step = hdr.value.cells[2047:2000] - visit.now;
                if (applies && hdr.value.cells != 0 && step >> 47 == 0) {
                    visit.now = visit.now + step;
                    steady = steady + step;
                    clocks.write((bit<32>)visit.state, arrived ++ steady);
                }
            } else if (job == JOB_ANSWER || own_pieces != 0) {
                READ_LANE(hdr.value.lane);
                trees.read(tree, PIECE(visit));
                visit.from_peer = true;
                // What the lanes and the sums gain.
                cells_t gained = 0;
                cells_t summed = 0;
                bool news = op == OP_WRITE_LANE || op == OP_FOLD || op == OP_WRITE_UNATTRIBUTED || op == OP_ADD_NEIGHBOUR;
                bool timed = false;
                bool sums = false;
                if (op == OP_WRITE_LANE || (job == JOB_MERGE && found == hdr.value.writer && found != 0)) {
                    if (op == OP_WRITE_LANE) {
                        rows.write(at, row[255:64] ++ hdr.value.writer);
                        known_lanes.write(PIECE(visit), known | lane_bit);
                    }
                    // A lane has one writer, so of two copies the larger is the newer in every cell. So it is with sums.
                    if (hdr.value.cells >= held) {
                        gained = hdr.value.cells - held;
                        held = hdr.value.cells;
                        timed = true;
                    }
                    lanes.write(at, held);
                    if (hdr.sum.isValid() && hdr.sum.tree == tree[63:0] && hdr.sum.tree != 0) {
                        rows.read(row, ROW_AT(hdr.sum.row));
                        lanes.read(other, ROW_AT(hdr.sum.row));
                        if (row[63:0] == hdr.sum.tree && hdr.sum.cells >= other) {
                            at = ROW_AT(hdr.sum.row);
                            summed = hdr.sum.cells - other;
                            lanes.write(at, hdr.sum.cells);
                            sums = true;
                            timed = true;
                        }
                    }
                } else if (job == JOB_MERGE) {
                    // It is for a lane that is sealed or gone.
                } else if (op == OP_FOLD) {
                    if (hdr.value.lane != BASE_LANE && found >> 2 == hdr.value.writer >> 2) {
                        gained = gained - held;
                        known_lanes.write(PIECE(visit), known & ~lane_bit);
                    }
                    READ_LANE(BASE_LANE);
                    gained = gained + hdr.value.cells - held;
                    lanes.write(at, hdr.value.cells);
                    rows.write(at, (bit<256>)hdr.value.writer);
                    known_lanes.write(PIECE(visit), known | lane_bit);
                    found = 0;
                } else if (op == OP_WRITE_UNATTRIBUTED) {
                    unattributed.read(other, PIECE(visit));
                    unattributed.write(PIECE(visit), hdr.value.cells);
                    gained = hdr.value.cells - other;
                    found = 0;
                } else if (op == OP_ADD_NEIGHBOUR) {
                    if (row[63:0] != hdr.value.writer) {
                        rows.write(at, 96w0 ++ steady ++ steady ++ hdr.value.writer);
                        lanes.write(at, 0);
                    }
                    snapshots.write(PIECE(visit), hdr.value.cells);
                    totals.read(total, PIECE(visit));
                    tree_surplus.read(lead, PIECE(visit));
                    visit.urgent = total + lead != hdr.value.cells;
                    found = 0;
                } else if (op == OP_COMPARE) {
                    visit.amount = hdr.value.cells;
                    visit.comparing = true;
                    applies = own_catches_up == 1;
                }

                if (timed) {
                    rows.read(row, at);
                    bit<192> heard = row[255:64];
                    if (found == 0) { heard[95:0] = steady ++ steady; }
                    if (steady - heard[95:48] >= BURST) { heard[95:0] = steady ++ heard[95:48]; }
                    visit.span = steady - heard[47:0];
                    if (sums) {
                        // A backlog stays one as it is passed on, though the frames that do so come on time.
                        step = hdr.sum.silence |-| heard[191:144];
                        heard[191:144] = heard[191:144] + step;
                        visit.span = visit.span + step;
                        if (visit.span > own_patience && summed != 0) {
                            heard[143:96] = heard[143:96] + visit.span;
                            trees.write(PIECE(visit), (tree[111:64] + visit.span) ++ tree[63:0]);
                        }
                        visit.urgent = summed != 0;
                    }
                    rows.write(at, heard ++ row[63:0]);
                    visit.late = visit.span > own_patience;
                }
                if (timed || news) {
                    lanes_surplus.read(lead, PIECE(visit));
                    visit.amount = lead + gained;
                    if (lead != 0 || tree != 0 || op == OP_WRITE_UNATTRIBUTED) {
                        if ((lead != 0 || op == OP_WRITE_UNATTRIBUTED) && !NO_CELL_BELOW_0(visit.amount)) {
                            visit.amount = 0;
                        }
                        tree_surplus.read(other, PIECE(visit));
                        other = other + summed;
                        if (tree[63:0] > TREE_OF_UNIONS && other > visit.amount
                                && (other == summed || NO_CELL_BELOW_0(other))) {
                            visit.amount = other;
                        }
                        lanes_surplus.write(PIECE(visit), lead + gained - visit.amount);
                        tree_surplus.write(PIECE(visit), other - visit.amount);
                    }
                    totals.read(total, PIECE(visit));
                    totals.write(PIECE(visit), total + visit.amount);
                    // The first copy of a lane is history, of which nobody knows how old it is.
                    applies = visit.amount != 0 && own_pieces != 0
                        && (own_keyed == 1 || (found != 0 && (!visit.late || own_catches_up == 1)));
                }
            }

            if (applies) {
                if (own_keyed == 1) {
                    // Multiply and shift, since CRCs are linear: keys that collide in one row would collide in all.
                    mixed = mixed * MIXER;
                    mixed = (mixed ^ (mixed >> 96)) * MIXER;
                    mixed = (mixed ^ (mixed >> 96)) * MIXER;
                    visit.key = mixed[191:64];
                }
                Kinds.apply(own_kind, hdr, visit);
                if (own_life != 0 && visit.from_peer) {
                    ADD_TO_LANE(visit.amount);
                    held = held + visit.amount;
                }
            }

            if (job == JOB_COUNT) {
                FIND_LANE(own_lane);
                if (found == own_writer + LANE_OWN && applies) {
                    ADD_TO_LANE(visit.amount);
                } else {
                    visit.width = 0;
                    visit.drop = true;
                }
            } else if (job == JOB_ANSWER) {
                if (op == OP_READ_TOTAL) {
                    totals.read(hdr.value.cells, PIECE(visit));
                    hdr.value.writer = (bit<64>)visit.now;
                } else if (op == OP_LOOK_UP) {
                    hdr.value.cells = (cells_t)visit.reading;
                } else if (op == OP_READ_LANE) {
                    hdr.value.writer = found;
                    hdr.value.cells = held;
                } else if (op == OP_WRITE_LANE) {
                    hdr.value.cells = held;
                } else if (op == OP_READ_UNATTRIBUTED) {
                    unattributed.read(hdr.value.cells, PIECE(visit));
                    lanes_surplus.read(lead, PIECE(visit));
                    hdr.value.writer = tree[63:0] + (lead != 0 ? 64w1 : 0);
                } else if (op == OP_JOIN_TREE) {
                    READ_LANE(own_lane);
                    totals.read(total, PIECE(visit));
                    tree_surplus.write(PIECE(visit), hdr.value.cells + held - total);
                    trees.write(PIECE(visit), found == own_writer + LANE_OWN ? (bit<112>)hdr.value.writer : 0);
                } else if (op == OP_EMPTY) {
                    known_lanes.write(PIECE(visit), 0);
                    totals.write(PIECE(visit), 0);
                    lanes_surplus.write(PIECE(visit), 0);
                    unattributed.write(PIECE(visit), 0);
                    trees.write(PIECE(visit), 0);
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

            // On a tree, what a peer has changed must be passed on too.
            if (visit.urgent && own_keyed == 1 && (job == JOB_COUNT || tree != 0)) {
                bit<48> number;
                queued_as.read(number, PIECE(visit));
                queue_marks.read(marks, (bit<32>)visit.state);
                if (number <= marks[95:48]) {
                    number = marks[47:0] + 1;
                    queue.write((bit<32>)visit.state * QUEUE + ((bit<32>)number & (QUEUE - 1)),
                                visit.page ++ visit.piece);
                    queued_as.write(PIECE(visit), number);
                    queue_marks.write((bit<32>)visit.state, marks + 1);
                }
            }
        }
    }

#undef ROW_AT
#undef NO_CELL_BELOW_0
#undef FIND_LANE
#undef READ_LANE
#undef ADD_TO_LANE
}
