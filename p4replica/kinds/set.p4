// A set of keys, as a Bloom filter. A key's hash picks a pair of pieces, one for even windows and one for odd, and one
// of 128 bits in each of a piece's 15 rows. A piece is void once the window after that of its last addition has ended.
//
// Copies of a piece merge by union, so every replica has one lane, which holds all that it knows.
//
// arg0: windows per microsecond, times 2^64. arg1: the pairs of pieces.

typedef bit<1920> filter_t;
#define SET_TIME   2047:2000  // of the piece's last addition
#define SET_FILTER 1919:0
#define SET_PIECE(time, filter) ((time) ++ 80w0 ++ (filter))
#define SET_IS_LIVE(piece, visit) (WINDOWS_SINCE(piece[SET_TIME], visit) <= 1)

control KeepKeys(in headers_t hdr, inout visit_t visit) {
// 7 bits of the key's hash pick its bit in each row.
#define ROW(row) (128w1 << visit.key[row * 7 + 6:row * 7])
#define ROWS_5(row) (ROW((row + 4)) ++ ROW((row + 3)) ++ ROW((row + 2)) ++ ROW((row + 1)) ++ ROW(row))

    apply {
        // A peer's copy of the piece, or a piece with nothing but the packet's key.
        cells_t news = visit.amount;
        if (!visit.from_peer) {
            news = SET_PIECE(visit.now, ROWS_5(10) ++ ROWS_5(5) ++ ROWS_5(0));
            GO_TO_PIECE(visit, PLACE(visit, visit.arg1) * 2 + (bit<16>)(WINDOW_AT(visit, 0) & 1));
        } else if (news != 0) {
            // Replicas must agree on when a window ends, so they all go by the clock that is furthest ahead.
            visit.now = visit.now + AT_LEAST_0(news[SET_TIME] - visit.now);
        }

        cells_t held;
        totals.read(held, PIECE(visit));
        filter_t live_bits = 0;
        if (SET_IS_LIVE(held, visit)) {
            live_bits = held[SET_FILTER];
        }

        visit.amount = 0;
        if (visit.from_peer || visit.adds != 0) {
            if (news != 0 && SET_IS_LIVE(news, visit)) {
                visit.urgent = (news[SET_FILTER] & ~live_bits) != 0 || WINDOWS_SINCE(held[SET_TIME], visit) != 0;
                bit<48> time = news[SET_TIME];
                if (live_bits != 0 && SINCE(held[SET_TIME], visit) < SINCE(time, visit)) {
                    time = held[SET_TIME];
                }
                visit.amount = SET_PIECE(time, live_bits | news[SET_FILTER]) - held;
            }
        } else {
            // The key may also be in the other piece of the pair, from the window before.
            totals.read(held, PIECE(visit) ^ 1);
            if ((news[SET_FILTER] & ~live_bits) == 0
                    || ((news[SET_FILTER] & ~held[SET_FILTER]) == 0 && SET_IS_LIVE(held, visit))) {
                visit.reading = 1;
            }
        }
    }
}
