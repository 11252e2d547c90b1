// Where a replica keeps its lanes. The reading (`totals`) and the kind's `notes` are in visit.p4, since kinds use them.
//
// A lane is named by its writer, which is never used twice. Its number says only where this switch keeps it, and is
// believed only if the writer there is the one expected. So no stale frame or table entry can mix two lanes.

// A slot has rows of pieces. Each row holds a lane, or on a tree the sums of one neighbour.
register<cells_t>(MAX_STATES * SLOT_LANES) lanes;
#define ROW_WIDTH(pieces) (LEAST_WIDTH + ((pieces) |-| LEAST_WIDTH))
#define ROW_INDEX(visit, row) ((bit<32>)visit.state * SLOT_LANES + (bit<32>)(row) * (bit<32>)visit.width + COLUMN(visit))

// What is known of each entry of `lanes`. The fields share a register, since BMv2 spends much memory on each cell.
typedef bit<256> row_t;
register<row_t>(MAX_STATES * SLOT_LANES) rows;
#define ROW_SILENCE_HEARD  255:208  // of a row of sums: the highest `silence` that the neighbour has sent
#define ROW_SILENCE_ADDED  207:160  // of a row of sums: its part of TREE_SILENCE
#define ROW_LAST_BURST     159:112  // when the latest burst of the row's sync frames began
#define ROW_EARLIER_BURST  111:64   // when the burst before that began
#define ROW_WRITER         63:0     // with its marks. A row of sums has its tree here

// By piece, a bit for each lane. One whose bit is clear has no writer and reads as 0, so one write empties a piece.
register<bit<128>>(MAX_STATES * MAX_PIECES) known_lanes;
#define LANE_BIT(number) ((bit<128>)1 << (number))

// A writer's marks are LANE_OWN and LANE_SEALED, in its lowest two bits.
#define WITHOUT_MARKS(writer) ((writer) >> 2)
#define IS_OWN_LANE(replica) (replica.lane.writer == replica.own.writer + LANE_OWN)

// Rows are not emptied when their window ends. Each keeps the number of its window, and is checked.
control ReadRow(in bit<32> index, in window_t window, out cells_t cells) {
    apply {
        lanes.read(cells, index);
        if (HAS_WINDOWS(window)) {
            KeepIfOfWindow.apply(cells, window.of_piece, window);
        }
    }
}

#define WRITE_ROW(index, window, cells) lanes.write(index, (cells) | window.of_piece ++ 2000w0)

// Of two copies of a row, the one with more additions is the newer. In one window it is the larger in every cell.
#define LASTING(cells, window) ((bit<64>)(cells) & window.clock[CLOCK_LASTING])
#define IS_NO_OLDER(cells, other, window) (LASTING(cells, window) > LASTING(other, window) \
    || (LASTING(cells, window) == LASTING(other, window) && (cells) >= (other)))

// The cells are whatever the row holds, so they mean nothing if the writer is 0.
control FindLane(in visit_t visit, in bit<8> number, in window_t window, inout lane_t lane) {
    apply {
        row_t row;
        lane.index = ROW_INDEX(visit, number);
        known_lanes.read(lane.known, PIECE(visit));
        rows.read(row, lane.index);
        // It multiplies, because on BMv2 an `if` costs as much as a table lookup.
        lane.writer = row[ROW_WRITER] * (bit<64>)((lane.known >> number) & 1);
        ReadRow.apply(lane.index, window, lane.cells);
    }
}

// The same, but a lane that the piece lacks reads as 0.
control ReadLane(in visit_t visit, in bit<8> number, in window_t window, inout lane_t lane) {
    apply {
        FindLane.apply(visit, number, window, lane);
        lane.cells = lane.cells * (cells_t)((lane.known >> number) & 1);
    }
}

// Keeping the sum of the lanes up to date makes a reading one register access.
control AddToReading(in visit_t visit) {
    apply {
        cells_t total;
        totals.read(total, PIECE(visit));
        totals.write(PIECE(visit), total + visit.amount);
    }
}

// Add the kind's amount to the lane that has been read, and to the reading.
control AddToLane(in visit_t visit, inout replica_t replica) {
    apply {
        replica.lane.cells = replica.lane.cells + visit.amount;
        WRITE_ROW(replica.lane.index, replica.window, replica.lane.cells);
        AddToReading.apply(visit);
    }
}
