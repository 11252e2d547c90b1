// Tell from its port whether a frame comes from a host, from another switch, or from the controller or the ticker.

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
                ports.apply();
            }
        }
    }
}
