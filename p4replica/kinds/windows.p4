// The windows of the keyed kinds, whose arg0 is their windows per microsecond, times 2^64. windows.py does the same in
// Python.

// The number of the window that ran so many microseconds ago. The bit above the clock keeps that time above 0.
#define WINDOW_AT(visit, ago) \
    (bit<64>)(((bit<128>)(1w1 ++ visit.now) - (bit<128>)(ago)) * (bit<128>)visit.arg0 >> 64)

// How many windows have begun since a time.
#define WINDOWS_SINCE(then, visit) (WINDOW_AT(visit, 0) - WINDOW_AT(visit, SINCE(then, visit)))
