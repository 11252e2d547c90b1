// A count-min sketch by destination, over a sliding window. A hash picks a piece, and one of 8 columns in each of the
// piece's 4 rows: one sync frame then brings all that is needed to judge a destination.
//
// The replicated cells only grow. The window is each replica's own: it notes the cells at the start of each sixteenth
// of a window and subtracts the oldest such note, so replicas need no common clock.
//
// arg0: the threshold. arg1: slices per microsecond, times 2^48. arg2: 1 to drop over the threshold.

control FindHeavyHitters(in headers_t hdr, inout visit_t visit) {
    // In this order, the notes make sense together even when a new replica's copy is taken while they change.
    const bit<8> CLOCK   = 0;   // the oldest slice in use, a bit for each slice in use by age, when the newest began
    const bit<8> ALARMED = 1;   // the top bits of the cells that have raised an alarm and not cooled since
    const bit<8> STARTS  = 2;   // 16 notes: SEEN as it stood when each slice began
    const bit<8> SEEN    = 18;

// A row with 1 in one column. It takes two shifts, since one spans 255 bits at most on this target.
#define ROW(column) (512w1 << ((bit<8>)column * 32) << ((bit<8>)column * 32))
#define SLICE(time) (bit<64>)((bit<128>)time * (bit<128>)visit.arg1 >> 48)
// The top bit of every cell that is above a limit.
#define ABOVE(cells, limit) ((cells + (cells_t)(0x7fffffffffffffff - (limit)) * ONE_IN_EACH_CELL) & TOP_OF_EACH_CELL)

    apply {
        if (!visit.from_peer) {
            // Multiply and shift, since CRCs are linear: two addresses that collide in one row would collide in all.
            bit<64> mixed = (bit<64>)hdr.ipv4.dst * 0x9e3779b97f4a7c15;
            mixed = (mixed ^ (mixed >> 32)) * 0xd6e8feb86659fd93;
            visit.piece = (bit<8>)((bit<16>)mixed[63:56] * (bit<16>)visit.pieces >> 8);
            visit.amount = ROW(mixed[55:53]) ++ ROW(mixed[52:50]) ++ ROW(mixed[49:47]) ++ ROW(mixed[46:44]);
        }

        cells_t seen;
        cells_t note;
        notes.read(seen, NOTE(visit, SEEN));
        notes.read(note, NOTE(visit, CLOCK));
        bit<4>  oldest = note[67:64];
        bit<16> in_use = note[63:48];
        bit<64> newest = SLICE(note[47:0]);
        bit<64> slice = SLICE(visit.now);
        if (slice > newest) {
            in_use = (slice - newest < 16 ? (in_use | 1) << (bit<8>)(slice - newest) : 0) | 1;
            bit<8> age = 0;
            if (in_use >> 8 != 0) { age = 8; }
            if (in_use >> (age + 4) != 0) { age = age + 4; }
            if (in_use >> (age + 2) != 0) { age = age + 2; }
            if (in_use >> (age + 1) != 0) { age = age + 1; }
            oldest = (bit<4>)slice - (bit<4>)age;
            notes.write(NOTE(visit, STARTS + (bit<8>)slice[3:0]), seen);
            notes.write(NOTE(visit, CLOCK), (cells_t)(oldest ++ in_use ++ visit.now));
        }
        notes.read(note, NOTE(visit, STARTS + (bit<8>)oldest));
        cells_t in_window = seen - note;
        notes.write(NOTE(visit, SEEN), seen + visit.amount);

        // A cell cools at half the threshold, so that traffic that hovers at the threshold raises one alarm.
        cells_t alarmed;
        notes.read(alarmed, NOTE(visit, ALARMED));
        alarmed = alarmed & ABOVE(in_window, visit.arg0 >> 1);
        if (!visit.from_peer) {
            cells_t own = visit.amount << 63;
            if ((ABOVE(in_window + visit.amount, visit.arg0) & own) == own) {
                visit.alarm = (alarmed & own) != own;
                visit.drop = visit.arg2 == 1;
                alarmed = alarmed | own;
            }
        }
        notes.write(NOTE(visit, ALARMED), alarmed);
    }

#undef ROW
#undef SLICE
#undef ABOVE
}
