control CountPackets(in headers_t hdr, inout visit_t visit) {
    apply {
        visit.amount = 1;
    }
}
