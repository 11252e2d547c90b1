// On a tree, only the neighbours' lanes arrive, and with each a sum of all that lies behind that neighbour.
//
// So a replica has two lower bounds on the value. One is the sum of its lanes. The other is the tree's snapshot, which
// is the value when the tree was set up, plus its own additions and the neighbours' sums. Nothing of one bound ever
// enters the other, and the reading is raised to whichever is higher.

// By slot, the tree that it is in. Its sums lie in the rows of `lanes` that have the tree as their writer.
register<tree_t>(MAX_STATES + 1) slot_trees;
#define TREE_SINCE   111:64  // when it joined
#define TREE_ID      63:0    // 0 in a mesh

// By piece, the tree that it was last in.
register<tree_t>(ROOM_PIECES) trees;
#define TREE_SILENCE 111:64  // the microseconds that backlogs from all sides have spanned, added up

register<cells_t>(ROOM_PIECES) snapshots;

// How far each bound is above the reading. That is 0 for the higher bound, and for the other it is below 0.
register<cells_t>(ROOM_PIECES) lanes_surplus;
register<cells_t>(ROOM_PIECES) tree_surplus;

// What sums have told of lanes that are out of reach. It is part of the lanes' bound.
register<cells_t>(ROOM_PIECES) unattributed;

// A piece follows its slot into a new tree when it is next used, as if its snapshot were empty. The controller corrects
// that for the pieces that hold anything, before any sum is sent. So the empty ones cost it nothing.
control FindTree(in visit_t visit, inout replica_t replica) {
    apply {
        tree_t current;
        slot_trees.read(current, (bit<32>)visit.state);
        trees.read(replica.tree, PIECE(visit));
        if (replica.tree[TREE_ID] != current[TREE_ID]) {
            ReadLane.apply(visit, replica.own.lane, replica.window, replica.lane);
            if (IS_OWN_LANE(replica)) {
                cells_t total;
                totals.read(total, PIECE(visit));
                tree_surplus.write(PIECE(visit), replica.lane.cells - total);
                snapshots.write(PIECE(visit), 0);
                replica.tree = (tree_t)current[TREE_ID];
                trees.write(PIECE(visit), replica.tree);
            }
        }
    }
}

// A neighbour's last sum, and what is known of its row.
struct last_sum_t {
    bool    is_of_tree;  // whether the piece is in the frame's tree, and the row is for that tree's sums
    bit<32> index;
    row_t   row;
    cells_t cells;
}

// Until the neighbour's first sum has come, its row reads as 0.
control ReadSum(in headers_t hdr, in visit_t visit, in replica_t replica, in bit<8> number, out last_sum_t last) {
    apply {
        bit<64> writer;
        writers.read(writer, WRITER_INDEX(visit, number));
        last.is_of_tree = replica.tree[TREE_ID] == hdr.sum.tree && writer == hdr.sum.tree + ROW_OF_SUMS;
        last.index = ROW_INDEX(visit, number);
        rows.read(last.row, last.index);
        if (last.row[ROW_ORIGIN] == hdr.sum.tree) {
            ReadRow.apply(last.index, replica.window, last.cells);
        } else {
            tree_t current;
            slot_trees.read(current, (bit<32>)visit.state);
            last.row = (row_t)(current[TREE_SINCE] ++ current[TREE_SINCE] ++ hdr.sum.tree);
            last.cells = 0;
        }
    }
}

// Tell a neighbour all that the tree has added since its snapshot, less what came from that neighbour.
control FillSum(inout headers_t hdr, in visit_t visit, in replica_t replica) {
    apply {
        last_sum_t from_neighbour;
        ReadSum.apply(hdr, visit, replica, hdr.sum.back, from_neighbour);
        if (from_neighbour.is_of_tree) {
            cells_t total;
            cells_t surplus;
            cells_t snapshot;
            totals.read(total, PIECE(visit));
            tree_surplus.read(surplus, PIECE(visit));
            snapshots.read(snapshot, PIECE(visit));
            hdr.sum.cells = total + surplus - snapshot - from_neighbour.cells;
            hdr.sum.silence = replica.tree[TREE_SILENCE] - from_neighbour.row[ROW_SILENCE_ADDED];
        } else {
            hdr.sum.tree = 0;
        }
    }
}

// Keep a neighbour's sum, unless a newer one has come before it. The frame is then timed by the row of the sum.
control MergeSum(in headers_t hdr, in visit_t visit, inout replica_t replica, inout bool is_kept) {
    apply {
        last_sum_t last;
        ReadSum.apply(hdr, visit, replica, hdr.sum.row, last);
        if (last.is_of_tree && IS_NO_OLDER(hdr.sum.cells, last.cells, replica.window)) {
            WRITE_ROW(last.index, replica.window, hdr.sum.cells);
            rows.write(last.index, last.row);
            replica.lane.index = last.index;
            replica.gain.in_sums = hdr.sum.cells - last.cells;
            replica.gain.is_news = true;
            replica.has_written = replica.has_written || replica.gain.in_sums != 0;
            is_kept = true;
        }
    }
}

// A backlog stays a backlog as it is passed along the tree, though the frames that do so come on time.
control PassOnSilence(in headers_t hdr, inout visit_t visit, in replica_t replica, inout row_t row) {
    apply {
        bit<48> new_silence = hdr.sum.silence |-| row[ROW_SILENCE_HEARD];
        row[ROW_SILENCE_HEARD] = row[ROW_SILENCE_HEARD] + new_silence;
        visit.span = visit.span + new_silence;
        if (visit.span > replica.own.patience && replica.gain.in_sums != 0) {
            row[ROW_SILENCE_ADDED] = row[ROW_SILENCE_ADDED] + visit.span;
            trees.write(PIECE(visit), (replica.tree[TREE_SILENCE] + visit.span) ++ replica.tree[TREE_ID]);
        }
    }
}

// Whether a rise of the reading lowers none of its cells. A cell that is below 0 looks like a large one, but it carries
// into the next when it is added.
#define NO_CELL_BELOW_0(rise, total, lowest_bits) \
    (((((total) + (rise)) ^ (total) ^ (rise)) & (lowest_bits)) == 0 && (total) + (rise) >= (total))

// `visit.amount` comes as how far the lanes are now above the reading, and is left as how far the reading may rise.
control FollowHigherBound(inout visit_t visit, in replica_t replica, in bool lanes_may_be_behind) {
    apply {
        cells_t total;
        totals.read(total, PIECE(visit));
        cells_t lowest_bits = HAS_WINDOWS(replica.window) ? ONE_IN_EACH_COUNT : ONE_IN_EACH_CELL;
        cells_t by_lanes = visit.amount;
        if (lanes_may_be_behind && !NO_CELL_BELOW_0(by_lanes, total, lowest_bits)) {
            visit.amount = 0;
        }
        cells_t by_tree;
        tree_surplus.read(by_tree, PIECE(visit));
        by_tree = by_tree + replica.gain.in_sums;
        if (replica.tree[TREE_ID] > TREE_OF_UNIONS && by_tree > visit.amount
                && NO_CELL_BELOW_0(by_tree, total, lowest_bits)) {
            visit.amount = by_tree;
        }
        lanes_surplus.write(PIECE(visit), by_lanes - visit.amount);
        tree_surplus.write(PIECE(visit), by_tree - visit.amount);
    }
}

// Carry out OP_JOIN_TREE.
control JoinTree(in headers_t hdr, in visit_t visit, inout replica_t replica) {
    apply {
        ReadLane.apply(visit, replica.own.lane, replica.window, replica.lane);
        cells_t total;
        totals.read(total, PIECE(visit));
        tree_surplus.write(PIECE(visit), hdr.value.cells + replica.lane.cells - total);
        replica.has_written = true;
    }
}

// Carry out OP_WRITE_SNAPSHOT. A piece that has grown since its snapshot is queued for sync.
control WriteSnapshot(in headers_t hdr, inout visit_t visit) {
    apply {
        snapshots.write(PIECE(visit), hdr.value.cells);
        cells_t total;
        cells_t surplus;
        totals.read(total, PIECE(visit));
        tree_surplus.read(surplus, PIECE(visit));
        visit.urgent = total + surplus != hdr.value.cells;
    }
}
