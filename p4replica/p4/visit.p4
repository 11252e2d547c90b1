// What a state kind sees, beside the headers and kinds/hashing.p4. A kind is a control of the shape
//
//     control Name(in headers_t hdr, inout visit_t visit)
//
// It is applied to each packet that passes its replica, and to each sync frame that brings news.

struct visit_t {
    // Given to the kind.
    bool    from_peer;  // false: hdr is a host's packet. true: a peer has lately added `amount` to `piece`
    bit<8>  state;
    bit<8>  pieces;
    bit<48> now;        // microseconds, on a clock that never steps back and moves with the notes to a new replica
    bit<48> span;       // with from_peer: the microseconds over which the peer added it
    bool    late;       // with from_peer, for a kind that catches up: `amount` is a backlog
    bool    comparing;  // with from_peer, for a kind that catches up: see Kind.catches_up
    bool    may_alarm;  // false while the controller is behind with alarms, when another would be lost
    bit<64> arg0;       // from the kind's Python description
    bit<64> arg1;
    bit<64> arg2;
    bit<64> arg3;

    // Set by the kind for a host's packet. All start at 0.
    bit<8>  piece;
    cells_t amount;     // is added to `piece` at every replica
    bool    drop;
    bool    alarm;      // sends the controller the packet's IPv4 header

    // For a keyed kind, whose pieces may be more than `piece` can number. A windowed kind is given its piece.
    bit<128> key;       // given: a hash of the key
    cells_t  earlier;   // given to a windowed kind for a reading: the piece that holds the window before
    bit<16>  adds;      // given: what to add for the key, or 0 to read it
    bit<1>   assigns;   // given to a map: whether to give the key the value below
    bit<32>  value;
    bit<64>  network_time;  // given to a windowed kind: microseconds, on a clock that all switches share
    bit<32>  reading;
    bit<8>   page;      // the high bits of `piece`
    bool     urgent;    // sync the piece before those that have not changed

    // The slot's region of the registers. PIECE and NOTE find their way by it.
    bit<32>  first_piece;
    bit<32>  first_note;
    bit<32>  first_row;
    bit<16>  width;     // in pieces
}

// These do without an `if`, which on BMv2 costs as much as a table lookup.
#define LARGER(a, b)  ((a) + ((b) |-| (a)))
#define SMALLER(a, b) ((a) - ((a) |-| (b)))

// For the difference of two times, which have 48 bits and may have wrapped.
#define IS_BELOW_0(microseconds) ((microseconds) >> 47 == 1)
#define AT_LEAST_0(microseconds) ((microseconds) * (1 - ((microseconds) >> 47)))

// The microseconds since an earlier `now`. A time that is a moment ahead gives 0.
#define SINCE(then, visit) AT_LEAST_0(visit.now - (then))

// For a kind with fixed windows of its own, whose arg0 is its windows per microsecond, times 2^64.
#define WINDOW_AT(visit, ago) \
    (bit<64>)(((bit<128>)(1w1 ++ visit.now) - (bit<128>)(ago)) * (bit<128>)visit.arg0 >> 64)
#define WINDOWS_SINCE(then, visit) (WINDOW_AT(visit, 0) - WINDOW_AT(visit, SINCE(then, visit)))

#define GO_TO_PIECE(visit, number) visit.piece = (bit<8>)(number); visit.page = (bit<8>)((number) >> 8)

// The network-wide value as this replica knows it. A kind may read it, at PIECE(visit).
register<cells_t>(ROOM_PIECES) totals;
#define COLUMN(visit) ((bit<32>)(visit.page ++ visit.piece))
#define PIECE(visit) (visit.first_piece + COLUMN(visit))

// A kind's own memory, at NOTE(visit, n). It starts at 0, and sync does not carry it.
register<cells_t>(ROOM_NOTES) notes;
#define NOTE(visit, n) (visit.first_note + (bit<32>)(n) * (bit<32>)visit.width + COLUMN(visit))
