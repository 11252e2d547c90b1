// A switch that routes packets through replicas of network-wide states, and keeps its own replicas in sync.

#include <core.p4>
#include <v1model.p4>

#include "headers.p4"
#include "visit.p4"
#include "kinds.p4"  // made at compile time from the kinds folder: defines Kinds, which applies the control of a kind
#include "replica.p4"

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
const bit<32> ALARM_BYTES     = 40;
const bit<32> DATAGRAMS       = 4096;

const bit<48> ARP_ETHERNET_IPV4 = 0x000108000604;
const bit<16> ARP_REQUEST       = 1;
const bit<16> ARP_REPLY         = 2;
const bit<48> SWITCH_MAC        = 0x025034000001;

struct metadata_t {
    @field_list(1)
    bit<8>  alarm_state;
    bit<32> destination;
    bit<16> dst_port;
    bool    has_port;
    bit<4>  option_words;
    bool    again;  // the next step is another state of this switch
}

// A version has drained when as many of its packets have ended, by delivery or by a state's drop, as began.
counter(VERSIONS, CounterType.packets) began;
counter(VERSIONS, CounterType.packets) ended;

parser SwitchParser(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ethertype) {
            ETHERTYPE_DATA:    data;
            ETHERTYPE_IPV4:    ipv4;
            ETHERTYPE_SYNC:    sync;
            ETHERTYPE_CONTROL: ctrl;
            ETHERTYPE_ARP:     arp;
            default:           accept;
        }
    }

    state data {
        packet.extract(hdr.route);
        transition ipv4;
    }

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
        meta.dst_port = hdr.transport.dst_port;
        meta.has_port = true;
        transition accept;
    }

    state arp {
        packet.extract(hdr.arp);
        meta.destination = hdr.arp.target;
        transition accept;
    }

    state sync {
        packet.extract(hdr.route);
        packet.extract(hdr.value);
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

control SwitchIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    direct_counter(CounterType.packets) route_packets;
    direct_counter(CounterType.packets) port_route_packets;
    // By state, and by the hops that the packet had left.
    counter(MAX_STATES * MAX_STEPS, CounterType.packets) dropped;
    counter(MAX_STATES, CounterType.packets) alarms;
    // Since the last probe: the ports that have heard a neighbour's, and those that have reported a hello.
    register<bit<240>>(2) heard_ports;
    register<bit<8>>(1) unconfirmed_alarms;
    // What names a fragmented datagram, and the destination port of its first fragment.
    register<bit<113>>(DATAGRAMS) datagrams;

    bit<8> origin = FROM_UNKNOWN;
    bit<8> job = JOB_NONE;
    visit_t visit = {false, 0, 0, 0, 0, false, false, false, 0, 0, 0, 0, 0, 0, false, false};
    bit<8> unconfirmed = 0;
    bool portless = false;
    bool stray = false;

    action from_host() { origin = FROM_HOST; }
    action from_link() { origin = FROM_LINK; }

    table ports {
        key = { standard.ingress_port: exact @name("port"); }
        actions = { from_host; from_link; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 256;
    }

    action follow(bit<8> hops, bit<1024> steps) {
        hdr.route.setValid();
        hdr.route = {0, hops, steps};
    }

    // Between hosts that have further flows. A fragment whose port is unknown could slip past their states.
    action follow_shared(bit<8> hops, bit<1024> steps) {
        hdr.route.setValid();
        hdr.route = {0, hops, steps};
        stray = portless;
    }

    action sync_to(bit<8> hops, bit<1024> steps, bit<8> lane) {
        hdr.route.setValid();
        hdr.route = {0, hops, steps};
        hdr.value.setValid();
        hdr.value.lane = lane;
    }

    // For a flow that shares its hosts with another.
    table port_routes {
        key = {
            standard.ingress_port: exact @name("port");
            meta.destination:      exact @name("dst");
            meta.dst_port:         exact @name("dst_port");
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
        actions = { sync_to; @defaultonly NoAction; }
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
        } else if (standard.ingress_port == CPU_PORT || standard.ingress_port == TICK_PORT) {
            origin = FROM_LOCAL;
        } else {
            ports.apply();
        }

        // Admit the frame, and give it a route if it starts here.
        if (origin == FROM_LINK && hdr.route.isValid()) {
            if (standard.parser_error != error.NoError && !hdr.ipv4.isValid()) { exit; }
        } else if (origin == FROM_HOST) {
            // Hosts speak IPv4 and ARP. Whatever else they send, such as a forged route or sync frame, ends here.
            if (hdr.route.isValid() || !(hdr.ipv4.isValid() || hdr.arp.isValid())) { exit; }
            if (hdr.ipv4.isValid() && (hdr.ipv4.flags[0:0] == 1 || hdr.ipv4.fragment != 0)
                    && (hdr.ipv4.protocol == 6 || hdr.ipv4.protocol == 17)) {
                bit<97> name = standard.ingress_port ++ hdr.ipv4.src ++ hdr.ipv4.dst ++ hdr.ipv4.id ++ hdr.ipv4.protocol;
                bit<32> place;
                hash(place, HashAlgorithm.crc32, 32w0, {hdr.ipv4.src, hdr.ipv4.dst, hdr.ipv4.id}, DATAGRAMS);
                if (meta.has_port) { datagrams.write(place, name ++ meta.dst_port); }
                bit<113> first;
                datagrams.read(first, place);
                meta.dst_port = first[15:0];
                meta.has_port = first[112:16] == name;
                portless = !meta.has_port;
            }
            if (meta.has_port) { port_routes.apply(); }
            if (!hdr.route.isValid()) { routes.apply(); }
            if (!hdr.route.isValid() || stray) { exit; }
            if (hdr.arp.isValid()) {
                if (hdr.arp.format == ARP_ETHERNET_IPV4 && hdr.arp.operation == ARP_REQUEST) { answer_arp(); }
                exit;
            }
            hdr.ethernet.ethertype = ETHERTYPE_DATA;
            plan.apply();
            began.count((bit<32>)hdr.route.version);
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
            hdr.ethernet.ethertype = ETHERTYPE_SYNC;
            hdr.ctrl.setInvalid();
            hdr.tick.setInvalid();
        } else if (hdr.value.isValid()) {
            job = JOB_ANSWER;
            visit.state = hdr.value.state;
            visit.piece = hdr.value.piece;
            standard.egress_spec = standard.ingress_port;
        } else {
            if (hdr.ctrl.op == OP_SCHEDULE) { standard.egress_spec = TICK_PORT; }
            if (hdr.ctrl.op == OP_CONFIRM) @atomic {
                unconfirmed_alarms.read(unconfirmed, 0);
                unconfirmed_alarms.write(0, unconfirmed |-| 1);
            }
            exit;
        }

        // Apply a state, if that is the next step.
        if (job == JOB_NONE && hdr.route.steps[7:0] >= FIRST_STATE_STEP) {
            visit.state = hdr.route.steps[7:0] - FIRST_STATE_STEP;
            hdr.route.steps = hdr.route.steps >> 8;
            job = JOB_COUNT;
            if (hdr.value.isValid()) {
                job = JOB_MERGE;
                visit.piece = hdr.value.piece;
            }
        }
        if (job != JOB_NONE) {
            unconfirmed_alarms.read(unconfirmed, 0);
            visit.may_alarm = unconfirmed < MAX_UNCONFIRMED;
            Replica.apply(hdr, job, standard, visit);
            if (job == JOB_MERGE || job == JOB_ANSWER) { exit; }
            if (visit.alarm) {
                alarms.count((bit<32>)visit.state);
                if (visit.may_alarm) {
                    unconfirmed_alarms.write(0, unconfirmed + 1);
                    meta.alarm_state = visit.state;
                    clone_preserving_field_list(CloneType.I2E, ALARM_SESSION, 1);
                }
            }
            if (visit.drop) {
                // Without `pieces` the switch holds no such replica: that is a loss, not a state's decision.
                if (job == JOB_COUNT && visit.pieces != 0) {
                    dropped.count((bit<32>)visit.state * MAX_STEPS + (bit<32>)hdr.route.hops);
                    ended.count((bit<32>)hdr.route.version);
                }
                exit;
            }
        }

        // Take the next step.
        if (hdr.route.steps[7:0] >= FIRST_STATE_STEP) {
            meta.again = true;
            standard.egress_spec = CPU_PORT;
        } else if (hdr.route.hops != 0) {
            standard.egress_spec = (bit<9>)hdr.route.steps[7:0];
            hdr.route.steps = hdr.route.steps >> 8;
            hdr.route.hops = hdr.route.hops - 1;
        }
    }
}

control SwitchEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    // Frames put on switch-to-switch links, by port and class.
    counter((bit<32>)FIRST_STATE_STEP * CLASSES, CounterType.packets) sent;

    action deliver(bit<48> mac) {
        ended.count((bit<32>)hdr.route.version);
        hdr.route.setInvalid();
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
            hdr.route.setInvalid();
            hdr.ethernet.ethertype = ETHERTYPE_CONTROL;
            hdr.ctrl.setValid();
            hdr.ctrl = {OP_ALARM, 0};
            hdr.alarm.setValid();
            hdr.alarm.state = meta.alarm_state;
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
