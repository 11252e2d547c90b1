// A policy, as table entries. A packet's route header carries the node of the decision diagram that it has reached.
//
// At a deciding node, one lookup takes the packet past any tests of its fields. At the other nodes it waits for a
// state, or it is through. The node also names its policy, so that two can run at once.

#define NODE_POLICY_ID 14:11  // 0 without a policy
#define NODE_NUMBER    10:0   // 0 once the packet is through
#define NODE_DECIDING  0:0    // the lowest bit of the number

const bit<15> NO_POLICY  = 0;
const bit<32> NODE_BITS  = 11;
const bit<32> POLICY_IDS = 16;

#define IS_PENDING(node)  (node[NODE_NUMBER] != 0)
#define IS_DECIDING(node) (node[NODE_DECIDING] == 1)

const bit<32> POLICY_ENTRIES = 4096;  // of each table
const bit<32> MAX_TESTS      = 256;
const bit<32> FLAG_TESTS     = 5;     // the first tests: fin, syn, rst, ack, and whether it is a fragment

// BMv2 sets memory aside for every entry that a table may have. No policy has more than these, and a table holds two.
const bit<32> BYTE_PREFIXES   = 512;
const bit<32> OPERATION_NODES = 1024;  // the even numbers

// A bit for each test of a field that the packet passes.
typedef bit<(MAX_TESTS)> tests_t;

// Make all tests of the packet's fields, and look up where they lead from its node.
control Decide(inout headers_t hdr, inout metadata_t meta) {
    direct_counter(CounterType.packets) decision_packets;

    bit<4> policy_id = hdr.route.node[NODE_POLICY_ID];
    bit<1> is_fragment = IS_FRAGMENT(hdr.ipv4) ? 1w1 : 1w0;
    bit<8> flags = meta.service.tcp_flags;
    tests_t tests = (tests_t)(is_fragment ++ flags[TCP_ACK] ++ flags[TCP_RST_SYN_FIN]);

    action passes(tests_t these) {
        tests = tests | these;
    }

    // Few policies test the TTL, the DSCP or the ICMP type. Only those have this action, and pay for the three lookups.
    action passes_and_asks_more(tests_t these) {
        tests = tests | these;
    }

#define TESTS_OF(table_name, field, entries) \
    table table_name { \
        key = { policy_id: exact @name("policy_id"); field: lpm @name("value"); } \
        actions = { passes; @defaultonly NoAction; } \
        const default_action = NoAction(); \
        size = entries; \
    }
    TESTS_OF(src_tests, hdr.ipv4.src, POLICY_ENTRIES)
    TESTS_OF(dst_tests, hdr.ipv4.dst, POLICY_ENTRIES)
    TESTS_OF(sport_tests, meta.service.src_port, POLICY_ENTRIES)
    TESTS_OF(dport_tests, meta.service.dst_port, POLICY_ENTRIES)
    TESTS_OF(length_tests, hdr.ipv4.length, POLICY_ENTRIES)
    TESTS_OF(ttl_tests, hdr.ipv4.ttl, 2 * BYTE_PREFIXES)
    TESTS_OF(dscp_tests, hdr.ipv4.tos, 2 * BYTE_PREFIXES)  // BMv2 matches prefixes only in whole bytes
    TESTS_OF(icmp_type_tests, meta.icmp_type, 2 * BYTE_PREFIXES)
#undef TESTS_OF

    table proto_tests {
        key = { policy_id: exact @name("policy_id"); hdr.ipv4.protocol: lpm @name("value"); }
        actions = { passes; passes_and_asks_more; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 2 * BYTE_PREFIXES;
    }

    action go(bit<15> node, bit<8> awaited, bit<16> alarm, bit<8> drop) {
        hdr.route.node = node;
        meta.decision = {awaited, alarm, drop};
    }

    // No packet takes this. It stands at node 0 of a policy id, and tells the next controller which policy that is.
    @noWarn("unused")
    action label(bit<64> policy) { }

    action refuse() {
        meta.decision.drop = DROPPED_UNJUDGED;
    }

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
        switch (proto_tests.apply().action_run) {
            passes_and_asks_more: {
                ttl_tests.apply();
                dscp_tests.apply();
                icmp_type_tests.apply();
            }
        }
        sport_tests.apply();
        dport_tests.apply();
        length_tests.apply();
        decisions.apply();
    }
}

control AdvancePolicy(inout headers_t hdr, inout metadata_t meta) {
    apply {
        if (hdr.route.node != NO_POLICY) {
            // An alarm needs a clone, so after a state has made one the policy waits for the next pass.
            if (IS_DECIDING(hdr.route.node) && meta.decision.drop == 0 && !meta.is_cloned) {
                Decide.apply(hdr, meta);
            }
            if (meta.decision.alarm != 0) {
                RaisePolicyAlarm.apply(hdr, meta);
            }
            meta.again = IS_DECIDING(hdr.route.node);
        }
    }
}
