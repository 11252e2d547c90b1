// BMv2's P4Runtime cannot reach registers, so the controller reads and writes them by packet. constants.p4 lists the
// ops. Those on one piece are here, but for OP_WRITE_LANE in merge.p4. Every op is safe to repeat.
// A second OP_EMPTY takes the next piece, but a slot is only ever emptied as a whole.

// Ops that need a claim are carried out only for the controller that claimed the switch last.
control AcceptOp(inout headers_t hdr, inout visit_t visit, inout replica_t replica) {
    register<bit<64>>(1) leader;

    apply {
        if (hdr.ctrl.op == OP_CLAIM) {
            leader.write(0, hdr.answer.leader);
        }
        bit<64> claimed_by;
        leader.read(claimed_by, 0);
        bool needs_no_claim = hdr.ctrl.op < OP_CLAIM || hdr.ctrl.op == OP_READ_WINDOWS || hdr.ctrl.op == OP_READ_SLOT;
        if (claimed_by == hdr.answer.leader || needs_no_claim) {
            replica.op = hdr.ctrl.op;
        }
        hdr.answer.leader = claimed_by;
        if (hdr.answer.listed != 0) {
            FindListedPiece.apply(hdr, visit, replica);
        }
    }
}

// Drop the cells of the op's writer, and in the same step set the base lane, which now includes them.
control FoldLane(in headers_t hdr, in visit_t visit, inout replica_t replica) {
    apply {
        if (hdr.value.lane != BASE_LANE && WITHOUT_MARKS(replica.lane.writer) == WITHOUT_MARKS(hdr.value.writer)) {
            replica.gain.in_lanes = replica.gain.in_lanes - replica.lane.cells;
            known_lanes.write(PIECE(visit), replica.lane.known & ~replica.lane.mask);
        }
        ReadLane.apply(visit, BASE_LANE, replica.window, replica.lane);
        replica.gain.in_lanes = replica.gain.in_lanes + hdr.value.cells - replica.lane.cells;
        replica.lane.cells = hdr.value.cells;
        WriteLane.apply(visit, replica);
        rows.write(replica.lane.index, (row_t)hdr.value.writer);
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
            visit.from_peer = true;
            if (replica.op == OP_COMPARE) {
                visit.amount = hdr.value.cells;
                visit.comparing = true;
                replica.applies_kind = replica.own.catches_up == 1;
            } else if (replica.op == OP_FOLD || replica.op == OP_WRITE_UNATTRIBUTED || replica.op == OP_WRITE_SNAPSHOT) {
                if (replica.op == OP_FOLD) {
                    FoldLane.apply(hdr, visit, replica);
                } else if (replica.op == OP_WRITE_UNATTRIBUTED) {
                    WriteUnattributed.apply(hdr, visit, replica);
                } else {
                    WriteSnapshot.apply(hdr, visit);
                }
                replica.has_written = true;
                replica.gain.is_history = true;
                replica.gain.is_news = true;
            }
        }
    }
}

// Leave the piece's cells as they were when the program was loaded, since its region may go to another state.
control EmptyPiece(in visit_t visit) {
    apply {
        cells_t total;
        bit<64> tally;
        totals.read(total, PIECE(visit));
        tallies.read(tally, (bit<32>)visit.state);
        // A slot that has been emptied only in part may be filled again.
        tallies.write((bit<32>)visit.state, tally - (bit<64>)total);
        known_lanes.write(PIECE(visit), 0);
        totals.write(PIECE(visit), 0);
        lanes_surplus.write(PIECE(visit), 0);
        unattributed.write(PIECE(visit), 0);
        trees.write(PIECE(visit), 0);
        piece_windows.write(PIECE(visit), 0);
        queued_as.write(PIECE(visit), 0);
        UnlistPiece.apply(visit);
    }
}

control AnswerLane(inout headers_t hdr, in visit_t visit, in replica_t replica) {
    apply {
        cells_t surplus;
        cells_t without_lane;
        lanes_surplus.read(surplus, PIECE(visit));
        unattributed.read(without_lane, PIECE(visit));
        hdr.answer.beyond_lanes = (surplus | without_lane) != 0 ? 8w1 : 0;
        hdr.answer.lanes = replica.lane.known;
        hdr.value.cells = replica.lane.cells;
        hdr.value.writer = replica.lane.writer;
        if (hdr.value.lane == BASE_LANE && IS_WRITTEN(replica.lane)) {
            row_t row;
            rows.read(row, replica.lane.index);
            hdr.value.writer = row[ROW_ORIGIN];
        }
    }
}

#define ANSWERS_CELLS(op) (op == OP_READ_TOTAL || op == OP_READ_LANE || op == OP_WRITE_LANE || op == OP_READ_UNATTRIBUTED)

// Carry out the remaining ops, and fill in the answer.
control AnswerOp(inout headers_t hdr, in visit_t visit, inout replica_t replica) {
    apply {
        open_lanes.read(hdr.answer.lanes, (bit<32>)visit.state);
        hdr.answer.clock = replica.steady;
        hdr.value.piece = (bit<15>)(visit.page ++ visit.piece);
        if (replica.op >= OP_READ_WINDOWS) {
            AnswerSlotOp.apply(hdr, visit, replica);
        } else if (replica.op == OP_READ_LANE) {
            AnswerLane.apply(hdr, visit, replica);
        } else if (replica.op == OP_WRITE_LANE) {
            hdr.value.cells = replica.lane.cells;
        } else if (replica.op == OP_READ_TOTAL) {
            totals.read(hdr.value.cells, PIECE(visit));
            hdr.value.writer = (bit<64>)visit.now;
        } else if (replica.op == OP_EMPTY && hdr.answer.listed == LAST_HELD && visit.first_piece != 0) {
            EmptyPiece.apply(visit);
        } else if (replica.op == OP_LOOK_UP) {
            hdr.value.cells = (cells_t)visit.reading;
        } else if (replica.op == OP_READ_UNATTRIBUTED) {
            unattributed.read(hdr.value.cells, PIECE(visit));
        } else if (replica.op == OP_JOIN_TREE) {
            JoinTree.apply(hdr, visit, replica);
        } else if (replica.op == OP_READ_NOTE) {
            notes.read(hdr.value.cells, NOTE(visit, hdr.value.lane));
        } else if (replica.op == OP_WRITE_NOTE) {
            notes.write(NOTE(visit, hdr.value.lane), hdr.value.cells);
        } else if (replica.op == OP_COMPARE) {
            hdr.value.cells = visit.amount;
        }
        if (HAS_WINDOWS(replica.window) && ANSWERS_CELLS(replica.op)) {
            AddWindow.apply(hdr.value.cells, replica.window);
        }
    }
}
