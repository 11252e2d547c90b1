// A count for each key, as a count-min sketch. A key's hash picks a piece, and one of 12 columns in each of its 5 rows.
//
// Cells only grow. A replica notes them when a window begins, and reads what came since the start of the one before.
// That difference is right even where the cells themselves have carried into each other.
//
// arg0: windows per microsecond, times 2^64. arg1: the pieces.

// A piece has 64 bits that count the additions, then the sketch, and then 64 bits for what its last cell carries.
typedef bit<1920> sketch_t;  // 60 cells of 32 bits
#define COUNTS_SKETCH 1983:64
#define COUNTS_ROW(row) row * 384 + 383:row * 384

// The top bit of each cell of such a piece.
const cells_t TOP_OF_EACH_COUNT = (TOP_OF_EACH_CELL | ONE_IN_EACH_CELL << 31) & (~2048w0 >> 64) & ~(2048w1 << 31);

control CountKeys(in headers_t hdr, inout visit_t visit) {
    // The notes. Each is the piece as it stood when a window began.
    const bit<8> CURRENT  = 0;
    const bit<8> PREVIOUS = 1;
// In the note CURRENT, the time of the last visit stands in place of the additions.
#define LAST_VISIT   47:0
#define ABOVE_TIME   2047:64

// 16 bits of the key's hash pick its column in each row. It takes two shifts to get there, since one spans 255 bits at
// most on this target.
#define HALF_SHIFT(row) ((bit<8>)((bit<32>)visit.key[row * 16 + 15:row * 16] * 12 >> 16) * 16)
#define ONE_IN_ROW(row) (384w1 << HALF_SHIFT(row) << HALF_SHIFT(row))
#define LOWER_READING_TO_ROW(row) \
    cell = (bit<32>)(recent[COUNTS_ROW(row)] >> HALF_SHIFT(row) >> HALF_SHIFT(row)); \
    visit.reading = SMALLER(visit.reading, cell)

    apply {
        if (!visit.from_peer) {
            GO_TO_PIECE(visit, PLACE(visit, visit.arg1));
        }
        cells_t total;
        cells_t current;
        cells_t previous;
        totals.read(total, PIECE(visit));
        notes.read(current, NOTE(visit, CURRENT));
        notes.read(previous, NOTE(visit, PREVIOUS));
        // What a peer has just brought belongs in the current window.
        total = total - visit.amount;

        bit<64> windows_begun = WINDOWS_SINCE(current[LAST_VISIT], visit);
        if (current == 0 && visit.arg0 != 0) {
            windows_begun = 2;
        }
        if (windows_begun != 0) {
            previous = windows_begun == 1 ? current : total;
            current = total;
            notes.write(NOTE(visit, PREVIOUS), previous);
        }
        notes.write(NOTE(visit, CURRENT), current[ABOVE_TIME] ++ (bit<64>)visit.now);

        if (!visit.from_peer) {
            sketch_t recent;
            if (visit.adds != 0) {
                // A cell stops at 2^30 in a window, so that two windows of it fit.
                recent = total[COUNTS_SKETCH] - current[COUNTS_SKETCH];
                sketch_t ones = ONE_IN_ROW(4) ++ ONE_IN_ROW(3) ++ ONE_IN_ROW(2) ++ ONE_IN_ROW(1) ++ ONE_IN_ROW(0);
                ones = ones & ~(recent >> 30 | recent >> 31);
                visit.amount = (cells_t)(ones * (sketch_t)visit.adds ++ 64w1);
                visit.urgent = true;
            } else {
                recent = total[COUNTS_SKETCH] - previous[COUNTS_SKETCH];
                bit<32> cell;
                visit.reading = 0xffffffff;
                LOWER_READING_TO_ROW(0);
                LOWER_READING_TO_ROW(1);
                LOWER_READING_TO_ROW(2);
                LOWER_READING_TO_ROW(3);
                LOWER_READING_TO_ROW(4);
            }
        }
    }
}
