// A count for each key, as a count-min sketch. A key's hash picks a piece, and one of 12 columns in each of its 5 rows.
//
// A piece, from its low end: 64 bits that count additions, 60 cells of 32 bits, and 64 bits for what the last carries.
// Cells only grow. A replica notes them when a window begins, and reads what came since the start of the one before.
// That difference is right even where the cells themselves have carried into each other.
//
// arg0: windows per microsecond, times 2^64. arg1: the pieces.

control CountKeys(in headers_t hdr, inout visit_t visit) {
    const bit<8> CURRENT  = 0;  // the cells when this window began, over the time of the last visit
    const bit<8> PREVIOUS = 1;

// It takes two shifts to reach a column, since one spans 255 bits at most on this target.
#define HALFWAY(row) ((bit<8>)((bit<32>)visit.key[row * 16 + 15:row * 16] * 12 >> 16) * 16)
#define ROW(row) (384w1 << HALFWAY(row) << HALFWAY(row))
#define LEAST(row) \
    cell = (bit<32>)(recent[row * 384 + 383:row * 384] >> HALFWAY(row) >> HALFWAY(row)); \
    visit.reading = visit.reading - (visit.reading |-| cell)

    apply {
        if (!visit.from_peer) { GO_TO_PIECE(visit, PLACE(visit, visit.arg1)); }
        cells_t total;
        cells_t current;
        cells_t previous;
        totals.read(total, PIECE(visit));
        notes.read(current, NOTE(visit, CURRENT));
        notes.read(previous, NOTE(visit, PREVIOUS));
        total = total - visit.amount;

        bit<64> age = WINDOWS_SINCE(current[47:0], visit);
        if (current == 0 && visit.arg0 != 0) { age = 2; }
        if (age != 0) {
            previous = age == 1 ? current : total;
            current = total;
            notes.write(NOTE(visit, PREVIOUS), previous);
        }
        notes.write(NOTE(visit, CURRENT), current[2047:64] ++ (bit<64>)visit.now);

        if (!visit.from_peer) {
            bit<1920> recent;
            if (visit.adds != 0) {
                // A cell stops at 2^30 in a window, so that two windows of it fit.
                recent = total[1983:64] - current[1983:64];
                recent = (ROW(4) ++ ROW(3) ++ ROW(2) ++ ROW(1) ++ ROW(0)) & ~(recent >> 30 | recent >> 31);
                visit.amount = (cells_t)(recent * (bit<1920>)visit.adds ++ 64w1);
                visit.urgent = true;
            } else {
                recent = total[1983:64] - previous[1983:64];
                bit<32> cell;
                visit.reading = 0xffffffff;
                LEAST(0); LEAST(1); LEAST(2); LEAST(3); LEAST(4);
            }
        }
    }

#undef HALFWAY
#undef ROW
#undef LEAST
}
