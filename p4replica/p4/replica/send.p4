// Put one piece of the replica's own lane into a sync frame.

control FillSyncFrame(inout headers_t hdr, inout visit_t visit, inout replica_t replica) {
    apply {
        if (replica.own.keyed == 1 && hdr.more_tick.strict == 0) {
            ChoosePiece.apply(visit, hdr.tick.peer, replica.own.pieces);
        }
        FindLane.apply(visit, replica.own.lane, replica.lane);
        hdr.value.state = visit.state;
        hdr.value.piece = (bit<15>)(visit.page ++ visit.piece);
        hdr.value.writer = replica.own.life != 0 ? replica.own.life : replica.own.writer;
        hdr.value.cells = replica.lane.cells;
        visit.drop = !IS_OWN_LANE(replica);
        if (hdr.sum.isValid()) {
            FillSum.apply(hdr, visit);
        }
    }
}
