// A count for each key, as a count-min sketch. A key's hash picks a pair of pieces, and one of 12 columns in each of
// their 5 rows. Its count is the least of its cells in the current window, plus the least in the window before.

// A piece has 64 bits that count the additions and never expire, and above them the sketch.
typedef bit<1920> sketch_t;  // 60 cells of 32 bits
#define COUNTS_SKETCH 1983:64
#define COUNTS_ROW(row) row * 384 + 383:row * 384

// 16 bits of the key's hash pick its column in each row. It takes two shifts to get there, since one spans 255 bits at
// most on this target.
#define HALF_SHIFT(row) ((bit<8>)((bit<32>)visit.key[row * 16 + 15:row * 16] * 12 >> 16) * 16)
#define ONE_IN_ROW(row) (384w1 << HALF_SHIFT(row) << HALF_SHIFT(row))
#define LOWER_TO_ROW(row) \
    cell = (bit<32>)(sketch[COUNTS_ROW(row)] >> HALF_SHIFT(row) >> HALF_SHIFT(row)); \
    least = SMALLER(least, cell)

control LeastCount(in visit_t visit, in sketch_t sketch, out bit<32> least) {
    apply {
        bit<32> cell;
        least = 0xffffffff;
        LOWER_TO_ROW(0);
        LOWER_TO_ROW(1);
        LOWER_TO_ROW(2);
        LOWER_TO_ROW(3);
        LOWER_TO_ROW(4);
    }
}

control CountKeys(in headers_t hdr, inout visit_t visit) {
    apply {
        cells_t total;
        totals.read(total, PIECE(visit));
        sketch_t current = total[COUNTS_SKETCH];
        if (visit.adds != 0) {
            sketch_t ones = ONE_IN_ROW(4) ++ ONE_IN_ROW(3) ++ ONE_IN_ROW(2) ++ ONE_IN_ROW(1) ++ ONE_IN_ROW(0);
            // A cell stops at 2^30, which leaves room for what peers add before they hear of that.
            ones = ones & ~(current >> 30 | current >> 31);
            visit.amount = (cells_t)(ones * (sketch_t)visit.adds ++ 64w1);
            visit.urgent = true;
        } else if (!visit.from_peer) {
            bit<32> in_current;
            bit<32> in_earlier = 0;
            LeastCount.apply(visit, current, in_current);
            if (visit.earlier[COUNTS_SKETCH] != 0) {
                sketch_t earlier = visit.earlier[COUNTS_SKETCH];
                LeastCount.apply(visit, earlier, in_earlier);
            }
            visit.reading = in_current |+| in_earlier;
        }
    }
}
