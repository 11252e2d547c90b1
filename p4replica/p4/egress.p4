// What happens to a frame on its way out: a clone gets its headers, a host's packet loses its route, and all else is
// counted.

// The counter `sent` has CLASSES cells for each port.
const bit<32> CLASS_DATA    = 0;
const bit<32> CLASS_SYNC    = 1;
const bit<32> CLASS_CONTROL = 2;
const bit<32> CLASSES       = 3;
#define CELL_OF(class) ((bit<32>)standard.egress_port * CLASSES + class)

control SwitchEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    // Frames put on switch-to-switch links, by port and class.
    counter((bit<32>)FIRST_STATE_STEP * CLASSES, CounterType.packets) sent;

    action deliver(bit<48> mac) {
        ended.count((bit<32>)hdr.route.version);
        POP_ROUTE(hdr);
        hdr.ethernet = {mac, SWITCH_MAC, ETHERTYPE_IPV4};
    }

    table hosts {
        key = { standard.egress_port: exact @name("port"); }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 256;
    }

    apply {
        if (standard.instance_type == INGRESS_CLONE) {
            if (meta.changed_writer == 0) {
                BuildAlarm.apply(hdr, meta);
            } else {
                BuildWriteThrough.apply(hdr, meta, standard);
                sent.count(CELL_OF(CLASS_SYNC));
            }
        } else if (meta.again) {
            // One pass applies one state, so the kinds appear in the program once, however long a chain is.
            recirculate_preserving_field_list(KEPT);
        } else if (hdr.ipv4.isValid()) {
            if (!hosts.apply().hit) {
                sent.count(CELL_OF(CLASS_DATA));
            }
        } else if (hdr.route.isValid()) {
            sent.count(CELL_OF(CLASS_SYNC));
        } else if (hdr.probe.isValid() && standard.egress_port != CPU_PORT) {
            hdr.probe.sent_port = (bit<16>)standard.egress_port;
            sent.count(CELL_OF(CLASS_CONTROL));
        }
    }
}
