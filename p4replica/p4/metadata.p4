// What the stages know of a frame beside its headers. Every field starts at 0 in each pass through the switch.

// Where a frame came from.
const bit<8> FROM_UNKNOWN = 0;
const bit<8> FROM_HOST    = 1;
const bit<8> FROM_LINK    = 2;
const bit<8> FROM_LOCAL   = 3;  // the controller or the ticker

// The fields of a list stay with a frame that is recirculated or cloned.
const bit<8> KEPT          = 1;
const bit<8> WRITE_THROUGH = 2;

// What the policy has decided in this pass.
struct decision_t {
    bit<8>  awaited;  // the step of the state that the packet needs next, or 0
    bit<16> alarm;    // the line of an alarm(), or 0
    bit<8>  drop;     // the row of `dropped` that counts it, or 0
}

// The policy's test of a state's reading, which passes if `factor * reading + offset`, modulo 2^64, is at most `span`.
struct test_t {
    bit<64> factor;
    bit<64> offset;
    bit<64> span;
    bit<32> keeping;         // all ones if the packet is to keep the reading, and otherwise 0
    bit<15> node_if_within;  // 0 if the policy tests nothing
}

struct metadata_t {
    @field_list(KEPT)
    bit<8>     alarm_state;
    @field_list(KEPT)
    bit<16>    alarm_line;
    @field_list(KEPT)
    bit<48>    arrived;        // the target's timestamp of the frame's first pass

    // The piece that a packet has changed, for the clones that write it through. They are sync frames if it has a writer.
    @field_list(WRITE_THROUGH)
    bit<8>     changed_state;
    @field_list(WRITE_THROUGH)
    bit<15>    changed_piece;
    @field_list(WRITE_THROUGH)
    bit<64>    changed_writer;
    @field_list(WRITE_THROUGH)
    cells_t    changed_cells;

    // From the parser.
    bit<32>    destination;    // of an IPv4 packet or an ARP request; `FindOwners` makes it its owner's own address
    service_t  service;
    bool       has_port;
    bit<8>     icmp_type;
    bit<4>     option_words;
    bit<16>    payload_bytes;  // of an ICMP packet

    // From the ingress.
    bit<8>     origin;
    bool       forged;         // the host on this port does not own the source address
    bool       portless;       // it is a fragment, and its datagram's ports are unknown
    bit<928>   further_steps;  // those of a new route that its first header has no room for
    bool       again;          // the packet needs another pass through this switch
    bool       is_cloned;      // a pass can make only one clone
    bit<32>    write_through;  // the clone session that leads to the replica's peers, or 0
    decision_t decision;
    test_t     test;
    task_t     task;
    visit_t    visit;
    replica_t  replica;
}
