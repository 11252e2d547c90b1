// A set of keys, as a Bloom filter. A key's hash picks a pair of pieces, and one of 128 bits in each of their 15 rows.
// It is a member if it has all its bits in the current window's piece, or in that of the window before.
//
// Copies of a piece merge by union, so every replica has one lane, which holds all that it knows.
//
// A filter with too many bits would take strangers for members. So a full piece refuses new keys.

typedef bit<1920> filter_t;
#define SET_FILTER   1919:0
#define ABOVE_FILTER 2047:1920

// A piece of 80 keys, which is what `size` makes room for, has about 890 bits. At this many it has about 138 keys.
const bit<16> SET_FULL_BITS = 1267;
// The union of two pieces may be a little fuller. Even then, under 1 stranger in 200 passes for a member of it.
const bit<16> SET_MOST_BITS = 1344;

// 7 bits of the key's hash pick its bit in each row.
#define ROW(row) (128w1 << visit.key[row * 7 + 6:row * 7])
#define ROWS_5(row) (ROW((row + 4)) ++ ROW((row + 3)) ++ ROW((row + 2)) ++ ROW((row + 1)) ++ ROW(row))

// A filter that has this 16-bit pattern all along.
#define REPEATED(pattern) (~1920w0 / 0xffff * pattern)
#define TOP_16_BITS 1919:1904

// It adds up the bits in pairs, fours, eights and sixteens, and one product then adds up all of those.
control CountSetBits(in filter_t filter, out bit<16> bits) {
    apply {
        filter_t sums = filter - ((filter >> 1) & REPEATED(0x5555));
        sums = (sums & REPEATED(0x3333)) + ((sums >> 2) & REPEATED(0x3333));
        sums = (sums + (sums >> 4)) & REPEATED(0x0f0f);
        sums = ((sums + (sums >> 8)) & REPEATED(0x00ff)) * REPEATED(1);
        bits = sums[TOP_16_BITS];
    }
}

control KeepKeys(in headers_t hdr, inout visit_t visit) {
    apply {
        // A peer's copy of the piece, or a piece with nothing but the packet's key.
        cells_t news = visit.amount;
        if (!visit.from_peer) {
            news = (cells_t)(ROWS_5(10) ++ ROWS_5(5) ++ ROWS_5(0));
        }
        cells_t held;
        totals.read(held, PIECE(visit));
        visit.amount = 0;

        if (!visit.from_peer && visit.adds == 0) {
            if ((news & ~held) == 0 || (news & ~visit.earlier) == 0) {
                visit.reading = 1;
            }
        } else if ((news & ~held) != 0) {
            filter_t merged = held[SET_FILTER] | news[SET_FILTER];
            bit<16> bits;
            CountSetBits.apply(merged, bits);
            if (!visit.from_peer && bits > SET_FULL_BITS) {
                MarkRefusedKey.apply(visit, news);
            } else if (bits > SET_MOST_BITS && merged != news[SET_FILTER]) {
                // Two replicas have each filled the piece with other keys. Each keeps its own until the window ends.
                news = news[ABOVE_FILTER] ++ 1920w0;
            }
            visit.amount = news & ~held;
            visit.urgent = visit.amount != 0;
        }
    }
}
