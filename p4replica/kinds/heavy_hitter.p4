// A count-min sketch by destination, over a sliding window. A hash picks a piece, and one of 8 columns in each of the
// piece's 4 rows: one sync frame then brings all that is needed to judge a destination.
//
// The replicated cells only grow. The window is each replica's own: it notes the cells at the start of each sixteenth
// of a window, called a slice, and subtracts the oldest such note. So replicas need no common clock. Notes count in
// 256ths of a packet, since a backlog is shared out among the slices.
//
// arg0: the threshold. arg1: slices per microsecond, times 2^48. arg2: 1 to drop over the threshold. arg3: the
// microseconds of a slice.

// The notes. In this order they make sense together, even when a new replica's copy is taken while they change.
#define CLOCK_NOTE   0   // has the fields below
#define HOT_NOTE     1   // the top bits of the cells that have raised an alarm and not cooled since
#define START_NOTES  2   // 16 notes: SEEN_NOTE as it stood when each slice began
#define SEEN_NOTE    18  // all packets that have entered the window
#define MARK_NOTES   19  // 4 notes: in each of their cells, a bit for each destination that has raised an alarm

#define SLICE_RATE   191:128  // arg1 as it was
#define SLICE_LENGTH 127:64   // arg3 as it was
#define NEWEST_SLICE 51:48
#define SLICE_BEGAN  47:0

// What the bits of a destination's hash choose.
#define HASH_PIECE       63:56
#define HASH_COLUMN(row) 46 + 3 * row:44 + 3 * row
#define HASH_MARK(row)   25 + 6 * row:20 + 6 * row
#define HASH_MARK_NOTE   19:18

// A row with 1 in the destination's column. It takes two shifts, since one spans 255 bits at most on this target.
#define ROW(hashed, row) (512w1 << ((bit<8>)hashed[HASH_COLUMN(row)] * 32) << ((bit<8>)hashed[HASH_COLUMN(row)] * 32))
#define MARK(hashed, row) (ROW(hashed, row) << hashed[HASH_MARK(row)])

#define SLICES(time, per_microsecond) (bit<64>)((bit<128>)(time) * (bit<128>)(per_microsecond) >> 48)
// The note of the slice that began so many slices before the newest.
#define START(age) NOTE(visit, START_NOTES + (bit<8>)(window.newest - (bit<4>)(age)))
// The top bit of every cell that is above a limit.
#define ABOVE(cells, limit) ((cells + (cells_t)(0x7fffffffffffffff - (limit)) * ONE_IN_EACH_CELL) & TOP_OF_EACH_CELL)
// All bits below the top bits that are set.
#define BELOW_TOP(tops) ((tops) - ((tops) >> 63))
// P4 has no loops.
#define FOR_4(step, n) step(n); step(n + 1); step(n + 2); step(n + 3)
#define FOR_16(step) FOR_4(step, 0); FOR_4(step, 4); FOR_4(step, 8); FOR_4(step, 12)
// P4 cannot divide, so 2^15 / n is looked up.
#define INVERSES_4(n) \
    (bit<16>)(32768 / (n + 3)) ++ (bit<16>)(32768 / (n + 2)) ++ (bit<16>)(32768 / (n + 1)) ++ (bit<16>)(32768 / (n))
#define INVERSES_16(n) (INVERSES_4(n + 12) ++ INVERSES_4(n + 8) ++ INVERSES_4(n + 4) ++ INVERSES_4(n))

struct sliding_window_t {
    bit<4>  newest;          // the number of the newest slice
    cells_t seen;            // as in SEEN_NOTE
    cells_t backlog;         // packets from before now
    bit<64> backlog_slices;  // they are taken to have come evenly over the last so many slices
}

// Begin the slices that have passed since the last visit.
control SlideWindow(in visit_t visit, inout sliding_window_t window) {
    apply {
        cells_t clock;
        notes.read(window.seen, NOTE(visit, SEEN_NOTE));
        notes.read(clock, NOTE(visit, CLOCK_NOTE));
        window.newest = clock[NEWEST_SLICE];
        bit<48> began = clock[SLICE_BEGAN];
        bit<48> elapsed = SINCE(began, visit);
        bit<64> passed = SLICES(elapsed, visit.arg1);

        if (clock[SLICE_RATE] != visit.arg1) {
            // The window has changed. Start afresh, with the old slices that lie wholly within the new one.
            bit<64> kept = SLICES(visit.arg3 * 16 + 16, clock[SLICE_RATE]) |-| SLICES(elapsed, clock[SLICE_RATE]);
            kept = SMALLER(kept, 16);
            if (kept != 0) {
                cells_t oldest_kept;
                notes.read(oldest_kept, START(kept - 1));
                window.backlog = window.seen - oldest_kept;
                window.backlog_slices = SLICES((bit<64>)elapsed + (kept - 1) * clock[SLICE_LENGTH], visit.arg1) + 1;
                window.seen = oldest_kept;
            }
            passed = 16;
        }
        if (passed != 0) {
            began = began + (bit<48>)(passed * visit.arg3);
            if (passed >= 16) {
                passed = 16;
                began = visit.now;
            }
            window.newest = window.newest + (bit<4>)passed;
            notes.write(START(0), window.seen);
            if (passed > 1) {
#define BEGIN_SLICE(age) notes.write(START((passed - 1) |-| (age)), window.seen)
                FOR_16(BEGIN_SLICE);
            }
            notes.write(NOTE(visit, CLOCK_NOTE), (cells_t)(visit.arg1 ++ visit.arg3 ++ (bit<16>)window.newest ++ began));
        }
    }
}

// Add the backlog to the window, with an equal share in each of its slices.
control SpreadBacklog(in visit_t visit, inout sliding_window_t window) {
    const cells_t BELOW_SHIFTED = (ONE_IN_EACH_CELL << 49) - ONE_IN_EACH_CELL;

#define SPREAD(age) \
    notes.read(start, START(age)); \
    share = (bit<32>)(oldest |-| (age)) * (bit<32>)inverse; \
    notes.write(START(age), start + ((window.backlog * (cells_t)share >> 15) & BELOW_SHIFTED))

    apply {
        bit<8> oldest = (bit<8>)(window.backlog_slices - 1);
        bit<16> inverse = (bit<16>)((oldest < 16 ? INVERSES_16(1) : INVERSES_16(17)) >> (oldest << 4));
        cells_t start;
        bit<32> share;  // of the backlog that came before a slice began, in 2^15ths
        FOR_16(SPREAD);
        window.seen = window.seen + window.backlog;
    }
}

// A cell cools at half the threshold, so that traffic that hovers at the threshold raises one alarm.
control CoolCells(in visit_t visit, in cells_t in_window, out cells_t hot) {
#define UNMARK(n) \
    notes.read(marks, NOTE(visit, MARK_NOTES + n)); \
    notes.write(NOTE(visit, MARK_NOTES + n), marks & ~(cooled | BELOW_TOP(cooled)))

    apply {
        notes.read(hot, NOTE(visit, HOT_NOTE));
        cells_t cooled = hot & ~ABOVE(in_window, visit.arg0 << 7);
        if (cooled != 0) {
            hot = hot ^ cooled;
            notes.write(NOTE(visit, HOT_NOTE), hot);
            cells_t marks;
            FOR_4(UNMARK, 0);
        }
    }
}

// Raise an alarm, unless the destination's marks say that it has had one since its cells last cooled.
control AlarmOnce(inout visit_t visit, in bit<64> hashed, in cells_t hot) {
    apply {
        cells_t own_marks = MARK(hashed, 3) ++ MARK(hashed, 2) ++ MARK(hashed, 1) ++ MARK(hashed, 0);
        bit<32> index = NOTE(visit, MARK_NOTES + (bit<8>)hashed[HASH_MARK_NOTE]);
        cells_t marks;
        notes.read(marks, index);
        if ((marks & own_marks) != own_marks && visit.may_alarm) {
            visit.alarm = true;
            notes.write(index, marks | own_marks);
            notes.write(NOTE(visit, HOT_NOTE), hot | visit.amount << 63);
        }
    }
}

control FindHeavyHitters(in headers_t hdr, inout visit_t visit) {
    apply {
        bit<64> hashed = 0;
        if (!visit.from_peer) {
            // Multiply and shift, since CRCs are linear: two addresses that collide in one row would collide in all.
            hashed = (bit<64>)hdr.ipv4.dst * 0x9e3779b97f4a7c15;
            hashed = (hashed ^ (hashed >> 32)) * 0xd6e8feb86659fd93;
            visit.piece = (bit<8>)((bit<16>)hashed[HASH_PIECE] * (bit<16>)visit.pieces >> 8);
            visit.amount = ROW(hashed, 3) ++ ROW(hashed, 2) ++ ROW(hashed, 1) ++ ROW(hashed, 0);
        }

        sliding_window_t window = {0, 0, 0, 0};
        SlideWindow.apply(visit, window);

        cells_t fresh = visit.amount << 8;
        cells_t oldest_start;
        if (visit.comparing) {
            // Whatever another replica's window holds beyond this one's is a backlog of a whole window.
            notes.read(oldest_start, START(15));
            cells_t excess = (visit.amount | TOP_OF_EACH_CELL) - (window.seen + window.backlog - oldest_start);
            window.backlog = window.backlog + (excess & BELOW_TOP(excess & TOP_OF_EACH_CELL));
            window.backlog_slices = 16;
            fresh = 0;
        } else if (visit.late) {
            // Of a backlog longer than two windows, too little can be said about the last one.
            bit<64> silence = SLICES(visit.span, visit.arg1) + 1;
            if (silence <= 32) {
                window.backlog = window.backlog + fresh;
                window.backlog_slices = LARGER(window.backlog_slices, silence);
            }
            fresh = 0;
        }
        if (window.backlog != 0) {
            SpreadBacklog.apply(visit, window);
        }
        notes.write(NOTE(visit, SEEN_NOTE), window.seen + fresh);
        notes.read(oldest_start, START(15));
        cells_t in_window = window.seen - oldest_start;
        if (visit.comparing) {
            visit.amount = in_window;
        }

        cells_t hot;
        CoolCells.apply(visit, in_window, hot);
        cells_t own_tops = visit.amount << 63;
        if (!visit.from_peer && (ABOVE(in_window + fresh, visit.arg0 << 8) & own_tops) == own_tops) {
            visit.drop = visit.arg2 == 1;
            AlarmOnce.apply(visit, hashed, hot);
        }
    }
}
