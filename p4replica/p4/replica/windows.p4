// A `counts`, a `set` or a `map` keeps each window apart. Windows are numbered, alike at all replicas, and the pieces come
// in pairs: one for the even windows and one for the odd. So a pair holds the current window and the one before it.
//
// Wherever a piece's cells travel, they carry the number of their window. Cells of any other window than the piece's
// count as 0. That is why late news is never taken for new, and why what has expired cannot come back.

#define WINDOW_OF_CELLS 2047:2000
#define BELOW_WINDOW    1999:0

// By slot, how it numbers its windows. The controller sets this for those kinds, also if they have no `window`.
register<window_clock_t>(MAX_STATES + 1) window_clocks;
#define CLOCK_IS_SET   320:320
#define CLOCK_LASTING  319:256  // a mask of the lowest cell's bits that never expire
#define CLOCK_SHIFT    255:208  // is added to this switch's numbers, to give those of the frames. It is even
#define CLOCK_RATE     207:144  // windows per microsecond, times 2^64. It is 0 for a state without a window
#define CLOCK_POSITION 143:64   // the windows that had passed at the time below, times 2^32
#define CLOCK_SINCE    63:0     // a window time

#define CLOCK_TERMS    327:144  // all above the position
#define HAS_WINDOWS(window) (window.clock[CLOCK_IS_SET] == 1)

// The lowest bit of each cell that may be added to: the lasting cell of 64 bits, and above it cells of 32.
const cells_t ONE_IN_EACH_COUNT = (ONE_IN_EACH_CELL | ONE_IN_EACH_CELL << 32) & ~(2048w1 << 32);

// By slot, the highest window that it has reached. It never goes back to an earlier one.
register<bit<48>>(MAX_STATES + 1) latest_windows;

// By piece, the window that its reading belongs to, or 0 while it is empty. Each row has its own in its cells.
register<bit<48>>(ROOM_PIECES) piece_windows;

#define POSITION_NUMBER 79:32
// A peer whose clock is ahead by less than this part of a window may begin the next window here.
const bit<80> AN_EIGHTH = 0x20000000;

// Of the windows up to `number`, the last that a piece is for.
#define WINDOW_FOR(visit, number) ((number) - (((number) ^ (bit<48>)visit.piece) & 1))

control FindWindow(in visit_t visit, in bit<48> steady, inout window_t window) {
    apply {
        window_time_t time;
        ReadWindowTime.apply(steady, time);
        window.time = time[TIME_NOW];
        bit<128> passed = (bit<128>)(window.time |-| window.clock[CLOCK_SINCE]) * (bit<128>)window.clock[CLOCK_RATE];
        bit<48> latest;
        latest_windows.read(latest, (bit<32>)visit.state);
        window.position = LARGER(window.clock[CLOCK_POSITION] + (bit<80>)(passed >> 32), latest ++ 32w0);
        latest_windows.write((bit<32>)visit.state, window.position[POSITION_NUMBER]);
    }
}

// Take the window's number off cells that have it. Of any other window's cells, only the lasting bits are left.
control KeepIfOfWindow(inout cells_t cells, in bit<48> number, in window_t window) {
    apply {
        if (cells[WINDOW_OF_CELLS] == number) {
            cells = (cells_t)cells[BELOW_WINDOW];
        } else {
            cells = cells & (cells_t)window.clock[CLOCK_LASTING];
        }
    }
}

// Give cells that leave the switch the number of their window, if they hold anything that can expire.
control AddWindow(inout cells_t cells, in window_t window) {
    apply {
        if ((cells & ~(cells_t)window.clock[CLOCK_LASTING]) != 0) {
            cells = (window.of_piece + window.clock[CLOCK_SHIFT]) ++ cells[BELOW_WINDOW];
        }
    }
}
