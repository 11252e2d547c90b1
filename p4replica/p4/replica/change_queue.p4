// A keyed state has many pieces, so it sends those that have changed first. They wait in a queue, which all peers
// share. Changes are numbered from 1 as they come, and each peer has a cursor that says how far it has been served.

// The queue is a ring of this size.
const bit<32> QUEUE = 512;
register<bit<16>>(MAX_STATES * QUEUE) queue;
#define QUEUE_INDEX(visit, number) ((bit<32>)visit.state * QUEUE + ((bit<32>)(number) & (QUEUE - 1)))

// By piece, the number of its last change.
register<bit<48>>(MAX_STATES * MAX_PIECES) queued_as;

// By slot.
typedef bit<144> marks_t;
register<marks_t>(MAX_STATES) queue_marks;
#define LAST_OBSOLETE 143:96  // the last change that no peer needs
#define LAST_SENT     95:48   // the last that any peer has been sent
#define LAST_QUEUED   47:0

// By slot and peer.
typedef bit<72> cursor_t;
register<cursor_t>(MAX_STATES * MAX_PEERS) cursors;
#define CURSOR_STREAK     71:64  // the changed pieces that the peer has been sent in a row
#define CURSOR_IDLE_PIECE 63:48  // the unchanged piece that it was last sent
#define CURSOR_SENT       47:0   // the last change that it was sent

// After so many changed pieces in a row, one that has not changed gets a turn, in case its last frame was lost.
const bit<8> LONGEST_STREAK = 15;

// A piece that is still waiting for all peers keeps its place.
control QueueChangedPiece(in visit_t visit) {
    apply {
        bit<48> number;
        marks_t marks;
        queued_as.read(number, PIECE(visit));
        queue_marks.read(marks, (bit<32>)visit.state);
        if (number <= marks[LAST_SENT]) {
            number = marks[LAST_QUEUED] + 1;
            marks[LAST_QUEUED] = number;
            queue.write(QUEUE_INDEX(visit, number), visit.page ++ visit.piece);
            queued_as.write(PIECE(visit), number);
            queue_marks.write((bit<32>)visit.state, marks);
        }
    }
}

// Go to the piece that a peer is to be sent next.
control ChoosePiece(inout visit_t visit, in bit<8> peer, in bit<16> pieces) {
    apply {
        bit<32> index = (bit<32>)visit.state * MAX_PEERS + (bit<32>)peer;
        cursor_t cursor;
        marks_t marks;
        cursors.read(cursor, index);
        queue_marks.read(marks, (bit<32>)visit.state);

        // Skip the changes that no peer needs, and those that the ring no longer holds.
        bit<48> sent = LARGER(cursor[CURSOR_SENT], marks[LAST_OBSOLETE]);
        sent = LARGER(sent, marks[LAST_QUEUED] |-| (bit<48>)QUEUE);

        bit<16> piece = pieces;  // which is none
        if (sent != marks[LAST_QUEUED] && cursor[CURSOR_STREAK] < LONGEST_STREAK) {
            sent = sent + 1;
            queue.read(piece, QUEUE_INDEX(visit, sent));
            cursor[CURSOR_STREAK] = cursor[CURSOR_STREAK] + 1;
            marks[LAST_SENT] = LARGER(sent, marks[LAST_SENT]);
            queue_marks.write((bit<32>)visit.state, marks);
        }
        if (piece >= pieces) {
            piece = cursor[CURSOR_IDLE_PIECE] + 1;
            if (piece >= pieces) {
                piece = 0;
            }
            cursor[CURSOR_IDLE_PIECE] = piece;
            cursor[CURSOR_STREAK] = 0;
        }
        cursor[CURSOR_SENT] = sent;
        cursors.write(index, cursor);
        GO_TO_PIECE(visit, piece);
    }
}

// When the peers change, the controller gives them all pieces. So none of them needs what any has been sent.
control ForgetSentChanges(in visit_t visit) {
    apply {
        marks_t marks;
        queue_marks.read(marks, (bit<32>)visit.state);
        marks[LAST_OBSOLETE] = marks[LAST_SENT];
        queue_marks.write((bit<32>)visit.state, marks);
    }
}
