// Take the next step of the route: out of a port, round again for another state, or into a drop of the policy's.

control LeaveByPort(inout headers_t hdr, inout standard_metadata_t standard) {
    apply {
        standard.egress_spec = (bit<9>)hdr.route.steps[NEXT_STEP];
        hdr.route.hops = hdr.route.hops - 1;
        PopStep.apply(hdr);
    }
}

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    apply {
        // The step of a state stays for as long as the policy may have more to do there.
        if (NEXT_STEP_IS_A_STATE(hdr) && hdr.route.steps[NEXT_STEP] != meta.decision.awaited && !meta.again) {
            PopStep.apply(hdr);
        }

        if (hdr.route.node != NO_POLICY) {
            // No packet reaches a host while it waits for a state.
            bool host_is_next = hdr.route.hops == 1 && !NEXT_STEP_IS_A_STATE(hdr) && !meta.again;
            if (host_is_next && IS_PENDING(hdr.route.node) && meta.decision.drop == 0) {
                meta.decision.drop = DROPPED_UNJUDGED;
            }
            if (meta.decision.drop != 0) {
                CountDrop.apply(hdr, meta.decision.drop);
                dropped.count((bit<32>)meta.decision.drop * MAX_STEPS);
                exit;
            }
        }

        if (meta.again || NEXT_STEP_IS_A_STATE(hdr)) {
            // Any port will do, since the egress recirculates the packet.
            meta.again = true;
            standard.egress_spec = CPU_PORT;
        } else if (hdr.route.hops != 0) {
            LeaveByPort.apply(hdr, standard);
        }
    }
}
