// The kind has seen a host's packet, and has chosen a piece and an amount. Add that to the replica's own lane.

control CountPacket(inout visit_t visit, inout replica_t replica) {
    apply {
        ReadLane.apply(visit, replica.own.lane, replica.window, replica.lane);
        if (IS_OWN_LANE(replica) && replica.applies_kind) {
            AddToLane.apply(visit, replica);
        } else {
            // No packet may pass a state without being counted, and this switch is no replica or its lane is sealed.
            visit.width = 0;
            visit.drop = true;
        }
    }
}
