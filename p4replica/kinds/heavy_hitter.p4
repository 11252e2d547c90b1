// A count-min sketch by destination, over a sliding window. A hash picks a piece, and one of 8 columns in each of the
// piece's 4 rows: one sync frame then brings all that is needed to judge a destination.
//
// The replicated cells only grow. The window is each replica's own: it notes the cells at the start of each sixteenth
// of a window, called a slice, and subtracts the oldest such note. So replicas need no common clock. Notes count in
// 256ths of a packet, since a backlog is shared out among the slices.
//
// Sync tells only that a peer's packets came since its last frame. They are shared out evenly over that time, and left
// out if it is longer than a window. So a packet is at most one window old when it enters, and two when it leaves.
//
// arg0: the threshold. arg1: slices per microsecond, times 2^48. arg2: has the fields below. arg3: the microseconds of a
// slice.

#define PROMPT_SPAN 63:16  // a peer's packets count as new if they came within so many microseconds
#define DROPS       0:0    // 1 to drop over the threshold

// The notes. In this order they make sense together, even when a new replica's copy is taken while they change.
#define CLOCK_NOTE   0   // has the fields below
#define HOT_NOTE     1   // the top bits of the cells that have raised an alarm and not cooled since
#define START_NOTES  2   // 16 notes: SEEN_NOTE as it stood when each slice began
#define SEEN_NOTE    18  // all packets that have entered the window
#define MARK_NOTES   19  // 4 notes: in each of their cells, a bit for each destination that has raised an alarm

#define EARLIER_LAG  287:240  // LATEST_LAG as it stood when slice 0 last began
#define LATEST_LAG   239:192  // the longest span of a backlog since then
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
#define WINDOW(visit) ((bit<48>)visit.arg3 * 16)
// The note of the slice that began so many slices before the newest.
#define START(age) NOTE(visit, START_NOTES + (bit<8>)(window.clock[NEWEST_SLICE] - (bit<4>)(age)))
// By how many microseconds a packet in the window may be older than the start of its slice.
#define LAG(clock) LARGER(clock[EARLIER_LAG], clock[LATEST_LAG])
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
#define INVERSES (INVERSES_4(13) ++ INVERSES_4(9) ++ INVERSES_4(5) ++ INVERSES_4(1))

struct sliding_window_t {
    cells_t clock;         // as in CLOCK_NOTE
    cells_t seen;          // as in SEEN_NOTE
    cells_t backlog;       // packets from before now
    bit<48> backlog_span;  // the microseconds within which they came, a window at most
}

// After a change of the window, make a backlog of the old slices whose packets surely lie within the new one.
control KeepOldSlices(in visit_t visit, inout sliding_window_t window, in bit<48> elapsed) {
    apply {
        bit<48> newest_span = elapsed + LAG(window.clock);
        if (newest_span <= WINDOW(visit)) {
            bit<64> older = SLICES(WINDOW(visit) - newest_span, window.clock[SLICE_RATE]);
            older = SMALLER(older, 15);
            cells_t oldest_kept;
            notes.read(oldest_kept, START(older));
            window.backlog = window.seen - oldest_kept;
            window.seen = oldest_kept;
            window.backlog_span = newest_span + (bit<48>)(older * window.clock[SLICE_LENGTH]);
        }
        window.clock[SLICE_RATE] = visit.arg1;
        window.clock[SLICE_LENGTH] = visit.arg3;
    }
}

// Begin the slices that have passed since the last visit.
control SlideWindow(in visit_t visit, inout sliding_window_t window) {
    apply {
        notes.read(window.seen, NOTE(visit, SEEN_NOTE));
        notes.read(window.clock, NOTE(visit, CLOCK_NOTE));
        bit<48> elapsed = SINCE(window.clock[SLICE_BEGAN], visit);
        bit<64> passed = SLICES(elapsed, visit.arg1);

        if (window.clock[SLICE_RATE] != visit.arg1) {
            KeepOldSlices.apply(visit, window, elapsed);
            passed = 16;
        }
        if (passed != 0) {
            window.clock[SLICE_BEGAN] = window.clock[SLICE_BEGAN] + (bit<48>)(passed * visit.arg3);
            if (passed >= 16) {
                passed = 16;
                window.clock[SLICE_BEGAN] = visit.now;
                window.clock[LATEST_LAG] = 0;
            }
            bit<64> newest = (bit<64>)window.clock[NEWEST_SLICE] + passed;
            window.clock[NEWEST_SLICE] = (bit<4>)newest;
            if (newest >= 16) {
                window.clock[EARLIER_LAG] = window.clock[LATEST_LAG];
                window.clock[LATEST_LAG] = 0;
            }
            notes.write(START(0), window.seen);
            if (passed > 1) {
#define BEGIN_SLICE(age) notes.write(START((passed - 1) |-| (age)), window.seen)
                FOR_16(BEGIN_SLICE);
            }
        }
    }
}

// Make a backlog of what a sync frame has brought, unless some of it may be older than the window.
control TakeNews(in visit_t visit, inout sliding_window_t window) {
    apply {
        bit<48> span = visit.span <= visit.arg2[PROMPT_SPAN] ? 0 : visit.span;
        if (span <= WINDOW(visit)) {
            window.backlog = window.backlog + (visit.amount << 8);
            window.backlog_span = LARGER(window.backlog_span, span);
        }
    }
}

// Whatever another replica has reported beyond this one's window is a backlog of a whole window.
control TakeReport(in visit_t visit, inout sliding_window_t window) {
    apply {
        cells_t oldest_start;
        notes.read(oldest_start, START(15));
        cells_t excess = (visit.amount | TOP_OF_EACH_CELL) - (window.seen + window.backlog - oldest_start);
        excess = excess & BELOW_TOP(excess & TOP_OF_EACH_CELL);
        if (excess != 0) {
            window.backlog = window.backlog + excess;
            window.backlog_span = WINDOW(visit);
        }
    }
}

// Report only packets that are surely within the window, since whoever takes them may keep them for another.
control Report(inout visit_t visit, in sliding_window_t window) {
    apply {
        bit<64> doubtful_slices = SLICES(LAG(window.clock), visit.arg1) + 1;
        cells_t start = window.seen;
        if (doubtful_slices < 16) {
            notes.read(start, START(15 - doubtful_slices));
        }
        visit.amount = window.seen - start;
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
        bit<8> oldest = (bit<8>)SLICES(window.backlog_span, visit.arg1);
        oldest = SMALLER(oldest, 15);
        bit<16> inverse = (bit<16>)(INVERSES >> (oldest << 4));
        cells_t start;
        bit<32> share;  // of the backlog that came before a slice began, in 2^15ths
        if (oldest != 0) {
            FOR_16(SPREAD);
        }
        window.clock[LATEST_LAG] = LARGER(window.clock[LATEST_LAG], window.backlog_span);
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

        cells_t fresh = 0;
        if (visit.comparing) {
            TakeReport.apply(visit, window);
        } else if (visit.from_peer) {
            TakeNews.apply(visit, window);
        } else {
            fresh = visit.amount << 8;
        }
        if (window.backlog != 0) {
            SpreadBacklog.apply(visit, window);
        }
        notes.write(NOTE(visit, CLOCK_NOTE), window.clock);
        notes.write(NOTE(visit, SEEN_NOTE), window.seen + fresh);
        if (visit.comparing) {
            Report.apply(visit, window);
        }

        cells_t oldest_start;
        notes.read(oldest_start, START(15));
        cells_t in_window = window.seen - oldest_start;
        cells_t hot;
        CoolCells.apply(visit, in_window, hot);
        cells_t own_tops = visit.amount << 63;
        if (!visit.from_peer && (ABOVE(in_window + fresh, visit.arg0 << 8) & own_tops) == own_tops) {
            visit.drop = visit.arg2[DROPS] == 1;
            AlarmOnce.apply(visit, hashed, hot);
        }
    }
}
