// A token bucket, kept as the time that it needs to fill again. Every replica charges its bucket for the packets that
// any replica admits, going into debt if it must, so together they admit what one bucket would.
//
// In nanoseconds, arg0: what one packet costs. arg1: what the bucket holds. arg2: the longest that peers' news takes.
// Cell 0: packets admitted.

control LimitRate(in headers_t hdr, inout visit_t visit) {
// The fields of its one note.
#define SPILLED    447:384  // what has lately flowed past the full bucket, and no peer's packet has used
#define BUSY       383:320  // how long ago the bucket was last full
#define TERMS      319:192  // arg0 and arg1 as they were at the last visit
#define GRACE      191:128  // for how much longer peers' packets are not charged
#define DEBT       127:64   // how long the bucket needs to fill
#define LAST_VISIT 47:0

    apply {
        cells_t note;
        notes.read(note, NOTE(visit, 0));
        bit<64> elapsed = (bit<64>)SINCE(note[LAST_VISIT], visit) * 1000;
        bit<64> debt = note[DEBT] |-| elapsed;
        bit<64> busy = debt == 0 ? 0 : note[BUSY] + elapsed;
        bit<64> spilled = SMALLER(note[SPILLED] + (elapsed |-| note[DEBT]), visit.arg2);
        bit<64> grace = note[GRACE] |-| elapsed;
        bit<128> terms = visit.arg0 ++ visit.arg1;
        // Under other terms the bucket starts full, and what peers admitted under the old ones is not charged.
        if (note[TERMS] != terms && note[TERMS] != 0) {
            debt = 0;
            grace = visit.arg2;
        }

        if (!visit.from_peer) {
            visit.drop = debt > visit.arg1;
            if (!visit.drop) {
                visit.amount = 1;
                debt = debt + visit.arg0;
            }
        } else {
            // A peer's packets may be as old as their span, so they first use what has spilled within it.
            bit<64> cost = grace == 0 ? (bit<64>)visit.amount * visit.arg0 : 0;
            bit<64> spilled_in_span = SMALLER(spilled, ((bit<64>)visit.span * 1000) |-| busy);
            bit<64> paid = SMALLER(cost, spilled_in_span);
            spilled = spilled - paid;
            debt = debt + cost - paid;
        }
        notes.write(NOTE(visit, 0), (cells_t)(spilled ++ busy ++ terms ++ grace ++ debt ++ (bit<64>)visit.now));
    }
}
