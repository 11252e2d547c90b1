// Merge one piece of a lane, which has come in a peer's sync frame or in the controller's OP_WRITE_LANE.

// Sync frames that arrive within this many microseconds were held up together.
const bit<48> BURST = 50000;

// Work out `visit.span`, the time over which the peer added what this frame brings, and whether that is a backlog.
control TimeSyncFrame(in headers_t hdr, inout visit_t visit, in replica_t replica, in bool has_new_sum) {
    apply {
        row_t row;
        rows.read(row, replica.lane.index);
        if (!IS_WRITTEN(replica.lane) && !has_new_sum) {
            row[ROW_EARLIER_BURST] = replica.steady;
            row[ROW_LAST_BURST] = replica.steady;
        }
        if (replica.steady - row[ROW_LAST_BURST] >= BURST) {
            row[ROW_EARLIER_BURST] = row[ROW_LAST_BURST];
            row[ROW_LAST_BURST] = replica.steady;
        }
        visit.span = replica.steady - row[ROW_EARLIER_BURST];
        if (has_new_sum) {
            PassOnSilence.apply(hdr, visit, replica, row);
            visit.urgent = replica.gain.in_sums != 0;
        }
        rows.write(replica.lane.index, row);
        visit.late = visit.span > replica.own.patience;
    }
}

// Of the states with windows, those that merge by union have no lasting bits. The controller's union includes all that
// the switch has, even if it is a smaller number.
#define BRINGS_UNION(hdr, window) (HAS_WINDOWS(window) && window.clock[CLOCK_LASTING] == 0 && hdr.value.cells != 0)

// For a state whose lanes add up, and for any copy whose replica does not run.
control MergeLane(in headers_t hdr, inout visit_t visit, inout replica_t replica) {
    apply {
        ReadLane.apply(visit, hdr.value.lane, replica.window, replica.lane);
        replica.gain.is_history = !IS_WRITTEN(replica.lane);
        // A sync frame for a lane that is sealed or gone is ignored. The controller may raise a lane with any marks.
        bit<64> expected = replica.op == OP_WRITE_LANE ? WITHOUT_MARKS(replica.lane.writer) << 2 : replica.lane.writer;
        if (hdr.value.writer == expected && expected != 0) {
            if (IS_NO_OLDER(hdr.value.cells, replica.lane.cells, replica.window) || BRINGS_UNION(hdr, replica.window)) {
                replica.gain.in_lanes = hdr.value.cells - replica.lane.cells;
                replica.gain.is_news = true;
                replica.lane.cells = hdr.value.cells;
            }
            if (replica.gain.in_lanes != 0 || replica.op == OP_WRITE_LANE) {
                WriteLane.apply(visit, replica);
            }

            bool has_new_sum = false;
            if (hdr.sum.isValid() && hdr.sum.tree != 0) {
                MergeSum.apply(hdr, visit, replica, has_new_sum);
            }
            if (replica.gain.is_news) {
                TimeSyncFrame.apply(hdr, visit, replica, has_new_sum);
            } else if (replica.op == OP_WRITE_LANE) {
                replica.gain.is_news = true;
            }
        }
    }
}

control Merge(in headers_t hdr, in task_t task, inout visit_t visit, inout replica_t replica) {
    apply {
        visit.from_peer = true;
        if (replica.own.life != 0) {
            // A state whose copies merge by union has only its own lane. The kind works out what that lacks.
            ReadLane.apply(visit, replica.own.lane, replica.window, replica.lane);
            visit.amount = hdr.value.cells;
            replica.applies_kind = IS_OWN_LANE(replica) && (task.job == JOB_ANSWER || hdr.value.writer == replica.own.life);
        } else if (task.job == JOB_ANSWER || replica.own.pieces != 0) {
            MergeLane.apply(hdr, visit, replica);
        }
    }
}

// Add what the lanes or the sums have gained to the reading, and decide whether the kind is to hear of it.
control RaiseReading(inout visit_t visit, inout replica_t replica) {
    apply {
        cells_t surplus;
        lanes_surplus.read(surplus, PIECE(visit));
        visit.amount = surplus + replica.gain.in_lanes;
        bool lanes_may_be_behind = surplus != 0 || replica.op == OP_WRITE_UNATTRIBUTED;
        if (lanes_may_be_behind || replica.tree != 0) {
            FollowHigherBound.apply(visit, replica, lanes_may_be_behind);
        }
        AddToReading.apply(visit);

        bool is_recent = !replica.gain.is_history && (!visit.late || replica.own.catches_up == 1);
        replica.applies_kind = visit.amount != 0 && replica.own.pieces != 0 && (replica.own.keyed == 1 || is_recent);
    }
}
