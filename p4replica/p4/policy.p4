// A policy, as table entries. A packet's route header carries the node of the decision diagram that it has reached:
//
//     bank (4 bits) | number (10 bits) | deciding (1 bit)
//
// The bank names the policy, so that two can run at once, and is 0 without one. At a deciding node, one lookup takes the
// packet past any tests of its fields. At the others it waits for a state, or with number 0 is through.

const bit<32> POLICY_ENTRIES = 4096;  // of each table
const bit<32> MAX_TESTS      = 256;
const bit<32> FLAG_TESTS     = 5;     // the first tests: fin, syn, rst, ack, and whether it is a fragment
const bit<32> NODE_BITS      = 11;
const bit<32> POLICY_IDS          = 16;

typedef bit<(MAX_TESTS)> tests_t;

#define IS_PENDING(node) (node[10:0] != 0)
#define IS_DECIDING(node) (node[0:0] == 1)

struct decision_t {
    bit<8>  awaited;  // the step of the state that the packet needs next, or 0
    bit<16> alarm;    // the line of an alarm(), or 0
    bit<8>  drop;     // the row of `dropped` that counts it, or 0
}

control Decide(inout headers_t hdr, in service_t service, inout decision_t decision) {
    direct_counter(CounterType.packets) decision_packets;

    bit<4> bank = hdr.route.node[14:11];
    // A bit for each test that the packet passes.
    tests_t tests = (tests_t)((hdr.ipv4.flags[0:0] == 1 || hdr.ipv4.fragment != 0 ? 1w1 : 1w0)
        ++ service.tcp_flags[4:4] ++ service.tcp_flags[2:0]);

    action passes(tests_t these) { tests = tests | these; }

#define TESTS_OF(called, field) \
    table called { \
        key = { bank: exact @name("bank"); field: lpm @name("value"); } \
        actions = { passes; @defaultonly NoAction; } \
        const default_action = NoAction(); \
        size = POLICY_ENTRIES; \
    }
    TESTS_OF(src_tests, hdr.ipv4.src)
    TESTS_OF(dst_tests, hdr.ipv4.dst)
    TESTS_OF(proto_tests, hdr.ipv4.protocol)
    TESTS_OF(sport_tests, service.src_port)
    TESTS_OF(dport_tests, service.dst_port)
    TESTS_OF(length_tests, hdr.ipv4.length)
#undef TESTS_OF

    action go(bit<15> node, bit<8> awaited, bit<16> alarm, bit<8> drop) {
        hdr.route.node = node;
        decision = {awaited, alarm, drop};
    }

    // For the next controller, at a bank's node 0: which policy the bank holds.
    @noWarn("unused")
    action label(bit<64> policy) { }

    action refuse() { decision.drop = DROPPED_UNJUDGED; }

    table decisions {
        key = { hdr.route.node: exact @name("node"); tests: ternary @name("tests"); }
        actions = { go; label; @defaultonly refuse; }
        const default_action = refuse();
        counters = decision_packets;
        size = POLICY_ENTRIES;
    }

    apply {
        src_tests.apply();
        dst_tests.apply();
        proto_tests.apply();
        sport_tests.apply();
        dport_tests.apply();
        length_tests.apply();
        decisions.apply();
    }
}
