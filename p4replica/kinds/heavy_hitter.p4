// A count-min sketch by destination, over a sliding window. A hash picks a piece, and one of 8 columns in each of the
// piece's 4 rows: one sync frame then brings all that is needed to judge a destination.
//
// The replicated cells only grow. The window is each replica's own: it notes the cells at the start of each sixteenth
// of a window and subtracts the oldest such note, so replicas need no common clock. Notes count in 256ths of a packet,
// since a backlog is shared out among the slices.
//
// arg0: the threshold. arg1: slices per microsecond, times 2^48. arg2: 1 to drop over the threshold. arg3: the
// microseconds of a slice.

control FindHeavyHitters(in headers_t hdr, inout visit_t visit) {
    // In this order, the notes make sense together even when a new replica's copy is taken while they change.
    const bit<8> CLOCK  = 0;   // arg1 and arg3 as they were, the newest slice, and when it began
    const bit<8> HOT    = 1;   // the top bits of the cells that have raised an alarm and not cooled since
    const bit<8> STARTS = 2;   // 16 notes: SEEN as it stood when each slice began
    const bit<8> SEEN   = 18;
    const bit<8> MARKS  = 19;  // 4 notes: in each of its cells, a bit for each destination that has raised an alarm

// A row with 1 in one column. It takes two shifts, since one spans 255 bits at most on this target.
#define ROW(column) (512w1 << ((bit<8>)column * 32) << ((bit<8>)column * 32))
#define SLICES(time, per_microsecond) (bit<64>)((bit<128>)(time) * (bit<128>)(per_microsecond) >> 48)
// The top bit of every cell that is above a limit.
#define ABOVE(cells, limit) ((cells + (cells_t)(0x7fffffffffffffff - (limit)) * ONE_IN_EACH_CELL) & TOP_OF_EACH_CELL)
#define BELOW_TOP(tops) ((tops) - ((tops) >> 63))
#define START(age) NOTE(visit, STARTS + (bit<8>)(newest - (bit<4>)(age)))
#define FOR_4(step, n) step(n); step(n + 1); step(n + 2); step(n + 3)
#define FOR_16(step) FOR_4(step, 0); FOR_4(step, 4); FOR_4(step, 8); FOR_4(step, 12)
// P4 cannot divide, so 2^15 / n is looked up.
#define INVERSES_4(n) \
    (bit<16>)(32768 / (n + 3)) ++ (bit<16>)(32768 / (n + 2)) ++ (bit<16>)(32768 / (n + 1)) ++ (bit<16>)(32768 / (n))
#define INVERSES_16(n) (INVERSES_4(n + 12) ++ INVERSES_4(n + 8) ++ INVERSES_4(n + 4) ++ INVERSES_4(n))

    apply {
        bit<64> mixed = 0;
        if (!visit.from_peer) {
            // Multiply and shift, since CRCs are linear: two addresses that collide in one row would collide in all.
            mixed = (bit<64>)hdr.ipv4.dst * 0x9e3779b97f4a7c15;
            mixed = (mixed ^ (mixed >> 32)) * 0xd6e8feb86659fd93;
            visit.piece = (bit<8>)((bit<16>)mixed[63:56] * (bit<16>)visit.pieces >> 8);
            visit.amount = ROW(mixed[55:53]) ++ ROW(mixed[52:50]) ++ ROW(mixed[49:47]) ++ ROW(mixed[46:44]);
        }

        cells_t seen;
        cells_t note;
        notes.read(seen, NOTE(visit, SEEN));
        notes.read(note, NOTE(visit, CLOCK));
        bit<48> began = note[47:0];
        bit<4>  newest = note[51:48];
        bit<48> elapsed = SINCE(began, visit);
        bit<64> passed = SLICES(elapsed, visit.arg1);

        // Packets from before now, which are taken to have come evenly over the last so many slices.
        cells_t earlier = 0;
        bit<64> over = 0;
        if (note[191:128] != visit.arg1) {
            // The window has changed. Start afresh, with the old slices that lie wholly within the new one.
            bit<64> kept = SLICES(visit.arg3 * 16 + 16, note[191:128]) |-| SLICES(elapsed, note[191:128]);
            if (kept > 16) { kept = 16; }
            if (kept != 0) {
                over = SLICES((bit<64>)elapsed + (kept - 1) * note[127:64], visit.arg1) + 1;
                notes.read(note, START(kept - 1));
                earlier = seen - note;
                seen = note;
            }
            passed = 16;
        }
        if (passed != 0) {
            began = began + (bit<48>)(passed * visit.arg3);
            if (passed >= 16) {
                passed = 16;
                began = visit.now;
            }
            newest = newest + (bit<4>)passed;
            notes.write(START(0), seen);
#define BEGIN_SLICE(age) notes.write(START((passed - 1) |-| (age)), seen)
            if (passed > 1) { FOR_16(BEGIN_SLICE); }
            notes.write(NOTE(visit, CLOCK), (cells_t)(visit.arg1 ++ visit.arg3 ++ (bit<16>)newest ++ began));
        }

        cells_t fresh = visit.amount << 8;
        if (visit.comparing) {
            notes.read(note, START(15));
            note = (visit.amount | TOP_OF_EACH_CELL) - (seen + earlier - note);
            earlier = earlier + (note & BELOW_TOP(note & TOP_OF_EACH_CELL));
            over = 16;
            fresh = 0;
        } else if (visit.late) {
            // Of a backlog longer than two windows, too little can be said about the last one.
            bit<64> silence = SLICES(visit.span, visit.arg1) + 1;
            if (silence <= 32) {
                earlier = earlier + fresh;
                if (silence > over) { over = silence; }
            }
            fresh = 0;
        }
        if (earlier != 0) {
            bit<8> last = (bit<8>)(over - 1);
            bit<16> inverse = (bit<16>)((last < 16 ? INVERSES_16(1) : INVERSES_16(17)) >> (last << 4));
#define SPREAD(age) \
    notes.read(note, START(age)); \
    notes.write(START(age), \
        note + ((earlier * (cells_t)((bit<32>)(last |-| (age)) * (bit<32>)inverse) >> 15) & BELOW_SHIFTED))
            const cells_t BELOW_SHIFTED = (ONE_IN_EACH_CELL << 49) - ONE_IN_EACH_CELL;
            FOR_16(SPREAD);
            seen = seen + earlier;
        }
        notes.write(NOTE(visit, SEEN), seen + fresh);
        notes.read(note, START(15));
        cells_t in_window = seen - note;
        if (visit.comparing) { visit.amount = in_window; }

        // A cell cools at half the threshold, so that traffic that hovers at the threshold raises one alarm.
        cells_t hot;
        notes.read(hot, NOTE(visit, HOT));
        cells_t cooled = hot & ~ABOVE(in_window, visit.arg0 << 7);
        if (cooled != 0) {
            hot = hot ^ cooled;
            notes.write(NOTE(visit, HOT), hot);
#define UNMARK(n) \
    notes.read(note, NOTE(visit, MARKS + n)); \
    notes.write(NOTE(visit, MARKS + n), note & ~(cooled | BELOW_TOP(cooled)))
            FOR_4(UNMARK, 0);
        }
        cells_t own = visit.amount << 63;
        if (!visit.from_peer && (ABOVE(in_window + fresh, visit.arg0 << 8) & own) == own) {
            visit.drop = visit.arg2 == 1;
            cells_t marks = (ROW(mixed[55:53]) << mixed[43:38]) ++ (ROW(mixed[52:50]) << mixed[37:32])
                ++ (ROW(mixed[49:47]) << mixed[31:26]) ++ (ROW(mixed[46:44]) << mixed[25:20]);
            notes.read(note, NOTE(visit, MARKS + (bit<8>)mixed[19:18]));
            if ((note & marks) != marks && visit.may_alarm) {
                visit.alarm = true;
                notes.write(NOTE(visit, MARKS + (bit<8>)mixed[19:18]), note | marks);
                notes.write(NOTE(visit, HOT), hot | own);
            }
        }
    }

#undef ROW
#undef SLICES
#undef ABOVE
#undef BELOW_TOP
#undef START
#undef FOR_4
#undef FOR_16
#undef INVERSES_4
#undef INVERSES_16
#undef BEGIN_SLICE
#undef SPREAD
#undef UNMARK
}
