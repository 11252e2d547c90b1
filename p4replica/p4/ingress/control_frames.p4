// The frames of the controller and the ticker: ticks, ops on the registers, schedules, and receipts for alarms.

// A tick becomes a sync frame. It gets its route and headers here, and the replica fills in the cells.
control StartSyncFrame(inout headers_t hdr, inout metadata_t meta) {
    action sync_to(bit<7> hops, walk_t steps, bit<8> lane) {
        PUSH_ROUTE(hdr, meta, hops, steps, NO_POLICY);
        hdr.value.setValid();
        hdr.value.lane = lane;
    }

    // Along an edge of a tree.
    action sync_along(bit<7> hops, walk_t steps, bit<8> lane, bit<64> tree, bit<8> row, bit<8> back) {
        sync_to(hops, steps, lane);
        hdr.value.has_sum = 1;
        hdr.sum = {tree, row, back, 0, 0};
    }

    table sync_routes {
        key = {
            hdr.tick.state: exact @name("state");
            hdr.tick.peer:  exact @name("peer");
        }
        actions = { sync_to; sync_along; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 1024;
    }

    apply {
        if (!sync_routes.apply().hit) {
            KeepTime.apply(hdr, meta.arrived);
            exit;
        }
        meta.task.job = JOB_SEND;
        meta.visit.state = hdr.tick.state;
        meta.visit.piece = hdr.tick.piece;
        if (hdr.more_tick.isValid()) {
            meta.visit.page = hdr.more_tick.page;
        } else {
            // The tick of an old ticker has no room for a sum.
            hdr.more_tick = {0, 0, 0};
            hdr.value.has_sum = 0;
            hdr.sum.setInvalid();
        }
        hdr.ethernet.ethertype = ETHERTYPE_SYNC;
    }
}

control HandleControlFrame(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    apply {
        if (hdr.tick.isValid()) {
            StartSyncFrame.apply(hdr, meta);
        } else if (hdr.value.isValid()) {
            // An op on the registers goes back to its sender, with the answer filled in.
            meta.task.job = JOB_ANSWER;
            meta.visit.state = hdr.value.state;
            GO_TO_PIECE(meta.visit, hdr.value.piece);
            standard.egress_spec = standard.ingress_port;
        } else {
            if (hdr.ctrl.op == OP_SCHEDULE) {
                standard.egress_spec = TICK_PORT;
            }
            if (hdr.ctrl.op == OP_CONFIRM) {
                ConfirmAlarm.apply();
            }
            exit;
        }
    }
}
