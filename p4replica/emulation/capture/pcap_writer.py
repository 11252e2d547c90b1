"""Write the frames of each link and each host to a classic pcap file."""

import math
import selectors
import socket
import struct
from collections import defaultdict
from pathlib import Path

from p4replica.emulation.capture.packet_ring import SLOT_BYTES, PacketRing
from p4replica.emulation.network.layout import Layout
from p4replica.emulation.sandbox.background_process import BackgroundTask

SLOTS = 16384
FRAMES_AT_ONCE = 512
# The magic number of microseconds, version 2.4, no time zone or accuracy, the most bytes of a frame, and Ethernet.
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, SLOT_BYTES, 1)
# Seconds, microseconds, the bytes kept, and the bytes on the wire.
_RECORD = struct.Struct("<IIII")


def capture_files(layout: Layout) -> dict[tuple[str, bool], str]:
    """Name the pcap file for each interface of a switch and each direction, where True is outgoing.

    A link's frames are taken as they enter it, so its file holds what the switches count, and what it then drops.
    """
    files = {}
    order = {switch: number for number, switch in enumerate(layout.nodes)}
    for link, port in layout.ports.items():
        name = "-".join(layout.nodes[end] for end in sorted(link, key=order.__getitem__))
        files[layout.interface(link[0], port), True] = f"{name}.pcap"
    for host in layout.hosts:
        for outgoing in (True, False):
            files[layout.interface(host.switch, host.port), outgoing] = f"{layout.host_nodes[host.name]}.pcap"
    return files


class PcapWriter(BackgroundTask):
    """Writes the captures of a run.

    Files get whole records as soon as frames are seen, so they can be read during a run and after a crash.
    """

    def __init__(self, layout: Layout, folder: Path) -> None:
        super().__init__()
        names = capture_files(layout)
        self._files = {name: (folder / name).open("wb") for name in set(names.values())}
        self._names = {(socket.if_nametoindex(interface), way): name for (interface, way), name in names.items()}
        self._trouble: str | None = None
        for name in self._files:
            self._append(name, _FILE_HEADER)
        self._ring = PacketRing(SLOTS)
        self.selector.register(self._ring, selectors.EVENT_READ, self._write)

    def send_due(self, now: float) -> float:
        """A capture sends nothing, so nothing is ever due."""
        return math.inf

    def flush(self) -> str | None:
        """Write what has been seen, and say why the files lack frames, if they do."""
        self._write(SLOTS)
        missed = self._ring.missed()
        return self._trouble or (f"the machine was too busy to record up to {missed:,} frames" if missed else None)

    def _write(self, most: int = FRAMES_AT_ONCE) -> None:
        records: defaultdict[str, list[bytes]] = defaultdict(list)
        for interface, outgoing, nanoseconds, frame, length in self._ring.read(most):
            if name := self._names.get((interface, outgoing)):
                seconds, microseconds = divmod(nanoseconds // 1000, 10**6)
                records[name] += _RECORD.pack(seconds, microseconds, len(frame), length), frame
        for name, parts in records.items():
            self._append(name, b"".join(parts))

    def _append(self, name: str, data: bytes) -> None:
        try:
            if not self._trouble:
                self._files[name].write(data)
                self._files[name].flush()
        except OSError as error:
            self._trouble = f"cannot write {name}: {error.strerror}"
