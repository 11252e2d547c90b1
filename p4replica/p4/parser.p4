// From bytes to headers, and back.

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

    state steps1 {
        packet.extract(hdr.steps1);
        transition select(hdr.route.further) { 1: routed; default: steps2; }
    }

    state steps2 {
        packet.extract(hdr.steps2);
        transition select(hdr.route.further) { 2: routed; default: steps3; }
    }

    state steps3 {
        packet.extract(hdr.steps3);
        transition routed;
    }

    state routed {
        transition select(hdr.ethernet.ethertype) { ETHERTYPE_DATA: ipv4; default: sync; }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        meta.destination = hdr.ipv4.dst;
        transition select(hdr.ipv4.ihl, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (5, 0, PROTOCOL_TCP):  transport;
            (5, 0, PROTOCOL_UDP):  transport;
            (0..4, _, _):          accept;
            (_, 0, PROTOCOL_TCP):  options;
            (_, 0, PROTOCOL_UDP):  options;
            (_, 0, PROTOCOL_ICMP): icmp_unless_empty;
            default:               accept;
        }
    }

    // Whatever follows an empty packet is the frame's padding.
    state icmp_unless_empty {
        meta.payload_bytes = hdr.ipv4.length - ((bit<16>)hdr.ipv4.ihl << 2);
        transition select(meta.payload_bytes) { 0: accept; default: options; }
    }

    // Each bit of the number of option words stands for a header of that size.
    state options {
        meta.option_words = hdr.ipv4.ihl - 5;
        transition select(meta.option_words) { 8 &&& 8: options32; default: under32; }
    }
    state options32 { packet.extract(hdr.options32); transition under32; }
    state under32   { transition select(meta.option_words) { 4 &&& 4: options16; default: under16; } }
    state options16 { packet.extract(hdr.options16); transition under16; }
    state under16   { transition select(meta.option_words) { 2 &&& 2: options8; default: under8; } }
    state options8  { packet.extract(hdr.options8); transition under8; }
    state under8    { transition select(meta.option_words) { 1 &&& 1: options4; default: payload; } }
    state options4  { packet.extract(hdr.options4); transition payload; }
    state payload   { transition select(hdr.ipv4.protocol) { PROTOCOL_ICMP: icmp; default: transport; } }

    state icmp {
        packet.extract(hdr.icmp);
        meta.icmp_type = hdr.icmp.type;
        transition accept;
    }

    state transport {
        packet.extract(hdr.transport);
        meta.service.src_port = hdr.transport.src_port;
        meta.service.dst_port = hdr.transport.dst_port;
        meta.has_port = true;
        transition select(hdr.ipv4.protocol) { PROTOCOL_TCP: tcp; default: accept; }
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

control SwitchDeparser(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

// No IPv4 field is ever changed, so there is no checksum to check or mend.
control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}
