// Admit arg0 packets in all, network-wide, and drop the rest. Cell 0: packets admitted.

control EnforceQuota(in headers_t hdr, inout visit_t visit) {
    apply {
        if (!visit.from_peer) {
            cells_t admitted;
            totals.read(admitted, PIECE(visit));
            visit.drop = (bit<64>)admitted >= visit.arg0;
            if (!visit.drop) { visit.amount = 1; }
        }
    }
}
