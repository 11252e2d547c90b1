"""Read the switches' packet counters."""

from collections.abc import Mapping
from typing import NamedTuple

from p4replica.controller.core.config.wiring import LinkPorts, SwitchAccess
from p4replica.controller.core.io.environment import Cell, Channel
from p4replica.p4.program import constant


class LinkFrames(NamedTuple):
    """Frames put on a directed link."""

    data: int = 0
    sync: int = 0
    control: int = 0

    def since(self, earlier: "LinkFrames") -> "LinkFrames":
        """The frames that were sent after an earlier reading."""
        return LinkFrames(*(now - then for now, then in zip(self, earlier, strict=True)))


def link_frames(switch: Channel, ports: LinkPorts) -> dict[tuple[str, str], LinkFrames]:
    """What the switch has sent on each of its links since it started."""
    cells = {
        link: [_sent_cell(port, name) for name in LinkFrames._fields]
        for link, port in ports.items()
        if link[0] == switch.access.name
    }
    counts = switch.counts(cell for row in cells.values() for cell in row)
    return {link: LinkFrames(*(counts[cell] for cell in row)) for link, row in cells.items()}


def probe_cells(switch: SwitchAccess) -> list[Cell]:
    """The counter cells that count a switch's probes. One port is enough, since a probe leaves by all."""
    return [_sent_cell(port, "control") for port in switch.ports[:1]]


def drops(switch: Channel, slot: int, longest_walk: int) -> Mapping[int, int]:
    """The packets that a replica has dropped, by the number of links that they had yet to cross."""
    first = slot * constant("MAX_STEPS")
    # A route's hops include the one to the host.
    counts = switch.counts(("dropped", first + hops) for hops in range(1, longest_walk + 2))
    return {index - first - 1: packets for (_, index), packets in counts.items() if packets}


def _sent_cell(port: int, frame_class: str) -> Cell:
    return "sent", port * constant("CLASSES") + constant(f"CLASS_{frame_class.upper()}")
