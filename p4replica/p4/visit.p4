// All that a state kind sees. A kind is a control of the shape
//
//     control Name(in headers_t hdr, inout visit_t visit)
//
// It is applied to each packet that passes its replica, and to each sync frame that brings news.

struct visit_t {
    // Given to the kind.
    bool    from_peer;  // false: hdr is a host's packet. true: a peer has lately added `amount` to `piece`
    bit<8>  state;
    bit<8>  pieces;
    bit<48> now;        // microseconds, on a clock that moves with the notes to a new replica
    bit<48> span;       // with from_peer: the microseconds over which the peer added it
    bit<64> arg0;       // from the kind's Python description
    bit<64> arg1;
    bit<64> arg2;
    bit<64> arg3;

    // Set by the kind for a host's packet. All start at 0.
    bit<8>  piece;
    cells_t amount;     // is added to `piece` at every replica
    bool    drop;
    bool    alarm;      // sends the controller a copy of the packet
}

// The network-wide value as this replica knows it. A kind may read it, at PIECE(visit).
register<cells_t>(MAX_STATES * MAX_PIECES) totals;
#define PIECE(visit) ((bit<32>)visit.state * MAX_PIECES + (bit<32>)visit.piece)

// A kind's own memory, at NOTE(visit, n). It starts at 0, and sync does not carry it.
register<cells_t>(MAX_STATES * MAX_PIECES * MAX_NOTES) notes;
#define NOTE(visit, n) (PIECE(visit) * MAX_NOTES + (bit<32>)(n))
