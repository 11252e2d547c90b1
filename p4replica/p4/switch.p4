// A switch that routes packets through replicas of network-wide states, and keeps its own replicas in sync.

#include <core.p4>
#include <v1model.p4>

#include "headers.p4"
#include "visit.p4"
#include "kinds.p4"  // made at compile time from the kinds folder: defines Kinds, which applies the control of a kind
#include "replica.p4"
#include "policy.p4"

const bit<16> PROBE_GROUP   = 1;
const bit<32> ALARM_SESSION = 1;

// The counter `sent` has CLASSES cells a port.
const bit<32> CLASS_DATA    = 0;
const bit<32> CLASS_SYNC    = 1;
const bit<32> CLASS_CONTROL = 2;
const bit<32> CLASSES       = 3;

const bit<8> FROM_UNKNOWN = 0;
const bit<8> FROM_HOST    = 1;
const bit<8> FROM_LINK    = 2;
const bit<8> FROM_LOCAL   = 3;  // the controller or the ticker

// BMv2 stops forwarding when its controller stops reading, so only this many alarms may be on their way.
const bit<8>  MAX_UNCONFIRMED = 32;
const bit<32> ALARM_BYTES     = 42;
const bit<32> ALARM_PLACES    = 1024;
const bit<32> DATAGRAMS       = 4096;

const bit<48> ARP_ETHERNET_IPV4 = 0x000108000604;
const bit<16> ARP_REQUEST       = 1;
const bit<16> ARP_REPLY         = 2;
const bit<48> SWITCH_MAC        = 0x025034000001;

struct metadata_t {
    @field_list(1)
    bit<8>  alarm_state;
    @field_list(1)
    bit<16> alarm_line;
    @field_list(1)
    bit<48> arrived;
    bit<32> destination;
    service_t service;
    bool    has_port;
    bit<4>  option_words;
    bool    again;  // the packet needs another pass through this switch
}

// A version has drained when as many of its packets have ended, by delivery or by a state's drop, as began.
counter(VERSIONS, CounterType.packets) began;
counter(VERSIONS, CounterType.packets) ended;

parser SwitchParser(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ethertype) {
            ETHERTYPE_DATA:    route;
            ETHERTYPE_IPV4:    ipv4;
            ETHERTYPE_SYNC:    route;
            ETHERTYPE_CONTROL: ctrl;
            ETHERTYPE_ARP:     arp;
            default:           accept;
        }
    }

    state route {
        packet.extract(hdr.route);
        transition select(hdr.route.further) { 0: routed; default: steps1; }
    }
    state steps1 { packet.extract(hdr.steps1); transition select(hdr.route.further) { 1: routed; default: steps2; } }
    state steps2 { packet.extract(hdr.steps2); transition select(hdr.route.further) { 2: routed; default: steps3; } }
    state steps3 { packet.extract(hdr.steps3); transition routed; }
    state routed { transition select(hdr.ethernet.ethertype) { ETHERTYPE_DATA: ipv4; default: sync; } }

    state ipv4 {
        packet.extract(hdr.ipv4);
        meta.destination = hdr.ipv4.dst;
        transition select(hdr.ipv4.ihl, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (5, 0, 6):    transport;
            (5, 0, 17):   transport;
            (0..4, _, _): accept;
            (_, 0, 6):    options;
            (_, 0, 17):   options;
            default:      accept;
        }
    }

    state options {
        meta.option_words = hdr.ipv4.ihl - 5;
        transition select(meta.option_words[3:3]) { 1: options32; default: under32; }
    }
    state options32 { packet.extract(hdr.options32); transition under32; }
    state under32   { transition select(meta.option_words[2:2]) { 1: options16; default: under16; } }
    state options16 { packet.extract(hdr.options16); transition under16; }
    state under16   { transition select(meta.option_words[1:1]) { 1: options8; default: under8; } }
    state options8  { packet.extract(hdr.options8); transition under8; }
    state under8    { transition select(meta.option_words[0:0]) { 1: options4; default: transport; } }
    state options4  { packet.extract(hdr.options4); transition transport; }

    state transport {
        packet.extract(hdr.transport);
        meta.service.src_port = hdr.transport.src_port;
        meta.service.dst_port = hdr.transport.dst_port;
        meta.has_port = true;
        transition select(hdr.ipv4.protocol) { 6: tcp; default: accept; }
    }

    state tcp {
        packet.extract(hdr.tcp);
        meta.service.tcp_flags = hdr.tcp.flags;
        transition accept;
    }

    state arp {
        packet.extract(hdr.arp);
        meta.destination = hdr.arp.target;
        transition accept;
    }

    state sync {
        packet.extract(hdr.value);
        transition select(hdr.value.has_sum) { 0: accept; default: sum; }
    }

    state sum {
        packet.extract(hdr.sum);
        transition accept;
    }

    state ctrl {
        packet.extract(hdr.ctrl);
        transition select(hdr.ctrl.op) {
            OP_TICK:     tick;
            OP_PROBE:    probe;
            OP_HELLO:    probe;
            OP_SCHEDULE: accept;
            OP_CONFIRM:  accept;
            default:     request;
        }
    }

    state tick {
        packet.extract(hdr.tick);
        packet.extract(hdr.more_tick);
        transition accept;
    }

    state probe {
        packet.extract(hdr.probe);
        transition accept;
    }

    state request {
        packet.extract(hdr.answer);
        packet.extract(hdr.value);
        transition accept;
    }
}

#define POP_ROUTE() hdr.route.setInvalid(); hdr.steps1.setInvalid(); hdr.steps2.setInvalid(); hdr.steps3.setInvalid()
#define POP_STEP() \
    hdr.route.steps = hdr.route.steps >> 8; \
    if (hdr.steps1.isValid()) { \
        hdr.route.steps[95:88] = hdr.steps1.steps[7:0]; \
        hdr.steps1.steps = (hdr.steps2.isValid() ? hdr.steps2.steps[7:0] : 0) ++ hdr.steps1.steps[95:8]; \
        hdr.steps2.steps = (hdr.steps3.isValid() ? hdr.steps3.steps[7:0] : 0) ++ hdr.steps2.steps[287:8]; \
        hdr.steps3.steps = hdr.steps3.steps >> 8; \
    }

control SwitchIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    direct_counter(CounterType.packets) route_packets;
    direct_counter(CounterType.packets) port_route_packets;
    // By state or cause, and by the hops that the packet had left. A cause has its sum at 0 hops.
    counter((MAX_STATES + 2) * MAX_STEPS, CounterType.packets) dropped;
    counter(MAX_STATES, CounterType.packets) alarms;
    // Since the last probe: the ports that have heard a neighbour's, and those that have reported a hello.
    register<bit<240>>(2) heard_ports;
    register<bit<8>>(1) unconfirmed_alarms;
    // What names a fragmented datagram, and the service of its first fragment.
    register<bit<137>>(DATAGRAMS) datagrams;
    // The policy's latest alarms, each with the second in which it was sent.
    register<bit<108>>(ALARM_PLACES) alarms_sent;

    bit<8> origin = FROM_UNKNOWN;
    bit<8> job = JOB_NONE;
    visit_t visit = {false, 0, 0, 0, 0, false, false, false, 0, 0, 0, 0, 0, 0, false, false, 0, 0, 0, 0, false, 0};
    decision_t decision = {0, 0, 0};
    bit<8> unconfirmed = 0;
    bit<928> further = 0;  // the steps after the first 12
    bool portless = false;
    bool stray = false;
    bool forged = false;

    // What the policy asks of a state.
    bit<192> state_key = 0;
    bit<32> least = 0;
    bit<32> most = 0;
    bit<15> if_within = 0;

    action from_host(bit<32> address) {
        origin = FROM_HOST;
        forged = hdr.ipv4.src != address;
    }
    action from_link() { origin = FROM_LINK; }

    table ports {
        key = { standard.ingress_port: exact @name("port"); }
        actions = { from_host; from_link; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 256;
    }

#define PUSH_ROUTE(first_node) \
    hdr.route.setValid(); \
    hdr.route = {0, hops, 0, first_node, steps[95:0]}; \
    further = steps[1023:96]

    // The route names the policy, so that one write gives a flow a new policy and the chain that it needs.
    action follow(bit<7> hops, bit<1024> steps, bit<15> node) { PUSH_ROUTE(node); }

    // Between hosts that have further flows. A fragment whose port is unknown could slip past their states.
    action follow_shared(bit<7> hops, bit<1024> steps, bit<15> node) {
        PUSH_ROUTE(node);
        stray = portless;
    }

    action sync_to(bit<7> hops, bit<1024> steps, bit<8> lane) {
        PUSH_ROUTE(0);
        hdr.value.setValid();
        hdr.value.lane = lane;
    }

    action sync_along(bit<7> hops, bit<1024> steps, bit<8> lane, bit<64> tree, bit<8> row, bit<8> back) {
        sync_to(hops, steps, lane);
        hdr.value.has_sum = 1;
        hdr.sum = {tree, row, back, 0, 0};
    }

    // For a flow that has only some of the packets between its hosts.
    table port_routes {
        key = {
            standard.ingress_port: exact @name("port");
            meta.destination:      exact @name("dst");
            hdr.ipv4.protocol:     ternary @name("proto");
            meta.service.dst_port: ternary @name("dst_port");
            meta.service.src_port: ternary @name("src_port");
        }
        actions = { follow; @defaultonly NoAction; }
        const default_action = NoAction();
        counters = port_route_packets;
        size = 4096;
    }

    table routes {
        key = {
            standard.ingress_port: exact @name("port");
            meta.destination:      exact @name("dst");
        }
        actions = { follow; follow_shared; @defaultonly NoAction; }
        const default_action = NoAction();
        counters = route_packets;
        size = 4096;
    }

    table sync_routes {
        key = {
            hdr.tick.state: exact @name("state");
            hdr.tick.peer:  exact @name("peer");
        }
        actions = { sync_to; sync_along; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 1024;
    }

    // `scenario` is for the next controller, which can tell from it whether the running plan is for its own scenario.
    @noWarn("unused")
    action stamp(bit<8> version, bit<64> scenario) {
        hdr.route.version = version;
    }

    table plan {
        key = { hdr.route.isValid(): exact @name("routed"); }
        actions = { stamp; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 1;
    }

    // Each byte of `fields` picks src, dst, proto, sport, dport or nothing, by how far to shift these.
#define FIELD(n) (bit<32>)((hdr.ipv4.src ++ hdr.ipv4.dst ++ (bit<32>)hdr.ipv4.protocol \
    ++ (bit<32>)meta.service.src_port ++ (bit<32>)meta.service.dst_port) >> fields[n * 8 + 7:n * 8])
    action operate(bit<40> fields, bit<3> count, bit<1> adds_one, bit<1> adds_length, bit<32> low, bit<32> high,
                   bit<15> within, bit<15> outside) {
        job = JOB_COUNT;
        state_key = (bit<192>)(count ++ FIELD(4) ++ FIELD(3) ++ FIELD(2) ++ FIELD(1) ++ FIELD(0));
        visit.adds = (bit<16>)adds_one + (bit<16>)adds_length * hdr.ipv4.length;
        least = low;
        most = high;
        if_within = within;
        hdr.route.node = outside;
    }

    // A packet goes past a state of its chain for which it is not waiting.
    table operations {
        key = { hdr.route.node: exact @name("node"); visit.state: exact @name("state"); }
        actions = { operate; @defaultonly NoAction; }
        const default_action = NoAction();
        size = POLICY_ENTRIES;
    }

    action answer_arp() {
        hdr.ethernet = {hdr.arp.sender_mac, SWITCH_MAC, ETHERTYPE_ARP};
        hdr.arp.operation = ARP_REPLY;
        hdr.arp.target_mac = hdr.arp.sender_mac;
        hdr.arp.target = hdr.arp.sender;
        hdr.arp.sender_mac = SWITCH_MAC;
        hdr.arp.sender = meta.destination;
        hdr.route.setInvalid();
        standard.egress_spec = standard.ingress_port;
    }

    apply {
        // Dropped, unless something below finds it a way out.
        mark_to_drop(standard);

        if (standard.instance_type == RECIRCULATED) {
            origin = FROM_LINK;
        } else {
            meta.arrived = standard.ingress_global_timestamp;
            if (standard.ingress_port == CPU_PORT || standard.ingress_port == TICK_PORT) {
                origin = FROM_LOCAL;
            } else {
                ports.apply();
            }
        }

        // A fragment has the service of its datagram's first, wherever a route or a policy depends on that.
        if (hdr.ipv4.isValid() && (hdr.ipv4.flags[0:0] == 1 || hdr.ipv4.fragment != 0)
                && (hdr.ipv4.protocol == 6 || hdr.ipv4.protocol == 17)
                && ((origin == FROM_HOST && !hdr.route.isValid())
                    || (origin == FROM_LINK && hdr.route.isValid() && IS_PENDING(hdr.route.node)))) {
            bit<97> name = (forged ? standard.ingress_port + 1 : 0)
                ++ hdr.ipv4.src ++ hdr.ipv4.dst ++ hdr.ipv4.id ++ hdr.ipv4.protocol;
            bit<32> place;
            hash(place, HashAlgorithm.crc32, 32w0, {hdr.ipv4.src, hdr.ipv4.dst, hdr.ipv4.id}, DATAGRAMS);
            if (meta.has_port) {
                datagrams.write(place, name ++ meta.service.src_port ++ meta.service.dst_port ++ meta.service.tcp_flags);
            }
            bit<137> first;
            datagrams.read(first, place);
            meta.service = {first[39:24], first[23:8], first[7:0]};
            meta.has_port = first[136:40] == name;
            portless = !meta.has_port;
        }

        // Admit the frame, and give it a route if it starts here.
        if (origin == FROM_LINK && hdr.route.isValid()) {
            if (standard.parser_error != error.NoError && !hdr.ipv4.isValid()) { exit; }
            if (portless) { decision.drop = DROPPED_UNJUDGED; }
        } else if (origin == FROM_HOST) {
            // Hosts speak IPv4 and ARP. Whatever else they send, such as a forged route or sync frame, ends here.
            if (hdr.route.isValid() || !(hdr.ipv4.isValid() || hdr.arp.isValid())) { exit; }
            if (hdr.ipv4.isValid() && !portless) { port_routes.apply(); }
            if (!hdr.route.isValid()) { routes.apply(); }
            if (!hdr.route.isValid() || stray) { exit; }
            if (hdr.arp.isValid()) {
                if (hdr.arp.format == ARP_ETHERNET_IPV4 && hdr.arp.operation == ARP_REQUEST) { answer_arp(); }
                exit;
            }
            hdr.ethernet.ethertype = ETHERTYPE_DATA;
            plan.apply();
            began.count((bit<32>)hdr.route.version);
            if (hdr.route.node != 0) {
                // A receiver could read other ports or flags from a header that is cut short, or overlapped.
                bit<16> headers = (bit<16>)hdr.ipv4.ihl * 4;
                if (hdr.transport.isValid()) { headers = headers + (hdr.ipv4.protocol == 6 ? 16w20 : 16w8); }
                if (forged || portless || standard.parser_error != error.NoError || hdr.ipv4.ihl < 5
                        || hdr.ipv4.length < headers || (hdr.ipv4.protocol == 6 && hdr.ipv4.fragment == 1)) {
                    decision.drop = DROPPED_UNJUDGED;
                }
            }
        } else if (hdr.probe.isValid()) {
            bit<240> heard;
            bit<240> port = (bit<240>)1 << (bit<8>)standard.ingress_port;
            @atomic {
                heard_ports.read(heard, 0);
                if (origin == FROM_LOCAL) {
                    hdr.probe.ports = heard;
                    heard_ports.write(0, 0);
                    heard_ports.write(1, 0);
                    unconfirmed_alarms.write(0, 0);
                    standard.mcast_grp = PROBE_GROUP;
                } else {
                    heard_ports.write(0, heard | port);
                    heard_ports.read(heard, 1);
                    // Once for each probe, since this switch's controller may have stopped reading.
                    if (hdr.ctrl.op == OP_HELLO && (heard & port) == 0) {
                        heard_ports.write(1, heard | port);
                        hdr.ctrl.op = OP_HEARD;
                        hdr.probe.heard_port = (bit<16>)standard.ingress_port;
                        standard.egress_spec = CPU_PORT;
                    }
                }
            }
            exit;
        } else if (origin != FROM_LOCAL || !hdr.ctrl.isValid()) {
            exit;
        } else if (hdr.tick.isValid()) {
            if (!sync_routes.apply().hit) { exit; }
            job = JOB_SEND;
            visit.state = hdr.tick.state;
            visit.piece = hdr.tick.piece;
            if (hdr.more_tick.isValid()) {
                visit.page = hdr.more_tick.page;
            } else {
                hdr.more_tick = {0, 0, 0};
                hdr.value.has_sum = 0;
                hdr.sum.setInvalid();
            }
            hdr.ethernet.ethertype = ETHERTYPE_SYNC;
        } else if (hdr.value.isValid()) {
            job = JOB_ANSWER;
            visit.state = hdr.value.state;
            GO_TO_PIECE(visit, hdr.value.piece);
            standard.egress_spec = standard.ingress_port;
        } else {
            if (hdr.ctrl.op == OP_SCHEDULE) { standard.egress_spec = TICK_PORT; }
            if (hdr.ctrl.op == OP_CONFIRM) @atomic {
                unconfirmed_alarms.read(unconfirmed, 0);
                unconfirmed_alarms.write(0, unconfirmed |-| 1);
            }
            exit;
        }

        // A new route gets as many further headers as its steps need.
        if (further != 0) {
            hdr.steps1 = {further[95:0]};
            hdr.route.further = 1;
            if (further[927:96] != 0) {
                hdr.steps2 = {further[383:96]};
                hdr.route.further = 2;
            }
            if (further[927:384] != 0) {
                hdr.steps3 = {further[927:384]};
                hdr.route.further = 3;
            }
        }

        // Apply a state, if that is the next step.
        if (job == JOB_NONE && hdr.route.steps[7:0] >= FIRST_STATE_STEP && decision.drop == 0) {
            visit.state = hdr.route.steps[7:0] - FIRST_STATE_STEP;
            if (hdr.value.isValid()) {
                job = JOB_MERGE;
                GO_TO_PIECE(visit, hdr.value.piece);
            } else if (hdr.route.node == 0) {
                job = JOB_COUNT;
            } else {
                operations.apply();
            }
        }
        if (job != JOB_NONE) {
            unconfirmed_alarms.read(unconfirmed, 0);
            visit.may_alarm = unconfirmed < MAX_UNCONFIRMED;
            Replica.apply(hdr, job, state_key, meta.arrived, standard.instance_type != RECIRCULATED, visit);
            if (job == JOB_MERGE || job == JOB_ANSWER) { exit; }
            hdr.ctrl.setInvalid();
            hdr.tick.setInvalid();
            hdr.more_tick.setInvalid();
            if (visit.alarm) {
                alarms.count((bit<32>)visit.state);
                if (visit.may_alarm) {
                    unconfirmed_alarms.write(0, unconfirmed + 1);
                    meta.alarm_state = visit.state;
                    meta.alarm_line = 0;
                    clone_preserving_field_list(CloneType.I2E, ALARM_SESSION, 1);
                }
            }
            if (visit.drop) {
                // Without a `width` the switch holds no such replica: that is a loss, not a state's decision.
                if (job == JOB_COUNT && visit.width != 0) {
                    dropped.count((bit<32>)visit.state * MAX_STEPS + (bit<32>)hdr.route.hops);
                    ended.count((bit<32>)hdr.route.version);
                }
                exit;
            }
            if (if_within != 0 && least <= visit.reading && visit.reading <= most) { hdr.route.node = if_within; }
        }

        // Go on in the policy. One pass can send only one alarm.
        if (hdr.route.node != 0) {
            if (IS_DECIDING(hdr.route.node) && decision.drop == 0 && !visit.alarm) {
                Decide.apply(hdr, meta.service, decision);
            }
            if (decision.alarm != 0) {
                bit<108> alarm = meta.arrived[47:20] ++ decision.alarm ++ hdr.ipv4.src ++ hdr.ipv4.dst;
                bit<108> last;
                bit<32> kept_at;
                hash(kept_at, HashAlgorithm.crc32, 32w0, {decision.alarm, hdr.ipv4.src, hdr.ipv4.dst}, ALARM_PLACES);
                alarms_sent.read(last, kept_at);
                unconfirmed_alarms.read(unconfirmed, 0);
                if (last != alarm && unconfirmed < MAX_UNCONFIRMED) {
                    alarms_sent.write(kept_at, alarm);
                    unconfirmed_alarms.write(0, unconfirmed + 1);
                    meta.alarm_line = decision.alarm;
                    clone_preserving_field_list(CloneType.I2E, ALARM_SESSION, 1);
                }
            }
            meta.again = IS_DECIDING(hdr.route.node);
        }

        // Take the next step.
        if (hdr.route.steps[7:0] >= FIRST_STATE_STEP && hdr.route.steps[7:0] != decision.awaited && !meta.again) {
            POP_STEP();
        }
        if (hdr.route.node != 0) {
            // No packet reaches a host while it waits for a state.
            if (IS_PENDING(hdr.route.node) && !meta.again && hdr.route.hops == 1 && decision.drop == 0
                    && hdr.route.steps[7:0] < FIRST_STATE_STEP) {
                decision.drop = DROPPED_UNJUDGED;
            }
            if (decision.drop != 0) {
                dropped.count((bit<32>)decision.drop * MAX_STEPS + (bit<32>)hdr.route.hops);
                dropped.count((bit<32>)decision.drop * MAX_STEPS);
                ended.count((bit<32>)hdr.route.version);
                exit;
            }
        }
        if (meta.again || hdr.route.steps[7:0] >= FIRST_STATE_STEP) {
            meta.again = true;
            standard.egress_spec = CPU_PORT;
        } else if (hdr.route.hops != 0) {
            standard.egress_spec = (bit<9>)hdr.route.steps[7:0];
            POP_STEP();
            hdr.route.hops = hdr.route.hops - 1;
        }
    }
}

control SwitchEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    // Frames put on switch-to-switch links, by port and class.
    counter((bit<32>)FIRST_STATE_STEP * CLASSES, CounterType.packets) sent;

    action deliver(bit<48> mac) {
        ended.count((bit<32>)hdr.route.version);
        POP_ROUTE();
        hdr.ethernet = {mac, SWITCH_MAC, ETHERTYPE_IPV4};
    }

    table hosts {
        key = { standard.egress_port: exact @name("port"); }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 256;
    }

    apply {
        bit<32> first = (bit<32>)standard.egress_port * CLASSES;
        if (standard.instance_type == INGRESS_CLONE) {
            POP_ROUTE();
            hdr.ethernet.ethertype = ETHERTYPE_CONTROL;
            hdr.ctrl.setValid();
            hdr.ctrl = {OP_ALARM, 0};
            hdr.alarm.setValid();
            hdr.alarm = {meta.alarm_state, meta.alarm_line};
            truncate(ALARM_BYTES);
        } else if (meta.again) {
            // One pass applies one state, so the kinds appear in the program once, however long a chain is.
            recirculate_preserving_field_list(1);
        } else if (hdr.ipv4.isValid()) {
            if (!hosts.apply().hit) { sent.count(first + CLASS_DATA); }
        } else if (hdr.route.isValid()) {
            sent.count(first + CLASS_SYNC);
        } else if (hdr.probe.isValid() && standard.egress_port != CPU_PORT) {
            hdr.probe.sent_port = (bit<16>)standard.egress_port;
            sent.count(first + CLASS_CONTROL);
        }
    }
}

control SwitchDeparser(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

// No IPv4 field is ever changed, so there is no checksum to check or mend.
control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

// The version is that of the register ops. A controller reads the counts out of any earlier one before it loads this.
@pkginfo(name="p4replica", version="2")
V1Switch(SwitchParser(), NoChecksum(), SwitchIngress(), SwitchEgress(), NoChecksum(), SwitchDeparser()) main;
