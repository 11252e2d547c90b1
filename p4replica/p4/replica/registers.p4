// Where a replica keeps its lanes. The reading (`totals`) and the kind's `notes` are in visit.p4, since kinds use them.
//
// A lane is named by its writer, which is never used twice. Its number says only where this switch keeps it, and is
// believed only if the writer there is the one expected. So no stale frame or table entry can mix two lanes.

// A slot has rows of pieces. Each row holds a lane, or on a tree the sums of one neighbour.
register<cells_t>(ROOM_ROWS) lanes;
#define ROW_INDEX(visit, row) (visit.first_row + (bit<32>)(row) * (bit<32>)visit.width + COLUMN(visit))

// By slot and row, its writer with its marks, or 0. So one write opens or seals a lane, however many pieces it has.
register<bit<64>>((MAX_STATES + 1) * MAX_ROWS) writers;
#define WRITER_INDEX(visit, row) ((bit<32>)visit.state * MAX_ROWS + (bit<32>)(row))

// By slot, a bit for each lane that has a writer.
register<bit<128>>(MAX_STATES + 1) open_lanes;

// What is known of each entry of `lanes`. The fields share a register, since BMv2 spends much memory on each cell.
typedef bit<256> row_t;
register<row_t>(ROOM_ROWS) rows;
#define ROW_SILENCE_HEARD  255:208  // of a row of sums: the highest `silence` that the neighbour has sent
#define ROW_SILENCE_ADDED  207:160  // of a row of sums: its part of TREE_SILENCE
#define ROW_LAST_BURST     159:112  // when the latest burst of the row's sync frames began
#define ROW_EARLIER_BURST  111:64   // when the burst before that began
#define ROW_ORIGIN         63:0     // of a sum, its tree. Of the base, the last writer that was folded into it

// By piece, a bit for each lane that has been written. The others read as 0, so one write empties a piece.
register<bit<128>>(ROOM_PIECES) known_lanes;
#define LANE_BIT(number) ((bit<128>)1 << (number))

// By slot, the sum of the lowest cell of all its pieces' readings.
register<bit<64>>(MAX_STATES + 1) tallies;

// A writer's marks are LANE_OWN and LANE_SEALED, in its lowest two bits.
#define WITHOUT_MARKS(writer) ((writer) >> 2)
#define IS_OWN_LANE(replica) (replica.lane.writer == replica.own.writer + LANE_OWN)
#define IS_WRITTEN(lane) ((lane.known & lane.mask) != 0)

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

control ReadLane(in visit_t visit, in bit<8> number, in window_t window, inout lane_t lane) {
    apply {
        lane.index = ROW_INDEX(visit, number);
        lane.mask = LANE_BIT(number);
        known_lanes.read(lane.known, PIECE(visit));
        writers.read(lane.writer, WRITER_INDEX(visit, number));
        lane.cells = 0;
        if (IS_WRITTEN(lane)) {
            ReadRow.apply(lane.index, window, lane.cells);
        }
    }
}

// Store the cells of the lane that has been read.
control WriteLane(in visit_t visit, inout replica_t replica) {
    apply {
        WRITE_ROW(replica.lane.index, replica.window, replica.lane.cells);
        known_lanes.write(PIECE(visit), replica.lane.known | replica.lane.mask);
        replica.has_written = true;
    }
}

// Keeping the sum of the lanes up to date makes a reading one register access.
control AddToReading(in visit_t visit) {
    apply {
        cells_t total;
        totals.read(total, PIECE(visit));
        totals.write(PIECE(visit), total + visit.amount);
        bit<64> tally;
        tallies.read(tally, (bit<32>)visit.state);
        tallies.write((bit<32>)visit.state, tally + (bit<64>)visit.amount);
    }
}

// Add the kind's amount to the lane that has been read, and to the reading.
control AddToLane(in visit_t visit, inout replica_t replica) {
    apply {
        if (visit.amount != 0) {
            replica.lane.cells = replica.lane.cells + visit.amount;
            WriteLane.apply(visit, replica);
            AddToReading.apply(visit);
        }
    }
}
