// While a plan changes, packets that belong together may meet different replicas. Two things keep their verdicts right.
//
// A replica can *write through*: it sends each piece to its peers at the moment when a packet changes it.
//
// A state's only replica does that first, and then *passes on* all packets to the replica that replaces it. They take
// the same links as its last write, and so arrive behind it. At every moment, one replica has all and decides all.

struct detour_t {
    bit<7> hops;
    walk_t steps;
    walk_t scale;  // 256 to the power of the number of its steps
}

// Replace the step of a state by a detour.
control InsertDetour(inout headers_t hdr, inout metadata_t meta, in detour_t detour) {
    apply {
        bit<96>  steps1 = hdr.steps1.isValid() ? hdr.steps1.steps : 0;
        bit<288> steps2 = hdr.steps2.isValid() ? hdr.steps2.steps : 0;
        bit<544> steps3 = hdr.steps3.isValid() ? hdr.steps3.steps : 0;
        walk_t behind = (steps3 ++ steps2 ++ steps1 ++ hdr.route.steps) >> 8;
        bit<2048> walk = (bit<2048>)behind * (bit<2048>)detour.scale | (bit<2048>)detour.steps;
        bit<8> all_hops = (bit<8>)hdr.route.hops + (bit<8>)detour.hops;
        // A packet whose route has no room for the detour is served here, by a replica that may be behind.
        if (walk[TOO_FAR] == 0 && all_hops < (bit<8>)MAX_STEPS) {
            hdr.steps1.setInvalid();
            hdr.steps2.setInvalid();
            hdr.steps3.setInvalid();
            hdr.route.hops = (bit<7>)all_hops;
            hdr.route.further = 0;
            hdr.route.steps = walk[WALK_IN_ROUTE];
            meta.further_steps = walk[WALK_FURTHER];
            ExtendNewRoute.apply(hdr, meta);
        }
    }
}

control LookUpMove(inout headers_t hdr, inout metadata_t meta) {
    bit<8> step = hdr.route.steps[NEXT_STEP];
    detour_t detour = {0, 0, 0};

    action write_through(bit<32> session) {
        meta.write_through = session;
    }

    // The steps lead to the new replica, apply it, and lead back here.
    action pass_on(bit<7> hops, walk_t steps, walk_t scale) {
        detour = {hops, steps, scale};
    }

    table moves {
        key = { step: exact @name("step"); }
        actions = { write_through; pass_on; @defaultonly NoAction; }
        const default_action = NoAction();
        size = MAX_STATES;
    }

    apply {
        switch (moves.apply().action_run) {
            pass_on: { InsertDetour.apply(hdr, meta, detour); }
        }
    }
}

control FollowMove(inout headers_t hdr, inout metadata_t meta) {
    apply {
        if (hdr.route.node != NO_POLICY && NEXT_STEP_IS_A_STATE(hdr) && hdr.ipv4.isValid()) {
            LookUpMove.apply(hdr, meta);
        }
    }
}

// The packet has changed a piece of the replica's own lane. Make a clone for each peer.
control WriteThrough(inout metadata_t meta) {
    apply {
        meta.changed_state = meta.visit.state;
        meta.changed_piece = (bit<15>)(meta.visit.page ++ meta.visit.piece);
        meta.changed_writer = WRITER_IN_FRAMES(meta.replica.own);
        meta.changed_cells = meta.replica.lane.cells;
        if (HAS_WINDOWS(meta.replica.window)) {
            AddWindow.apply(meta.changed_cells, meta.replica.window);
        }
        meta.is_cloned = true;
        clone_preserving_field_list(CloneType.I2E, meta.write_through, WRITE_THROUGH);
    }
}

// The egress turns each of those clones into a sync frame.
control BuildWriteThrough(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    // The steps are those behind the clone's port. `bytes` is the length of the frame, which cuts off the host's packet.
    action write_to(bit<7> hops, walk_t steps, bit<8> lane, bit<32> bytes) {
        POP_ROUTE(hdr);
        PUSH_ROUTE(hdr, meta, hops, steps, NO_POLICY);
        hdr.ethernet.ethertype = ETHERTYPE_SYNC;
        hdr.value.setValid();
        hdr.value = {meta.changed_state, 0, meta.changed_piece, lane, meta.changed_writer, meta.changed_cells};
        truncate(bytes);
    }

    action discard() {
        mark_to_drop(standard);
    }

    table write_through_routes {
        key = {
            meta.changed_state:   exact @name("state");
            standard.egress_port: exact @name("port");
            standard.egress_rid:  exact @name("instance");
        }
        actions = { write_to; @defaultonly discard; }
        const default_action = discard();
        size = MAX_STATES * MAX_PEERS;
    }

    apply {
        if (!write_through_routes.apply().hit) {
            exit;
        }
        ExtendNewRoute.apply(hdr, meta);
    }
}
