// A set of keys, as a Bloom filter. A key's hash picks a pair of pieces, one for even windows and one for odd, and one
// of 128 bits in each of a piece's 15 rows. A piece's top 48 bits are the time of its last addition, and it is void
// once the window after that one has ended.
//
// Copies of a piece merge by union, so every replica has one lane, which holds all that it knows.
//
// arg0: windows per microsecond, times 2^64. arg1: the pairs of pieces.

control KeepKeys(in headers_t hdr, inout visit_t visit) {
#define ROW(row) (128w1 << visit.key[row * 7 + 6:row * 7])
#define ROWS_5(row) (ROW((row + 4)) ++ ROW((row + 3)) ++ ROW((row + 2)) ++ ROW((row + 1)) ++ ROW(row))

    apply {
        cells_t news = visit.amount;
        cells_t held;
        if (!visit.from_peer) {
            news = visit.now ++ 80w0 ++ ROWS_5(10) ++ ROWS_5(5) ++ ROWS_5(0);
            GO_TO_PIECE(visit, PLACE(visit, visit.arg1) * 2 + (bit<16>)(WINDOW_AT(visit, 0) & 1));
        }
        totals.read(held, PIECE(visit));
        bit<1920> bits = 0;
        if (WINDOWS_SINCE(held[2047:2000], visit) <= 1) { bits = held[1919:0]; }

        visit.amount = 0;
        if (visit.from_peer || visit.adds != 0) {
            if (news != 0 && WINDOWS_SINCE(news[2047:2000], visit) <= 1) {
                visit.urgent = (news[1919:0] & ~bits) != 0 || WINDOWS_SINCE(held[2047:2000], visit) != 0;
                bit<48> time = news[2047:2000];
                if (bits != 0 && SINCE(held[2047:2000], visit) < SINCE(time, visit)) { time = held[2047:2000]; }
                visit.amount = (time ++ 80w0 ++ (bits | news[1919:0])) - held;
            }
        } else {
            totals.read(held, PIECE(visit) ^ 1);
            if ((news[1919:0] & ~bits) == 0
                    || ((news[1919:0] & ~held[1919:0]) == 0 && WINDOWS_SINCE(held[2047:2000], visit) <= 1)) {
                visit.reading = 1;
            }
        }
    }

#undef ROW
#undef ROWS_5
}
