// What a replica does for a keyed state before each job: it finds the piece, and lets that expire if it is due.

// The lasting bits of a difference, which may be below 0.
#define LASTING_DIFFERENCE(cells, lasting) ((((cells) & (lasting)) ^ (2048w1 << 63)) - (2048w1 << 63))

control ExpirePiece(in visit_t visit, in window_t window) {
    apply {
        cells_t lasting = (cells_t)window.clock[CLOCK_LASTING];
        cells_t cells;
        totals.read(cells, PIECE(visit));
        totals.write(PIECE(visit), cells & lasting);
        snapshots.read(cells, PIECE(visit));
        snapshots.write(PIECE(visit), cells & lasting);
        unattributed.read(cells, PIECE(visit));
        unattributed.write(PIECE(visit), cells & lasting);
        lanes_surplus.read(cells, PIECE(visit));
        lanes_surplus.write(PIECE(visit), LASTING_DIFFERENCE(cells, lasting));
        tree_surplus.read(cells, PIECE(visit));
        tree_surplus.write(PIECE(visit), LASTING_DIFFERENCE(cells, lasting));
    }
}

// Bring the piece to its present window. `offered` is the window of the cells that the frame brings, if any.
control OpenPiece(in visit_t visit, inout window_t window, in bit<48> offered) {
    apply {
        bit<48> due = WINDOW_FOR(visit, window.position[POSITION_NUMBER]);
        bit<80> soon = window.position + AN_EIGHTH;
        if (offered == WINDOW_FOR(visit, soon[POSITION_NUMBER]) + window.clock[CLOCK_SHIFT]) {
            due = WINDOW_FOR(visit, soon[POSITION_NUMBER]);
        }
        piece_windows.read(window.of_piece, PIECE(visit));
        if (window.of_piece < due) {
            if (window.of_piece != 0) {
                piece_windows.write(PIECE(visit), due);
                ExpirePiece.apply(visit, window);
            }
            window.of_piece = due;
        }
    }
}

// Go to the piece where a key is counted in the current window, and give the kind the other piece of that pair.
control GoToKey(inout visit_t visit, in replica_t replica) {
    apply {
        bit<48> current = replica.window.position[POSITION_NUMBER];
        GO_TO_PIECE(visit, PLACE(visit, (bit<64>)(replica.own.pieces >> 1)) * 2 + (bit<16>)(current & 1));
        bit<32> other_piece = visit.first_piece + (COLUMN(visit) ^ 1);
        bit<48> other_window;
        piece_windows.read(other_window, other_piece);
        if (visit.adds == 0 && other_window + 1 >= current) {
            totals.read(visit.earlier, other_piece);
        }
        ReadNetworkTime.apply(replica.window.time, visit.network_time);
    }
}

#define BRINGS_CELLS(op) \
    (op == OP_WRITE_LANE || op == OP_FOLD || op == OP_WRITE_UNATTRIBUTED || op == OP_JOIN_TREE || op == OP_WRITE_SNAPSHOT)

// Let the piece expire if that is due, and leave nothing in the frame's cells that is of another window.
control EnterWindow(inout headers_t hdr, in task_t task, in visit_t visit, inout replica_t replica) {
    apply {
        if (task.job == JOB_MERGE || BRINGS_CELLS(replica.op)) {
            bit<48> offered = hdr.value.cells[WINDOW_OF_CELLS];
            if (hdr.sum.isValid()) {
                offered = LARGER(offered, hdr.sum.cells[WINDOW_OF_CELLS]);
            }
            OpenPiece.apply(visit, replica.window, offered);
            bit<48> number = replica.window.of_piece + replica.window.clock[CLOCK_SHIFT];
            KeepIfOfWindow.apply(hdr.value.cells, number, replica.window);
            if (hdr.sum.isValid()) {
                KeepIfOfWindow.apply(hdr.sum.cells, number, replica.window);
            }
        } else {
            OpenPiece.apply(visit, replica.window, 0);
        }
    }
}

control PrepareKeyedJob(inout headers_t hdr, inout task_t task, inout visit_t visit, inout replica_t replica) {
    apply {
        if (HAS_WINDOWS(replica.window)) {
            FindWindow.apply(visit, replica.steady, replica.window);
        }
        if (task.job == JOB_COUNT || replica.op == OP_LOOK_UP) {
            if (replica.op == OP_LOOK_UP) {
                task.key = (key_t)hdr.value.cells;
            }
            HashKey.apply(task.key, visit.key);
            if (HAS_WINDOWS(replica.window)) {
                GoToKey.apply(visit, replica);
            }
        } else if (task.job == JOB_SEND && replica.own.pieces != 0) {
            ChoosePiece.apply(hdr, visit, replica);
        }
        if (HAS_WINDOWS(replica.window)) {
            EnterWindow.apply(hdr, task, visit, replica);
        }
    }
}
