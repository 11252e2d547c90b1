// BMv2's P4Runtime cannot reach registers, so the controller reads and writes them by packet. constants.p4 lists the
// ops, and merge.p4 has OP_WRITE_LANE. Every op is safe to repeat.

// Ops that need a claim are carried out only for the controller that claimed the switch last.
control AcceptOp(inout headers_t hdr, inout visit_t visit, inout replica_t replica) {
    register<bit<64>>(1) leader;

    apply {
        if (hdr.ctrl.op == OP_CLAIM) {
            leader.write(0, hdr.answer.leader);
        }
        bit<64> claimed_by;
        leader.read(claimed_by, 0);
        if (claimed_by == hdr.answer.leader || hdr.ctrl.op < OP_CLAIM || hdr.ctrl.op == OP_READ_WINDOWS) {
            replica.op = hdr.ctrl.op;
        }
        hdr.answer.leader = claimed_by;
        // A slot may hold a state's lanes without running a replica of it.
        if (replica.own.pieces == 0) {
            visit.width = ROW_WIDTH(hdr.answer.pieces);
        }
    }
}

// Drop the lane of the op's writer, and in the same step set the base lane, which now includes it.
control FoldLane(in headers_t hdr, in visit_t visit, inout replica_t replica) {
    apply {
        if (hdr.value.lane != BASE_LANE && WITHOUT_MARKS(replica.lane.writer) == WITHOUT_MARKS(hdr.value.writer)) {
            replica.gain.in_lanes = replica.gain.in_lanes - replica.lane.cells;
            known_lanes.write(PIECE(visit), replica.lane.known & ~LANE_BIT(hdr.value.lane));
        }
        ReadLane.apply(visit, BASE_LANE, replica.window, replica.lane);
        replica.gain.in_lanes = replica.gain.in_lanes + hdr.value.cells - replica.lane.cells;
        WRITE_ROW(replica.lane.index, replica.window, hdr.value.cells);
        rows.write(replica.lane.index, (row_t)hdr.value.writer);
        known_lanes.write(PIECE(visit), replica.lane.known | LANE_BIT(BASE_LANE));
    }
}

control WriteUnattributed(in headers_t hdr, in visit_t visit, inout replica_t replica) {
    apply {
        cells_t before;
        unattributed.read(before, PIECE(visit));
        unattributed.write(PIECE(visit), hdr.value.cells);
        replica.gain.in_lanes = hdr.value.cells - before;
    }
}

// The ops that may change the reading, or that need the kind.
control PrepareOp(in headers_t hdr, inout visit_t visit, inout replica_t replica) {
    apply {
        if (replica.op == OP_LOOK_UP) {
            replica.applies_kind = replica.own.keyed == 1;
        } else {
            ReadLane.apply(visit, hdr.value.lane, replica.window, replica.lane);
            trees.read(replica.tree, PIECE(visit));
            visit.from_peer = true;
            if (replica.op == OP_COMPARE) {
                visit.amount = hdr.value.cells;
                visit.comparing = true;
                replica.applies_kind = replica.own.catches_up == 1;
            } else if (replica.op == OP_FOLD || replica.op == OP_WRITE_UNATTRIBUTED || replica.op == OP_ADD_NEIGHBOUR) {
                if (replica.op == OP_FOLD) {
                    FoldLane.apply(hdr, visit, replica);
                } else if (replica.op == OP_WRITE_UNATTRIBUTED) {
                    WriteUnattributed.apply(hdr, visit, replica);
                } else {
                    AddNeighbour.apply(hdr, visit, replica);
                }
                // Whatever these add is history, like the first copy of a lane.
                replica.lane.writer = 0;
                replica.gain.is_news = true;
            }
        }
    }
}

control EmptyPiece(in visit_t visit) {
    apply {
        known_lanes.write(PIECE(visit), 0);
        totals.write(PIECE(visit), 0);
        lanes_surplus.write(PIECE(visit), 0);
        unattributed.write(PIECE(visit), 0);
        trees.write(PIECE(visit), 0);
        piece_windows.write(PIECE(visit), 0);
        window_clocks.write((bit<32>)visit.state, 0);
        latest_windows.write((bit<32>)visit.state, 0);
    }
}

// The answer is the slot's window clock as it stands now. That of a slot without one has only the time.
control ReadWindows(inout headers_t hdr, in replica_t replica) {
    apply {
        window_time_t time;
        followed_t followed;
        ReadWindowTime.apply(replica.steady, time);
        followed_clock.read(followed, 0);
        hdr.value.cells = (cells_t)(replica.window.clock[CLOCK_TERMS] ++ replica.window.position ++ time[TIME_NOW]);
        hdr.value.writer = time[TIME_NOW] - followed[FOLLOWED_OFFSET];
    }
}

#define ANSWERS_CELLS(op) (op == OP_READ_TOTAL || op == OP_READ_LANE || op == OP_WRITE_LANE || op == OP_READ_UNATTRIBUTED)

// Carry out the remaining ops, and fill in the answer.
control AnswerOp(inout headers_t hdr, in visit_t visit, inout replica_t replica) {
    apply {
        if (replica.op == OP_READ_TOTAL) {
            totals.read(hdr.value.cells, PIECE(visit));
            hdr.value.writer = (bit<64>)visit.now;
        } else if (replica.op == OP_LOOK_UP) {
            hdr.value.cells = (cells_t)visit.reading;
        } else if (replica.op == OP_READ_LANE) {
            hdr.value.writer = replica.lane.writer;
            hdr.value.cells = replica.lane.cells;
        } else if (replica.op == OP_WRITE_LANE) {
            hdr.value.cells = replica.lane.cells;
        } else if (replica.op == OP_READ_UNATTRIBUTED) {
            cells_t surplus;
            unattributed.read(hdr.value.cells, PIECE(visit));
            lanes_surplus.read(surplus, PIECE(visit));
            hdr.value.writer = replica.tree[TREE_ID] + (surplus != 0 ? 64w1 : 0);
        } else if (replica.op == OP_JOIN_TREE) {
            JoinTree.apply(hdr, visit, replica);
        } else if (replica.op == OP_EMPTY) {
            EmptyPiece.apply(visit);
        } else if (replica.op == OP_READ_NOTE) {
            notes.read(hdr.value.cells, NOTE(visit, hdr.value.lane));
        } else if (replica.op == OP_WRITE_NOTE) {
            notes.write(NOTE(visit, hdr.value.lane), hdr.value.cells);
        } else if (replica.op == OP_COMPARE) {
            hdr.value.cells = visit.amount;
        } else if (replica.op == OP_READ_WINDOWS) {
            ReadWindows.apply(hdr, replica);
        } else if (replica.op == OP_SET_WINDOWS) {
            window_clocks.write((bit<32>)visit.state, (window_clock_t)hdr.value.cells);
            ForgetSentChanges.apply(visit);
        }
        if (HAS_WINDOWS(replica.window) && ANSWERS_CELLS(replica.op)) {
            AddWindow.apply(hdr.value.cells, replica.window);
        }
        known_lanes.read(hdr.answer.lanes, PIECE(visit));
        hdr.answer.clock = replica.steady;
    }
}
