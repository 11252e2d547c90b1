"""Write office.pcap: five seconds of made-up traffic, cut to its headers as traces often are.

python make_office.py office.pcap
"""

import struct
import sys
from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path

End = tuple[str, int]
"""An address and a port."""
Frame = tuple[float, bytes, int]
"""The time, the headers, and the bytes of payload that are left out."""

FIN, SYN, ACK = 1, 2, 16
MACS = bytes.fromhex("020000000001 020000000002")
START = 1_700_000_000
UPLINKS = ("198.51.100", "203.0.113")


def tcp(seconds: float, src: End, dst: End, flags: int, payload: int = 0) -> Frame:
    """One TCP packet, with no checksums."""
    addresses = IPv4Address(src[0]).packed + IPv4Address(dst[0]).packed
    ip_header = struct.pack("!BxH4xBB2x", 0x45, 40 + payload, 64, 6) + addresses
    tcp_header = struct.pack("!HH8xBBH4x", src[1], dst[1], 0x50, flags, 65535)
    return seconds, MACS + b"\x08\x00" + ip_header + tcp_header, payload


def download(seconds: float, client: End, server: End) -> Iterator[Frame]:
    """The six packets of a short connection."""
    yield tcp(seconds, client, server, SYN)
    yield tcp(seconds + 0.05, server, client, SYN | ACK)
    yield tcp(seconds + 0.06, client, server, ACK, 200)
    yield tcp(seconds + 0.11, server, client, ACK, 1400)
    yield tcp(seconds + 0.12, server, client, FIN | ACK, 600)
    yield tcp(seconds + 0.13, client, server, FIN | ACK)


def office() -> Iterator[Frame]:
    """60 downloads by the staff, 20 from the web server, a scan of 50 addresses, and 5 ARP requests."""
    for number in range(60):
        server = f"{UPLINKS[number % 2]}.{10 + number}", 443
        yield from download(number * 0.08, (f"192.168.1.{10 + number % 12}", 40000 + number), server)
    for number in range(20):
        visitor = f"{UPLINKS[number % 2]}.{100 + number}", 50000 + number
        yield from download(number * 0.24 + 0.005, visitor, ("192.0.2.10", 80))
    for number in range(50):
        yield tcp(2.002 + number * 0.04, ("203.0.113.200", 60000), (f"192.168.1.{10 + number}", 22), SYN)
    for number in range(5):
        yield number + 1, b"\xff" * 6 + MACS[6:] + bytes.fromhex("0806 0001 0800 0604 0001") + bytes(20), 0


def pcap(frames: Iterator[Frame]) -> Iterator[bytes]:
    """The parts of a pcap file of Ethernet frames, in the order of their times."""
    yield struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 54, 1)
    for seconds, headers, payload in sorted(frames):
        whole, microseconds = divmod(round(seconds * 10**6), 10**6)
        yield struct.pack("<IIII", START + whole, microseconds, len(headers), len(headers) + payload) + headers


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(b"".join(pcap(office())))
