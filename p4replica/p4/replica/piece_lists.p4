// A large state is mostly empty, or mostly unchanged. So that nobody has to go through all its pieces, a slot lists
// those that hold anything, and those that have changed since the controller last looked.

// The pieces that hold anything, in the order in which they were first written.
register<bit<16>>(ROOM_PIECES) held_pieces;

// Changes are numbered from 1. A piece that is already listed since the last look keeps its place.
register<bit<16>>(RING_CELLS_PER_PIECE * ROOM_PIECES) changed_pieces;
#define RING_INDEX(visit, replica, number) \
    (RING_CELLS_PER_PIECE * visit.first_piece + (bit<32>)((bit<24>)(number) & replica.ring_mask))

// By piece.
typedef bit<49> listing_t;
register<listing_t>(ROOM_PIECES) listings;
#define LISTING_IS_HELD 48:48
#define LISTING_CHANGE  47:0  // the number of its last change

// By slot.
typedef bit<112> list_ends_t;
register<list_ends_t>(MAX_STATES + 1) list_ends;
#define HELD_COUNT   111:96
#define LAST_LOOKED  95:48  // the last change when the controller last looked
#define LAST_CHANGED 47:0

// The piece has been written. The controller's own writes are no news to it.
control ListPiece(in visit_t visit, in replica_t replica, in bool is_news) {
    apply {
        listing_t listing;
        list_ends_t ends;
        listings.read(listing, PIECE(visit));
        list_ends.read(ends, (bit<32>)visit.state);
        if (listing[LISTING_IS_HELD] == 0) {
            held_pieces.write(visit.first_piece + (bit<32>)ends[HELD_COUNT], visit.page ++ visit.piece);
            ends[HELD_COUNT] = ends[HELD_COUNT] + 1;
            listing[LISTING_IS_HELD] = 1;
            piece_windows.write(PIECE(visit), replica.window.of_piece);
            listings.write(PIECE(visit), listing);
            list_ends.write((bit<32>)visit.state, ends);
        }
        if (is_news && listing[LISTING_CHANGE] <= ends[LAST_LOOKED]) {
            ends[LAST_CHANGED] = ends[LAST_CHANGED] + 1;
            listing[LISTING_CHANGE] = ends[LAST_CHANGED];
            changed_pieces.write(RING_INDEX(visit, replica, ends[LAST_CHANGED]), visit.page ++ visit.piece);
            listings.write(PIECE(visit), listing);
            list_ends.write((bit<32>)visit.state, ends);
        }
    }
}

// An op may name its piece by a position in a list. One past the end of the held pieces names none.
control FindListedPiece(in headers_t hdr, inout visit_t visit, in replica_t replica) {
    apply {
        bit<16> piece = 0xffff;
        bit<48> position = hdr.answer.clock;
        if (hdr.answer.listed == IN_CHANGED_LIST) {
            changed_pieces.read(piece, RING_INDEX(visit, replica, position));
        } else {
            list_ends_t ends;
            list_ends.read(ends, (bit<32>)visit.state);
            if (hdr.answer.listed == LAST_HELD) {
                position = (bit<48>)ends[HELD_COUNT] - 1;
            }
            if (position < (bit<48>)ends[HELD_COUNT]) {
                held_pieces.read(piece, visit.first_piece + (bit<32>)position);
            }
        }
        GO_TO_PIECE(visit, piece);
    }
}

// Take the last of the held pieces off that list.
control UnlistPiece(in visit_t visit) {
    apply {
        list_ends_t ends;
        list_ends.read(ends, (bit<32>)visit.state);
        ends[HELD_COUNT] = ends[HELD_COUNT] - 1;
        list_ends.write((bit<32>)visit.state, ends);
        listings.write(PIECE(visit), 0);
    }
}
