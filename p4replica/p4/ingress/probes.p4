// Probes find the links. The controller sends one to each switch, which floods it, and returns it with the ports on
// which it has heard a neighbour's probe since the last one.

const bit<16> PROBE_GROUP = 1;

// A bit for each port.
typedef bit<240> ports_t;

control HandleProbe(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t standard) {
    // Since the controller's last probe, the ports that have heard a neighbour's, and those that have reported a hello.
    const bit<32> HEARD    = 0;
    const bit<32> REPORTED = 1;
    register<ports_t>(2) heard_ports;

    apply {
        if (meta.origin == FROM_LOCAL) {
            KeepTime.apply(hdr, meta.arrived);
        }
        ports_t ports;
        ports_t this_port = (ports_t)1 << (bit<8>)standard.ingress_port;
        @atomic {
            heard_ports.read(ports, HEARD);
            if (meta.origin == FROM_LOCAL) {
                hdr.probe.ports = ports;
                heard_ports.write(HEARD, 0);
                heard_ports.write(REPORTED, 0);
                // A controller that probes is reading again, so it can take more alarms.
                unconfirmed_alarms.write(0, 0);
                standard.mcast_grp = PROBE_GROUP;
            } else {
                heard_ports.write(HEARD, ports | this_port);
                heard_ports.read(ports, REPORTED);
                // A hello is reported once for each probe, since this switch's controller may have stopped reading.
                if (hdr.ctrl.op == OP_HELLO && (ports & this_port) == 0) {
                    heard_ports.write(REPORTED, ports | this_port);
                    hdr.ctrl.op = OP_HEARD;
                    hdr.probe.heard_port = (bit<16>)standard.ingress_port;
                    standard.egress_spec = CPU_PORT;
                }
            }
        }
        exit;
    }
}
