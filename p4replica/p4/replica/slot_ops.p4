// The controller's ops that are about a whole slot. Each takes one frame, however large the state is.

// The cells of the answer are the slot's records, one after the other. The op's `lane` names a peer, for its cursor.
control ReadSlot(inout headers_t hdr, in visit_t visit, in replica_t replica) {
    apply {
        bit<32> slot = (bit<32>)visit.state;
        region_t region;
        list_ends_t ends;
        positions_t positions;
        cursor_t cursor;
        tree_t tree;
        bit<64> tally;
        regions.read(region, slot);
        list_ends.read(ends, slot);
        queue_positions.read(positions, slot);
        cursors.read(cursor, slot * MAX_PEERS + (bit<32>)hdr.value.lane);
        slot_trees.read(tree, slot);
        tallies.read(tally, slot);
        hdr.value.cells = (cells_t)(region ++ ends ++ positions ++ cursor[CURSOR_SENT] ++ tree[TREE_ID] ++ tally);

        if (replica.op == OP_LOOK) {
            // From now on, a piece that changes again gets a new place in both lists of changes.
            ends[LAST_LOOKED] = ends[LAST_CHANGED];
            list_ends.write(slot, ends);
            positions[LAST_SENT] = positions[LAST_QUEUED];
            queue_positions.write(slot, positions);
        }
    }
}

// The slot holds nothing. It starts afresh in the region that the cells describe.
control SetRegion(in headers_t hdr, in visit_t visit) {
    apply {
        bit<32> slot = (bit<32>)visit.state;
        regions.write(slot, (region_t)hdr.value.cells);
        slot_trees.write(slot, 0);
        window_clocks.write(slot, 0);
        latest_windows.write(slot, 0);
        tallies.write(slot, 0);
    }
}

// Say what a row is for: a writer's lane, a tree's sums, or with 0 nothing.
control SetWriter(in headers_t hdr, in visit_t visit) {
    apply {
        bit<128> open;
        open_lanes.read(open, (bit<32>)visit.state);
        open = open & ~LANE_BIT(hdr.value.lane);
        if (hdr.value.writer != 0 && (hdr.value.writer & ROW_OF_SUMS) != ROW_OF_SUMS) {
            open = open | LANE_BIT(hdr.value.lane);
        }
        open_lanes.write((bit<32>)visit.state, open);
        writers.write(WRITER_INDEX(visit, hdr.value.lane), hdr.value.writer);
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

// The answer is in `writer`. It is 0 if no probe has brought the network time.
control AnswerNetworkTime(inout headers_t hdr, in replica_t replica) {
    apply {
        window_time_t time;
        ReadWindowTime.apply(replica.steady, time);
        ReadNetworkTime.apply(time[TIME_NOW], hdr.value.writer);
        if (hdr.value.writer == time[TIME_NOW]) {
            hdr.value.writer = 0;
        }
    }
}

control AnswerSlotOp(inout headers_t hdr, in visit_t visit, in replica_t replica) {
    apply {
        if (replica.op == OP_READ_SLOT || replica.op == OP_LOOK) {
            ReadSlot.apply(hdr, visit, replica);
        } else if (replica.op == OP_READ_WRITER) {
            writers.read(hdr.value.writer, WRITER_INDEX(visit, hdr.value.lane));
        } else if (replica.op == OP_SET_WRITER) {
            SetWriter.apply(hdr, visit);
        } else if (replica.op == OP_READ_WINDOWS) {
            ReadWindows.apply(hdr, replica);
        } else if (replica.op == OP_SET_WINDOWS) {
            window_clocks.write((bit<32>)visit.state, (window_clock_t)hdr.value.cells);
        } else if (replica.op == OP_SET_TREE) {
            slot_trees.write((bit<32>)visit.state, replica.steady ++ hdr.value.writer);
        } else if (replica.op == OP_FORGET_CHANGES) {
            ForgetChanges.apply(visit, (bit<48>)hdr.value.writer);
        } else if (replica.op == OP_SET_REGION) {
            SetRegion.apply(hdr, visit);
        } else if (replica.op == OP_READ_NETWORK_TIME) {
            AnswerNetworkTime.apply(hdr, replica);
        }
    }
}
