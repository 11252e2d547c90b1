// Tell from its port whether a frame comes from a host, from another switch, or from the controller or the ticker.
// Of a host's packet, also find who owns its addresses.

// An address is owned by the host that has it, else by the one with the longest prefix that holds it. These tables have
// the prefixes behind hosts, and the hosts' own addresses only where they lie in another's prefix.
control FindOwners(in headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    action source_is_behind(bit<9> port) {
        meta.forged = meta.forged && standard.ingress_port != port;
    }

    // For what a host of another switch owns, inside a prefix of one of ours.
    action source_is_elsewhere() { }

    table source_owners {
        key = { hdr.ipv4.src: lpm @name("src"); }
        actions = { source_is_behind; source_is_elsewhere; @defaultonly NoAction; }
        const default_action = NoAction();
        size = MAX_PREFIXES;
    }

    action route_as(bit<32> address) {
        meta.destination = address;
    }

    table destination_owners {
        key = { meta.destination: lpm @name("dst"); }
        actions = { route_as; @defaultonly NoAction; }
        const default_action = NoAction();
        size = MAX_PREFIXES;
    }

    apply {
        source_owners.apply();
        destination_owners.apply();
    }
}

control FindOrigin(in headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    action from_host(bit<32> address) {
        meta.origin = FROM_HOST;
        meta.forged = hdr.ipv4.src != address;
    }

    action from_link() {
        meta.origin = FROM_LINK;
    }

    table ports {
        key = { standard.ingress_port: exact @name("port"); }
        actions = { from_host; from_link; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 256;
    }

    apply {
        if (standard.instance_type == RECIRCULATED) {
            meta.origin = FROM_LINK;
        } else {
            meta.arrived = standard.ingress_global_timestamp;
            if (standard.ingress_port == CPU_PORT || standard.ingress_port == TICK_PORT) {
                meta.origin = FROM_LOCAL;
            } else {
                // A table chooses what follows it by its action at no cost, so a packet in transit pays nothing here.
                switch (ports.apply().action_run) {
                    from_host: { FindOwners.apply(hdr, meta, standard); }
                }
            }
        }
    }
}
