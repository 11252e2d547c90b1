// All slots share the registers that hold pieces, rows and notes. The controller gives each slot a *region* of them, as
// large as its state needs. It also sets the sizes of those registers when it loads the program.

typedef bit<160> region_t;
register<region_t>(MAX_STATES + 1) regions;
#define REGION_RING_MASK   159:136  // one less than the length of the slot's lists of changes
#define REGION_SHAPE       135:112  // the numbers of rows and of notes, which only the controller reads
#define REGION_FIRST_NOTE  111:80
#define REGION_FIRST_ROW   79:48
#define REGION_FIRST_PIECE 47:16
#define REGION_WIDTH       15:0     // in pieces

control FindRegion(inout visit_t visit, inout replica_t replica) {
    apply {
        region_t region;
        regions.read(region, (bit<32>)visit.state);
        visit.first_piece = region[REGION_FIRST_PIECE];
        visit.first_note = region[REGION_FIRST_NOTE];
        visit.first_row = region[REGION_FIRST_ROW];
        visit.width = region[REGION_WIDTH];
        replica.ring_mask = region[REGION_RING_MASK];
    }
}

// A stale frame may name a piece that its slot does not have. It works on the registers' first cells, which are in no
// region. The slot behind the last is the controller's, and has the notes that follow the first.
control UseSpareCells(inout visit_t visit) {
    apply {
        GO_TO_PIECE(visit, 16w0);
        visit.first_piece = 0;
        visit.first_row = 0;
        visit.width = visit.state == (bit<8>)MAX_STATES ? 16w1 : 0;
        visit.first_note = (bit<32>)visit.width;
    }
}
