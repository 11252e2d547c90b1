// Put one piece of the replica's own lane into a sync frame.

#define WRITER_IN_FRAMES(own) (own.life != 0 ? own.life : own.writer)

control FillSyncFrame(inout headers_t hdr, inout visit_t visit, inout replica_t replica) {
    apply {
        ReadLane.apply(visit, replica.own.lane, replica.window, replica.lane);
        hdr.value.state = visit.state;
        hdr.value.piece = (bit<15>)(visit.page ++ visit.piece);
        hdr.value.writer = WRITER_IN_FRAMES(replica.own);
        hdr.value.cells = replica.lane.cells;
        visit.drop = !IS_OWN_LANE(replica);
        if (hdr.sum.isValid()) {
            FillSum.apply(hdr, visit, replica);
        }
        if (HAS_WINDOWS(replica.window)) {
            AddWindow.apply(hdr.value.cells, replica.window);
            if (hdr.sum.isValid()) {
                AddWindow.apply(hdr.sum.cells, replica.window);
            }
        }
    }
}
