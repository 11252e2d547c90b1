// Most frames only pass through: they come from a link, and their route leads straight out of a port. The later stages
// would do no more for them than this one does, but every question that they ask takes time.

control ForwardInTransit(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t standard) {
    apply {
        bool is_admitted = meta.origin == FROM_LINK && hdr.route.isValid() && standard.parser_error == error.NoError;
        if (is_admitted && !NEXT_STEP_IS_A_STATE(hdr) && hdr.route.hops != 0) {
            // A packet that waits for a state may go on toward it, unless its ports must be remembered or looked up.
            if (!IS_PENDING(hdr.route.node)
                    || !IS_DECIDING(hdr.route.node) && hdr.route.hops > 1 && !IS_FRAGMENT(hdr.ipv4)) {
                LeaveByPort.apply(hdr, standard);
                exit;
            }
        }
    }
}
