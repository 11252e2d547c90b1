// A token bucket, kept as the time at which it will be full again. Every replica charges its bucket for the packets
// that any replica admits, going into debt if it must, so together they admit what one bucket would.
//
// arg0: nanoseconds that one packet costs. arg1: nanoseconds that the bucket holds. Cell 0: packets admitted.

control LimitRate(in headers_t hdr, inout visit_t visit) {
    apply {
        bit<64> now = (bit<64>)visit.now * 1000;
        cells_t note;
        notes.read(note, NOTE(visit, 0));
        bit<64> full_at = (bit<64>)note;
        // A peer's packets may use what flowed into the bucket while they were on their way.
        bit<64> span = (bit<64>)visit.span * 1000;
        if (full_at + span < now) { full_at = now - span; }

        if (!visit.from_peer) {
            visit.drop = full_at - now > visit.arg1;
            if (!visit.drop) { visit.amount = 1; }
        }
        notes.write(NOTE(visit, 0), (cells_t)(full_at + (bit<64>)visit.amount * visit.arg0));
    }
}
