"""Write packets and capture files byte by byte, with no code of the product."""

import struct
from ipaddress import IPv4Address

ETHERNET, RAW, COOKED, COOKED_2 = 1, 101, 113, 276
FIN, SYN, RST, ACK = 1, 2, 4, 16
EPOCH = 1_700_000_000


def address(text):
    return int(IPv4Address(text))


def ipv4(src, dst, proto, payload, *, options=b"", length=None, identification=0, offset=0, more=False):
    words = 5 + len(options) // 4
    length = 4 * words + len(payload) if length is None else length
    fields = 0x40 | words, length, identification, more << 13 | offset, 64, proto, address(src), address(dst)
    return struct.pack("!BxHHHBB2xII", *fields) + options + payload


def udp(src, dst, sport=1000, dport=53, size=10, **header):
    return ipv4(src, dst, 17, struct.pack("!HHH2x", sport, dport, 8 + size) + bytes(size), **header)


def tcp(src, dst, sport=1000, dport=80, flags=SYN, size=0, **header):
    return ipv4(src, dst, 6, struct.pack("!HH8xBB6x", sport, dport, 0x50, flags) + bytes(size), **header)


def framed(packet, link=ETHERNET, ethertype=0x0800, tags=(), to_all=False):
    """`tags` are the EtherTypes of VLAN tags, the outermost first."""
    if link == RAW:
        return packet
    first, *others = [*tags, ethertype]
    rest = b"".join(struct.pack("!HH", 7, other) for other in others) + packet
    if link == COOKED:
        return struct.pack("!HHH8xH", to_all, 1, 6, first) + rest
    if link == COOKED_2:
        return struct.pack("!H2xIHBB8x", first, 1, 1, to_all, 6) + rest
    return (b"\xff" if to_all else b"\x02") * 6 + b"\x04" * 6 + struct.pack("!H", first) + rest


def pcap(timed_frames, link=ETHERNET, order="<", nanoseconds=False, snap=65535):
    """`timed_frames` are pairs of the seconds after EPOCH and a frame."""
    ticks_per_second = 10**9 if nanoseconds else 10**6
    parts = [struct.pack(f"{order}IHH8xII", 0xA1B23C4D if nanoseconds else 0xA1B2C3D4, 2, 4, snap, link)]
    for seconds, frame in timed_frames:
        whole, ticks = divmod(round(seconds * ticks_per_second), ticks_per_second)
        parts += struct.pack(f"{order}IIII", EPOCH + whole, ticks, len(frame[:snap]), len(frame)), frame[:snap]
    return b"".join(parts)


def block(block_type, body, order="<"):
    body += bytes(-len(body) % 4)
    length = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", block_type) + length + body + length


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link=ETHERNET, order="<", resolution=None, offset=None):
    options = struct.pack(f"{order}HH", 2, 5) + b"veth0\0\0\0"
    if resolution is not None:
        options += struct.pack(f"{order}HHB3x", 9, 1, resolution)
    if offset is not None:
        options += struct.pack(f"{order}HHq", 14, 8, offset)
    return block(1, struct.pack(f"{order}H2xI", link, 0) + options + bytes(4), order)


def packet_block(ticks, frame, number=0, order="<"):
    return block(6, struct.pack(f"{order}IIIII", number, *divmod(ticks, 2**32), len(frame), len(frame)) + frame, order)


def pcapng(timed_frames, link=ETHERNET, order="<"):
    blocks = (packet_block(EPOCH * 10**6 + round(at * 10**6), frame, order=order) for at, frame in timed_frames)
    return section(order) + interface(link, order) + b"".join(blocks)


def save(folder, packets, name="trace.pcap", gap=0.1):
    """Write IPv4 packets, or pairs of a time and a packet, as an Ethernet capture."""
    timed = [each if isinstance(each, tuple) else (number * gap, each) for number, each in enumerate(packets)]
    path = folder / name
    path.write_bytes(pcap([(seconds, framed(packet)) for seconds, packet in timed]))
    return path
