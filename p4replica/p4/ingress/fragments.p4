// Only the first fragment of a datagram has its ports and TCP flags. The switch remembers them for the other fragments,
// wherever a route or a policy depends on them.

const bit<32> DATAGRAMS = 4096;

typedef bit<137> datagram_t;
#define DATAGRAM_NAME      136:40  // its addresses, id and protocol, and for a forged one the port of its sender
#define DATAGRAM_SRC_PORT  39:24
#define DATAGRAM_DST_PORT  23:8
#define DATAGRAM_TCP_FLAGS 7:0

control FollowFragments(in headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    register<datagram_t>(DATAGRAMS) datagrams;

#define IS_TCP_OR_UDP (hdr.ipv4.protocol == PROTOCOL_TCP || hdr.ipv4.protocol == PROTOCOL_UDP)
#define NEEDS_A_ROUTE (meta.origin == FROM_HOST && !hdr.route.isValid())
#define NEEDS_JUDGING (meta.origin == FROM_LINK && hdr.route.isValid() && IS_PENDING(hdr.route.node))

    apply {
        if (hdr.ipv4.isValid() && IS_FRAGMENT(hdr.ipv4) && IS_TCP_OR_UDP && (NEEDS_A_ROUTE || NEEDS_JUDGING)) {
            // A forged fragment must not pass for one of the real sender's.
            bit<9> forger = meta.forged ? standard.ingress_port + 1 : 0;
            bit<97> name = forger ++ hdr.ipv4.src ++ hdr.ipv4.dst ++ hdr.ipv4.id ++ hdr.ipv4.protocol;
            bit<32> index;
            hash(index, HashAlgorithm.crc32, 32w0, {hdr.ipv4.src, hdr.ipv4.dst, hdr.ipv4.id}, DATAGRAMS);
            if (meta.has_port) {
                datagrams.write(index, name ++ meta.service.src_port ++ meta.service.dst_port ++ meta.service.tcp_flags);
            }

            datagram_t first;
            datagrams.read(first, index);
            meta.service = {first[DATAGRAM_SRC_PORT], first[DATAGRAM_DST_PORT], first[DATAGRAM_TCP_FLAGS]};
            meta.has_port = first[DATAGRAM_NAME] == name;
            meta.portless = !meta.has_port;
        }
    }

#undef IS_TCP_OR_UDP
#undef NEEDS_A_ROUTE
#undef NEEDS_JUDGING
}
