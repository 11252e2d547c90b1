// A frame from another switch already has its route.

control AdmitFromLink(in headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    apply {
        // A host's packet may end anywhere behind its IPv4 header, but our own headers must be whole.
        if (standard.parser_error != error.NoError && !hdr.ipv4.isValid()) {
            exit;
        }
        if (meta.portless) {
            meta.decision.drop = DROPPED_UNJUDGED;
        }
    }
}
