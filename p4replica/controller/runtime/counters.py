"""Read the switches' packet counters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from p4replica.controller.core.wiring import LinkPorts
from p4replica.p4.program import constant

if TYPE_CHECKING:
    # A measurement holds LinkFrames, and reading one must not need gRPC.
    from p4replica.controller.runtime.switch import Switch


class LinkFrames(NamedTuple):
    """Frames put on a directed link."""

    data: int = 0
    sync: int = 0
    control: int = 0

    def since(self, earlier: "LinkFrames") -> "LinkFrames":
        return LinkFrames(*(now - then for now, then in zip(self, earlier, strict=True)))


def link_frames(switch: "Switch", ports: LinkPorts) -> dict[tuple[str, str], LinkFrames]:
    """What the switch has sent on each of its links since it started."""
    cells = {
        link: [_sent_cell(port, name) for name in LinkFrames._fields]
        for link, port in ports.items()
        if link[0] == switch.name
    }
    counts = switch.counts(cell for row in cells.values() for cell in row)
    return {link: LinkFrames(*(counts[cell] for cell in row)) for link, row in cells.items()}


def probes_sent(switch: "Switch") -> int:
    """On one port, since a probe leaves by all."""
    return sum(switch.counts(_sent_cell(port, "control") for port in switch.access.ports[:1]).values())


def drops(switch: "Switch", slot: int, longest_walk: int) -> Mapping[int, int]:
    """The packets that a replica has dropped, by the number of links that they had yet to cross."""
    first = slot * constant("MAX_STEPS")
    # A route's hops include the one to the host.
    counts = switch.counts(("dropped", first + hops) for hops in range(1, longest_walk + 2))
    return {index - first - 1: packets for (_, index), packets in counts.items() if packets}


def _sent_cell(port: int, frame_class: str) -> tuple[str, int]:
    return "sent", port * constant("CLASSES") + constant(f"CLASS_{frame_class.upper()}")
