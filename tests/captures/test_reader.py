"""The capture reader, on files that are written byte by byte."""

import gzip
import logging
import random
import shutil
import struct
import subprocess
import sys

import pytest

from p4replica.captures import opening
from p4replica.captures.packets import BAD_HEADER, MULTICAST, NOT_IPV4, PacketReader
from p4replica.errors import InputError
from tests.captures.writing import (
    ACK,
    COOKED,
    COOKED_2,
    EPOCH,
    ETHERNET,
    RAW,
    SYN,
    address,
    block,
    framed,
    interface,
    ipv4,
    packet_block,
    pcap,
    pcapng,
    section,
    tcp,
    udp,
)

A, B = "192.0.2.1", "198.51.100.7"
PACKETS = [
    (0, tcp(A, B, 40000, 443, SYN | ACK, size=1000)),
    (0.25, udp(B, A, 53, 5353, size=100, options=b"\1" * 8)),
    (1.5, ipv4(A, B, 1, b"\x08" * 64)),
]
FIELDS = [
    (0, address(A), address(B), 6, 40000, 443, SYN | ACK, 1040),
    (0.25, address(B), address(A), 17, 53, 5353, 0, 136),
    (1.5, address(A), address(B), 1, 0, 0, 0, 84),
]
FRAMES = [(seconds, framed(packet)) for seconds, packet in PACKETS]
WRITERS = {
    "pcap": pcap,
    "big-endian pcap": lambda frames, link: pcap(frames, link, ">"),
    "nanoseconds": lambda frames, link: pcap(frames, link, nanoseconds=True),
    "big-endian nanoseconds": lambda frames, link: pcap(frames, link, ">", nanoseconds=True),
    "headers only": lambda frames, link: pcap(frames, link, snap=64),
    "pcapng": pcapng,
    "big-endian pcapng": lambda frames, link: pcapng(frames, link, ">"),
    "gzip": lambda frames, link: gzip.compress(pcapng(frames, link)),
}


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "file").write_bytes(data)
        reader = PacketReader(tmp_path / "file")
        packets = list(reader)
        reader.warn_of_flaws()
        return packets, reader

    return read


@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_and_link_type_gives_the_same_packets(read, writer):
    links = [(ETHERNET, ()), (ETHERNET, [0x8100]), (ETHERNET, [0x88A8, 0x8100]), (COOKED, [0x8100]), (COOKED_2, ())]
    for link, tags in [*links, (COOKED, ()), (RAW, ())]:
        packets, reader = read(WRITERS[writer]([(at, framed(each, link, tags=tags)) for at, each in PACKETS], link))
        assert [packet[:8] for packet in packets] == FIELDS
        assert packets[1].start[:36] == PACKETS[1][1][:36]
        assert (reader.seconds, reader.left_out) == (1.5, {})


def mixed_pcapng():
    """Two sections in different byte orders, whose interfaces differ in link type and in how they count time."""
    first, second, third = (packet for _, packet in PACKETS)
    return b"".join(
        [
            section(),
            interface(ETHERNET, resolution=9),
            block(4, bytes(4)),
            interface(RAW, resolution=0x80 | 10, offset=EPOCH),
            packet_block(EPOCH * 10**9, framed(first)),
            packet_block(256, second, number=1),
            section(">"),
            interface(COOKED, ">", resolution=3),
            packet_block(EPOCH * 1000 + 1500, framed(third, COOKED), order=">"),
        ]
    )


def test_sections_and_interfaces_each_have_their_own_settings(read):
    assert [packet[:8] for packet in read(mixed_pcapng())[0]] == FIELDS


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_tshark_reads_that_file_alike(tmp_path):
    (tmp_path / "file").write_bytes(mixed_pcapng())
    command = ["tshark", "-nr", tmp_path / "file", "-Tfields", "-eframe.time_relative", "-eip.src", "-eip.len"]
    rows = map(str.split, subprocess.run(command, capture_output=True, text=True).stdout.splitlines())
    assert [(float(at), address(src), int(length)) for at, src, length in rows] == [(f[0], f[1], f[7]) for f in FIELDS]


def test_simple_and_obsolete_packet_blocks(read):
    frame = FRAMES[0][1]
    obsolete = block(2, struct.pack("<HHIIII", 0, 9, 0, 5, len(frame), len(frame)) + frame)
    simple = block(3, struct.pack("<I", len(frame)) + frame)
    assert [packet[:8] for packet in read(section() + interface() + obsolete + simple)[0]] == [FIELDS[0]] * 2


def test_what_is_left_out_is_counted_by_cause(read):
    frames = [
        framed(bytes(28), ethertype=0x0806),
        framed(b"\x60" + bytes(39), ethertype=0x86DD, tags=[0x8100]),
        b"\2" * 5,
        framed(udp(A, "224.0.0.251")),
        framed(udp(A, "255.255.255.255")),
        framed(udp(A, "192.0.2.255"), to_all=True),
        framed(udp(A, B)[:19]),
        framed(udp(A, B, length=19)),
        framed(b"\x44" + udp(A, B)[1:]),
        framed(udp(A, "10.0.1.255")),
        framed(udp(A, B), to_all=True),
    ]
    packets, reader = read(pcap(enumerate(frames)))
    assert [packet.dst for packet in packets] == [address("10.0.1.255"), address(B)]
    assert reader.left_out == {NOT_IPV4: 3, MULTICAST: 3, BAD_HEADER: 3}


def test_ipv4_is_found_under_mpls_labels_and_in_pppoe(read):
    label, last_label = b"\0\1\x20\x40", b"\0\1\x21\x40"
    session = b"\x11\0\0\7\0\0"
    packet = PACKETS[0][1]
    frames = [
        framed(last_label + packet, ethertype=0x8847),
        framed(label + label + last_label + packet, ethertype=0x8847, tags=[0x8100]),
        framed(session + b"\0\x21" + packet, ethertype=0x8864, tags=[0x8100]),
        framed(last_label + b"\x60" + bytes(39), ethertype=0x8847),
        framed(label * 3, ethertype=0x8847),
        framed(session + b"\xc0\x21" + packet, ethertype=0x8864),
    ]
    packets, reader = read(pcap((0, frame) for frame in frames))
    assert [packet[:8] for packet in packets] == [FIELDS[0]] * 3
    assert reader.left_out == {NOT_IPV4: 3}


@pytest.mark.parametrize("on_terminal", [True, False])
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(tmp_path, monkeypatch, capsys, caplog, on_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(opening, "_SECONDS_BETWEEN_LINES", 0)
    caplog.set_level(logging.INFO)
    (tmp_path / "[red]big").write_bytes(pcap(FRAMES[:1] * 1000))
    assert len(list(PacketReader(tmp_path / "[red]big", "judging"))) == 1000
    printed = capsys.readouterr()
    assert printed.out == ""
    assert ("judging [red]big" in printed.err and "100%" in printed.err) == on_terminal
    assert ("judging [red]big: 100%" in caplog.messages) != on_terminal


def test_a_length_of_0_is_that_on_the_wire(read):
    frames = [framed(tcp(A, B, size=size, length=0), tags=[0x8100]) for size in (9000, 70000)]
    assert [packet.length for packet in read(pcap(enumerate(frames), snap=96))[0]] == [9040, 65535]


def test_padding_and_later_fragments_are_not_read_as_ports(read):
    frames = [framed(ipv4(A, B, 17, b"") + b"\7" * 26), framed(udp(A, B, identification=9, offset=185, more=True))]
    padded, fragment = read(pcap(enumerate(frames)))[0]
    assert (padded.sport, padded.dport, fragment.sport, fragment.dport) == (0, 0, 0, 0)
    assert (fragment.identification, fragment.fragment_offset, fragment.more_fragments) == (9, 185, True)


@pytest.mark.parametrize(("snap", "cut"), [(37, "2 packets"), (47, "1 packet"), (48, None)])
def test_packets_that_are_cut_before_their_ports_or_flags_are_warned_of(read, caplog, snap, cut):
    packets = [tcp(A, B), udp(A, B), udp(A, B, offset=5), ipv4(A, B, 17, b""), ipv4(A, B, 1, bytes(8))]
    assert len(read(pcap(enumerate(map(framed, packets)), snap=snap))[0]) == 5
    warnings = [message.partition(": ")[2] for message in caplog.messages]
    assert warnings == ([f"the ports or TCP flags of {cut} were not captured, and count as 0"] if cut else [])


def test_time_never_goes_back(read, caplog):
    packets, reader = read(pcap((seconds, FRAMES[0][1]) for seconds in (5, 7, 6.5, 3, 8)))
    assert [packet.seconds for packet in packets] == [0, 2, 2, 2, 3]
    assert reader.seconds == 5
    assert "go back by up to 4.0 s" in caplog.text


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_a_file_cut_anywhere_gives_its_whole_packets_and_a_warning(read, caplog, write):
    frames = FRAMES[1:]
    ends = [len(write(frames[:count])) for count in range(3)]
    for size in range(ends[0], ends[-1] + 1):
        caplog.clear()
        packets, _ = read(write(frames)[:size])
        assert len(packets) == sum(end <= size for end in ends[1:])
        assert ("cut short" in caplog.text) == (size not in ends)


def test_a_gzip_file_that_is_cut_short_gives_all_that_it_unpacks_to(read, caplog):
    stored = gzip.compress(pcap(FRAMES * 1000), compresslevel=0)
    assert len(read(stored[: -8 - 50])[0]) == 2999
    assert "using the 2,999 whole packets" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pcap(FRAMES) + b"\xff" * 16, "damaged after packet 3: a packet claims to have 4,294,967,295 bytes"),
        (pcap(FRAMES) + bytes(64), "damaged after packet 3: there are zeros in place of a packet"),
        (pcap(FRAMES) * 2, "damaged after packet 3: a second file starts there; join pcap files with `mergecap`"),
        (pcapng(FRAMES)[:-1] + b"\1", "damaged after packet 2: a block starts and ends with different lengths"),
        (pcapng(FRAMES) + bytes(8), "a block claims to have 0 bytes"),
        (section() + packet_block(0, b"x"), "before its first packet: a packet is from interface 0, which the file"),
        (section() + interface() + block(6, bytes(8)), "a block is too short for its fields"),
        (gzip.compress(pcap(FRAMES))[:-8] + bytes(8), "the gzip file is damaged: CRC check failed"),
        (b"src,dst\n", "neither a pcap nor a pcapng file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_no_changed_byte_gives_anything_but_packets_or_an_input_error(read):
    draws = random.Random(1)
    outcomes = set()
    for whole in [pcap(FRAMES, snap=64), mixed_pcapng()] * 200:
        data = bytearray(whole)
        data[draws.randrange(200)] = draws.choice([0, 1, 0x80, 0xFF])
        try:
            outcomes.add(len(read(data)[0]))
        except InputError:
            outcomes.add("refused")
    assert outcomes >= {3, "refused"}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_holds_for_what_a_file_unpacks_to(read, monkeypatch, pack):
    monkeypatch.setattr(opening, "MAX_CAPTURE_BYTES", 10_000)
    with pytest.raises(InputError, match="over the limit"):
        read(pack(pcap(FRAMES * 10)))
