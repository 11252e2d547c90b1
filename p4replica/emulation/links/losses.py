"""The frames that shaped links dropped, and what follows from that for a measurement. Pure."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from p4replica.planner.model.plan import LinkLoads, link_loads

CAUSES = ("loss", "queue")


@dataclass(frozen=True)
class LinkDrop:
    """A number of frames that one direction of a link dropped, all of one kind, cause and route."""

    link: tuple[str, str]
    kind: str
    """One of data, sync and control."""
    cause: str
    """One of CAUSES: at random, or because the queue was full."""
    frames: int
    ahead: tuple[str, ...] = ()
    """The switches that they never reached, by their route header."""
    states: tuple[str, ...] = ()
    """The states that they never reached, likewise."""
    flow: int | None = None
    """The index of their flow among the plan's flows."""


def dropped_frames(drops: Iterable[LinkDrop], kind: str, cause: str | None = None) -> int:
    """Count the dropped frames of one kind, for one cause or for any."""
    return sum(drop.frames for drop in drops if drop.kind == kind and cause in (None, drop.cause))


def without_dropped(due: LinkLoads, drops: Iterable[LinkDrop], kind: str) -> LinkLoads:
    """The frames due on each link, less those that an earlier link dropped."""
    spared = link_loads((drop.ahead, drop.frames) for drop in drops if drop.kind == kind)
    return {link: due.get(link, 0) - spared.get(link, 0) for link in {**due, **spared}}


def by_flow(drops: Iterable[LinkDrop], before: str | None = None) -> Counter[int | None]:
    """The dropped data frames of each flow: all, or those that had yet to reach a state."""
    flows: Counter[int | None] = Counter()
    for drop in drops:
        if drop.kind == "data" and (before is None or before in drop.states):
            flows[drop.flow] += drop.frames
    return flows


def drops_document(drops: Iterable[LinkDrop]) -> list[dict[str, Any]]:
    """Make the JSON list `link_drops`, which has an entry for each directed link and kind of frame."""
    counts: defaultdict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
    for drop in drops:
        counts[(*drop.link, drop.kind)][drop.cause] += drop.frames
    return [
        {"src": src, "dst": dst, "kind": kind, **{cause: by_cause[cause] for cause in CAUSES}}
        for (src, dst, kind), by_cause in sorted(counts.items())
    ]
