// On a tree, only the neighbours' lanes arrive, and with each a sum of all that lies behind that neighbour.
//
// So a replica has two lower bounds on the value. One is the sum of its lanes. The other is the tree's snapshot, which
// is the value when the tree was set up, plus its own additions and the neighbours' sums. Nothing of one bound ever
// enters the other, and the reading is raised to whichever is higher.

// By piece. A tree's sums lie in the rows of `lanes` that have the tree as their writer.
register<bit<112>>(MAX_STATES * MAX_PIECES) trees;
#define TREE_SILENCE 111:64  // the microseconds that backlogs from all sides have spanned, added up
#define TREE_ID      63:0    // 0 in a mesh

register<cells_t>(MAX_STATES * MAX_PIECES) snapshots;

// How far each bound is above the reading. That is 0 for the higher bound, and for the other it is below 0.
register<cells_t>(MAX_STATES * MAX_PIECES) lanes_surplus;
register<cells_t>(MAX_STATES * MAX_PIECES) tree_surplus;

// What sums have told of lanes that are out of reach. It is part of the lanes' bound.
register<cells_t>(MAX_STATES * MAX_PIECES) unattributed;

// Tell a neighbour all that the tree has added since its snapshot, less what came from that neighbour.
control FillSum(inout headers_t hdr, in visit_t visit, in window_t window) {
    apply {
        bit<32> index = ROW_INDEX(visit, hdr.sum.back);
        bit<112> tree;
        row_t row;
        trees.read(tree, PIECE(visit));
        rows.read(row, index);
        if (tree[TREE_ID] == hdr.sum.tree && row[ROW_WRITER] == hdr.sum.tree) {
            cells_t total;
            cells_t surplus;
            cells_t snapshot;
            cells_t from_neighbour;
            totals.read(total, PIECE(visit));
            tree_surplus.read(surplus, PIECE(visit));
            snapshots.read(snapshot, PIECE(visit));
            ReadRow.apply(index, window, from_neighbour);
            hdr.sum.cells = total + surplus - snapshot - from_neighbour;
            hdr.sum.silence = tree[TREE_SILENCE] - row[ROW_SILENCE_ADDED];
        } else {
            hdr.sum.tree = 0;
        }
    }
}

// Keep a neighbour's sum, unless a newer one has come before it. The frame is then timed by the row of the sum.
control MergeSum(in headers_t hdr, in visit_t visit, inout replica_t replica, inout bool is_kept) {
    apply {
        bit<32> index = ROW_INDEX(visit, hdr.sum.row);
        row_t row;
        cells_t last_sum;
        rows.read(row, index);
        ReadRow.apply(index, replica.window, last_sum);
        if (row[ROW_WRITER] == hdr.sum.tree && IS_NO_OLDER(hdr.sum.cells, last_sum, replica.window)) {
            WRITE_ROW(index, replica.window, hdr.sum.cells);
            replica.lane.index = index;
            replica.gain.in_sums = hdr.sum.cells - last_sum;
            replica.gain.is_news = true;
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
        trees.write(PIECE(visit), IS_OWN_LANE(replica) ? (bit<112>)hdr.value.writer : 0);
    }
}

// Carry out OP_ADD_NEIGHBOUR. It may be repeated, and then leaves the neighbour's sum as it is.
control AddNeighbour(in headers_t hdr, inout visit_t visit, in replica_t replica) {
    apply {
        row_t row;
        rows.read(row, replica.lane.index);
        if (row[ROW_WRITER] != hdr.value.writer) {
            row = 0;
            row[ROW_LAST_BURST] = replica.steady;
            row[ROW_EARLIER_BURST] = replica.steady;
            row[ROW_WRITER] = hdr.value.writer;
            rows.write(replica.lane.index, row);
            lanes.write(replica.lane.index, 0);
        }
        snapshots.write(PIECE(visit), hdr.value.cells);

        cells_t total;
        cells_t surplus;
        totals.read(total, PIECE(visit));
        tree_surplus.read(surplus, PIECE(visit));
        visit.urgent = total + surplus != hdr.value.cells;
    }
}
