// The counters that several stages share.

// By plan version. A version has drained when as many of its packets have ended, by delivery or by a drop, as began.
counter(VERSIONS, CounterType.packets) began;
counter(VERSIONS, CounterType.packets) ended;

// A row for each slot and each other cause, and in it a cell for each number of hops that the packet had left. The
// other causes have their sum at 0 hops.
counter((MAX_STATES + 2) * MAX_STEPS, CounterType.packets) dropped;

control CountDrop(in headers_t hdr, in bit<8> row) {
    apply {
        dropped.count((bit<32>)row * MAX_STEPS + (bit<32>)hdr.route.hops);
        ended.count((bit<32>)hdr.route.version);
    }
}
