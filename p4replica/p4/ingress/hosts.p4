// A host's packet gets its route here, at its first switch. Hosts speak IPv4 and ARP. Whatever else they send, such as
// a forged route or sync frame, is dropped.

const bit<48> ARP_ETHERNET_IPV4 = 0x000108000604;
const bit<16> ARP_REQUEST       = 1;
const bit<16> ARP_REPLY         = 2;

const bit<16> TCP_HEADER_BYTES = 20;
const bit<16> UDP_HEADER_BYTES = 8;

// Push the route to the owner of the packet's destination, or drop the packet if there is none.
control FindRoute(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    direct_counter(CounterType.packets) route_packets;
    direct_counter(CounterType.packets) port_route_packets;

    bool flow_is_unknown = false;

    // The route names the policy, so that one write gives a flow a new policy and the chain that it needs.
    action follow(bit<7> hops, walk_t steps, bit<15> node) {
        PUSH_ROUTE(hdr, meta, hops, steps, node);
    }

    // For hosts that have further flows between them. A fragment whose port is unknown could slip past their states.
    action follow_shared(bit<7> hops, walk_t steps, bit<15> node) {
        PUSH_ROUTE(hdr, meta, hops, steps, node);
        flow_is_unknown = meta.portless;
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

    apply {
        if (!meta.portless) {
            port_routes.apply();
        }
        if (!hdr.route.isValid()) {
            routes.apply();
        }
        if (!hdr.route.isValid() || flow_is_unknown) {
            exit;
        }
    }
}

// The switch answers for every address that is not on the asker's side of the port, so a host may have any subnet and
// any gateway. It leaves alone a host that checks whether its own address is free, or announces it.
control AnswerArp(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t standard) {
    bool is_on_own_side = false;

    action answer_only(bit<32> gateway) {
        is_on_own_side = hdr.arp.target != gateway;
    }

    // It matches where a host with prefixes behind it owns the address that is asked for.
    table gateways {
        key = {
            standard.ingress_port: exact @name("port");
            meta.destination:      exact @name("dst");
        }
        actions = { answer_only; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 256;
    }

    apply {
        gateways.apply();
        bit<32> target = hdr.arp.target;
        bool is_request = hdr.arp.format == ARP_ETHERNET_IPV4 && hdr.arp.operation == ARP_REQUEST;
        if (is_request && hdr.arp.sender != 0 && hdr.arp.sender != target && !is_on_own_side) {
            hdr.ethernet = {hdr.arp.sender_mac, SWITCH_MAC, ETHERTYPE_ARP};
            hdr.arp.operation = ARP_REPLY;
            hdr.arp.target_mac = hdr.arp.sender_mac;
            hdr.arp.target = hdr.arp.sender;
            hdr.arp.sender_mac = SWITCH_MAC;
            hdr.arp.sender = target;
            standard.egress_spec = standard.ingress_port;
        }
    }
}

// Under a policy, refuse a packet in which the receiver could read another source, ports or flags than the switch does.
control RefuseIfAmbiguous(in headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    apply {
        bit<16> header_bytes = (bit<16>)hdr.ipv4.ihl * 4;
        if (hdr.transport.isValid()) {
            header_bytes = header_bytes + (hdr.ipv4.protocol == PROTOCOL_TCP ? TCP_HEADER_BYTES : UDP_HEADER_BYTES);
        }
        // An ICMP message that ends before its type has the type 0.
        bool ends_early = standard.parser_error != error.NoError && hdr.ipv4.protocol != PROTOCOL_ICMP;
        bool is_cut_short = ends_early || hdr.ipv4.ihl < 5 || hdr.ipv4.length < header_bytes;
        bool overwrites_flags = hdr.ipv4.protocol == PROTOCOL_TCP && hdr.ipv4.fragment == 1;
        if (meta.forged || meta.portless || is_cut_short || overwrites_flags) {
            meta.decision.drop = DROPPED_UNJUDGED;
        }
    }
}

control AdmitFromHost(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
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

    apply {
        if (hdr.route.isValid() || !hdr.ipv4.isValid()) {
            if (hdr.arp.isValid()) {
                AnswerArp.apply(hdr, meta, standard);
            }
            exit;
        }
        FindRoute.apply(hdr, meta, standard);
        hdr.ethernet.ethertype = ETHERTYPE_DATA;
        plan.apply();
        began.count((bit<32>)hdr.route.version);
        if (hdr.route.node != NO_POLICY) {
            RefuseIfAmbiguous.apply(hdr, meta, standard);
        }
    }
}
