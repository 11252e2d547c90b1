// Give this switch's replica of a state its job, if the frame has one for it, and act on what the replica says.

// Look up what the policy wants of the state at the packet's node. A packet that is not waiting for it passes by.
control FindOperation(inout headers_t hdr, inout metadata_t meta) {

// All fields that a key may have. Byte n of `shifts` says how far to shift them for the key's field n, which takes 32
// bits. `mask` then clears what has come along of the other fields.
#define KEY_FIELDS (hdr.ipv4.src ++ hdr.ipv4.dst ++ hdr.ipv4.protocol ++ meta.service.src_port \
    ++ meta.service.dst_port ++ hdr.ipv4.length ++ hdr.ipv4.ttl ++ hdr.ipv4.tos[DSCP] ++ meta.icmp_type)
#define FIELD(n) (bit<32>)(fields >> shifts[n * 8 + 7:n * 8])

    // The packet goes on to the node `within` if the sum of the reading and the one that it has kept, each times its
    // factor, lies from `low` to `low + span`, and otherwise to `outside`. A number below 0 is given modulo 2^64.
    // The value is a number or a field. A map's key is given it if the action `assigns`, and a test takes it off the sum.
    action operate(bit<40> shifts, bit<160> mask, bit<3> count, bit<1> adds_one, bit<1> adds_length, bit<64> factor,
                   bit<64> kept_factor, bit<64> low, bit<64> span, bit<32> keeping, bit<1> assigns, bit<32> number,
                   bit<8> value_shift, bit<32> value_mask, bit<15> within, bit<15> outside) {
        bit<142> fields = KEY_FIELDS;
        meta.task.job = JOB_COUNT;
        meta.task.key = (key_t)(count ++ ((FIELD(4) ++ FIELD(3) ++ FIELD(2) ++ FIELD(1) ++ FIELD(0)) & mask));
        meta.visit.adds = (bit<16>)adds_one + (bit<16>)adds_length * hdr.ipv4.length;
        meta.visit.assigns = assigns;
        meta.visit.value = number | ((bit<32>)(fields >> value_shift) & value_mask);
        bit<64> offset = kept_factor * (bit<64>)hdr.ethernet.src[KEPT_READING] - (bit<64>)meta.visit.value - low;
        meta.test = {factor, offset, span, keeping, within};
        hdr.route.node = outside;
    }

#undef KEY_FIELDS
#undef FIELD

    table operations {
        key = { hdr.route.node: exact @name("node"); meta.visit.state: exact @name("state"); }
        actions = { operate; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 2 * OPERATION_NODES;
    }

    apply {
        operations.apply();
    }
}

// The job of a frame whose next step is a state.
control FindJob(inout headers_t hdr, inout metadata_t meta) {
    apply {
        meta.visit.state = hdr.route.steps[NEXT_STEP] - FIRST_STATE_STEP;
        if (hdr.value.isValid()) {
            meta.task.job = JOB_MERGE;
            GO_TO_PIECE(meta.visit, hdr.value.piece);
        } else if (hdr.route.node == NO_POLICY) {
            meta.task.job = JOB_COUNT;
        } else {
            FindOperation.apply(hdr, meta);
        }
    }
}

control VisitState(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    apply {
        if (meta.task.job == JOB_NONE && NEXT_STEP_IS_A_STATE(hdr) && meta.decision.drop == 0) {
            FindJob.apply(hdr, meta);
        }
        if (meta.task.job != JOB_NONE) {
            start_scope();
            bit<8> unconfirmed;
            unconfirmed_alarms.read(unconfirmed, 0);
            meta.visit.may_alarm = unconfirmed < MAX_UNCONFIRMED && meta.write_through == 0;
            meta.task.arrived = meta.arrived;
            meta.task.is_first_pass = standard.instance_type != RECIRCULATED;

            Replica.apply(hdr, meta.task, meta.visit, meta.replica);

            if (meta.task.job == JOB_MERGE || meta.task.job == JOB_ANSWER) {
                exit;
            }
            // A tick is a sync frame from here on.
            hdr.ctrl.setInvalid();
            hdr.tick.setInvalid();
            hdr.more_tick.setInvalid();
            if (meta.visit.alarm) {
                RaiseStateAlarm.apply(meta, unconfirmed);
            }
            if (meta.write_through != 0 && meta.visit.amount != 0 && meta.visit.width != 0) {
                WriteThrough.apply(meta);
            }
            if (meta.visit.drop) {
                // Without a `width` the switch holds no such replica. That is a loss, and not a state's decision.
                if (meta.task.job == JOB_COUNT && meta.visit.width != 0) {
                    CountDrop.apply(hdr, meta.visit.state);
                }
                exit;
            }
            if (meta.test.node_if_within != 0
                    && meta.test.factor * (bit<64>)meta.visit.reading + meta.test.offset <= meta.test.span) {
                hdr.route.node = meta.test.node_if_within;
                hdr.ethernet.src = hdr.ethernet.src & ~(bit<48>)meta.test.keeping
                    | (bit<48>)(meta.visit.reading & meta.test.keeping);
            }
        }
    }
}
