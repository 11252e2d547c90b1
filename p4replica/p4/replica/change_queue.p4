// A keyed state has many pieces, so it sends those that have changed first. They wait in a queue, which all peers
// share. Changes are numbered from 1 as they come, and each peer has a cursor that says how far it has been served.

// The queue is a ring.
register<bit<16>>(RING_CELLS_PER_PIECE * ROOM_PIECES) queue;

// By piece, the number of its last change.
register<bit<48>>(ROOM_PIECES) queued_as;

// By slot.
typedef bit<192> positions_t;
register<positions_t>(MAX_STATES + 1) queue_positions;
#define ALL_CHANGES   191:144  // how many there have been, also of pieces that were already waiting
#define LAST_OBSOLETE 143:96   // the last change that no peer needs
#define LAST_SENT     95:48    // the last that any peer has been sent
#define LAST_QUEUED   47:0

// By slot and peer.
typedef bit<72> cursor_t;
register<cursor_t>(MAX_STATES * MAX_PEERS) cursors;
#define CURSOR_STREAK     71:64  // the changed pieces that the peer has been sent in a row
#define CURSOR_TURN       63:48  // the position among the held pieces of the last unchanged one that it was sent
#define CURSOR_SENT       47:0   // the last change that it was sent

// After so many changed pieces in a row, one that has not changed gets a turn, in case its last frame was lost.
const bit<8> LONGEST_STREAK = 15;

// A piece that is still waiting for all peers keeps its place.
control QueueChangedPiece(in visit_t visit, in replica_t replica) {
    apply {
        bit<48> number;
        positions_t positions;
        queued_as.read(number, PIECE(visit));
        queue_positions.read(positions, (bit<32>)visit.state);
        if (number <= positions[LAST_SENT]) {
            number = positions[LAST_QUEUED] + 1;
            positions[LAST_QUEUED] = number;
            queue.write(RING_INDEX(visit, replica, number), visit.page ++ visit.piece);
            queued_as.write(PIECE(visit), number);
        }
        positions[ALL_CHANGES] = positions[ALL_CHANGES] + 1;
        queue_positions.write((bit<32>)visit.state, positions);
    }
}

// Move a peer's cursor on to its next change, unless there is none or an unchanged piece is due.
control TakeChangedPiece(in visit_t visit, in replica_t replica, inout cursor_t cursor, inout bit<16> piece) {
    apply {
        positions_t positions;
        queue_positions.read(positions, (bit<32>)visit.state);
        // Skip the changes that no peer needs, and those that the ring no longer holds.
        bit<48> sent = LARGER(cursor[CURSOR_SENT], positions[LAST_OBSOLETE]);
        sent = LARGER(sent, positions[LAST_QUEUED] |-| ((bit<48>)replica.ring_mask + 1));
        if (sent != positions[LAST_QUEUED] && cursor[CURSOR_STREAK] < LONGEST_STREAK) {
            sent = sent + 1;
            queue.read(piece, RING_INDEX(visit, replica, sent));
            cursor[CURSOR_STREAK] = cursor[CURSOR_STREAK] + 1;
            positions[LAST_SENT] = LARGER(sent, positions[LAST_SENT]);
            queue_positions.write((bit<32>)visit.state, positions);
        }
        cursor[CURSOR_SENT] = sent;
    }
}

// Move a peer's cursor on to the next of the pieces that hold anything. If there is none, the piece is 0.
control TakeHeldPiece(in visit_t visit, inout cursor_t cursor, out bit<16> piece) {
    apply {
        list_ends_t ends;
        list_ends.read(ends, (bit<32>)visit.state);
        cursor[CURSOR_STREAK] = 0;
        cursor[CURSOR_TURN] = cursor[CURSOR_TURN] + 1;
        if (cursor[CURSOR_TURN] >= ends[HELD_COUNT]) {
            cursor[CURSOR_TURN] = 0;
        }
        piece = 0;
        if (ends[HELD_COUNT] != 0) {
            held_pieces.read(piece, visit.first_piece + (bit<32>)cursor[CURSOR_TURN]);
        }
    }
}

// Go to the piece that a peer is to be sent next: the oldest change that it lacks, or else the piece whose turn it is.
control ChoosePiece(in headers_t hdr, inout visit_t visit, in replica_t replica) {
    apply {
        bit<16> piece = replica.own.pieces;  // no piece has this number, so none is chosen yet
        if (hdr.more_tick.strict == 0) {
            bit<32> index = (bit<32>)visit.state * MAX_PEERS + (bit<32>)hdr.tick.peer;
            cursor_t cursor;
            cursors.read(cursor, index);
            TakeChangedPiece.apply(visit, replica, cursor, piece);
            if (piece >= replica.own.pieces) {
                TakeHeldPiece.apply(visit, cursor, piece);
            }
            cursors.write(index, cursor);
        } else {
            piece = visit.page ++ visit.piece;
            // Without a window, `counts` adds to only one piece of each pair, so only those take turns.
            if (HAS_WINDOWS(replica.window) && replica.window.clock[CLOCK_RATE] == 0 && replica.own.life == 0) {
                piece = 2 * piece + (1 & (bit<16>)replica.window.position[POSITION_NUMBER]);
            }
        }
        GO_TO_PIECE(visit, SMALLER(piece, visit.width - 1));
    }
}

// The controller has given all peers the changes up to this number.
control ForgetChanges(in visit_t visit, in bit<48> number) {
    apply {
        positions_t positions;
        queue_positions.read(positions, (bit<32>)visit.state);
        positions[LAST_OBSOLETE] = LARGER(positions[LAST_OBSOLETE], number);
        queue_positions.write((bit<32>)visit.state, positions);
    }
}
