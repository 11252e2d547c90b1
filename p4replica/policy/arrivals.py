"""Work out which of a flow's packets can come to each use of a state, and what they have done before."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from functools import reduce
from typing import Generic, TypeVar

from p4replica.policy.diagram import IS_ICMP, Diagram, Node
from p4replica.policy.packet_sets import ALL, NONE, Classes, PacketSets, TooIntricateError
from p4replica.policy.statements import FLAGS, PROTOCOLS, FieldIn, ReadingIn, Spot, Write

Mark = TypeVar("Mark", bound=Hashable)
"""What is remembered of a packet's way so far, such as the state that it used last."""

Reached = tuple[tuple[Spot, Mark], ...]
"""Places in the policy that use a state, each with the mark of some packets that come there."""

_MOST_EDGES = 60

_TCP, _UDP = (FieldIn("proto", ((PROTOCOLS[name],) * 2,)) for name in ("tcp", "udp"))
_UNSET = {field: FieldIn(field, ((0, 0),)) for field in ("sport", "dport", "icmp_type", *FLAGS)}
_HAS_HEADER = FieldIn("length", ((20, 2**16 - 1),))


def classes_of(diagram: Diagram) -> Classes:
    """Split each field's values by the diagram's tests, and by the tests that tell which packets can exist."""
    tests = (node.does for node in diagram.nodes if isinstance(node.does, FieldIn))
    return Classes([*tests, _TCP, _UDP, IS_ICMP, _HAS_HEADER, *_UNSET.values()])


def possible_packets(sets: PacketSets) -> int:
    """Return the set of the packets that can exist. Only TCP has flags, TCP and UDP ports, and ICMP a type."""

    def unset(*fields: str) -> int:
        return reduce(sets.both, (sets.where(_UNSET[field]) for field in fields), ALL)

    not_tcp = sets.both(unset(*FLAGS), sets.either(sets.where(_UDP), unset("sport", "dport")))
    with_header = sets.both(sets.where(_HAS_HEADER), sets.either(sets.where(IS_ICMP), unset("icmp_type")))
    return sets.both(with_header, sets.either(sets.where(_TCP), not_tcp))


def arrivals_of(
    diagram: Diagram, classes: Classes, start: Mark, after: Callable[[Mark, str], Mark]
) -> "Arrivals[Mark]":
    """Work out the exact arrivals or, if that takes too long, some more than there are.

    A long list of unrelated rules is such a case. Raises TooIntricateError if the second way takes too long as well.
    """
    try:
        return Arrivals(diagram, classes, start, after)
    except TooIntricateError:
        return Arrivals(diagram, classes, start, after, _MOST_EDGES)


class Arrivals(Generic[Mark]):
    """Knows which packets can reach each use of a state. A state may give any answer, so only their fields limit that.

    Packets begin with the mark `start`, and `after` gives the mark of one that has used a state. With `most_edges`,
    sets of packets with larger trees are widened, so a flow may seem to reach a place that none of its packets does.
    """

    def __init__(
        self,
        diagram: Diagram,
        classes: Classes,
        start: Mark,
        after: Callable[[Mark, str], Mark],
        most_edges: int | None = None,
    ) -> None:
        self._sets = PacketSets(classes)
        self._after = after
        self._known: dict[object, Reached[Mark]] = {}
        self._from_source: dict[int, tuple[int, ...]] = {}
        arrivals = self._find_arrivals(diagram, start, most_edges)
        # Packets whose mark stays the same have arrived at an earlier use of this state, which is all that matters.
        news = [(spot, mark) for spot, mark in arrivals if after(mark, str(spot.state)) != mark]
        self._arrivals = sorted(news, key=lambda arrival: arrival[0][:2])
        self._packets = tuple(arrivals[arrival] for arrival in self._arrivals)

    def reached(self, classes: Mapping[str, int]) -> Reached[Mark]:
        """Return where the packets whose fields are in these classes can arrive, in the order of the text."""
        packets = self._packets
        classes = dict(classes)
        # Most pairs of hosts leave the same sets of packets, so one answer serves them all.
        if classes.get("src", 0).bit_count() == classes.get("dst", 0).bit_count() == 1:
            packets = self._between(classes.pop("src"), classes.pop("dst"))
        remaining = (packets, *classes.items())
        if remaining not in self._known:
            finds = self._sets.finder(classes)
            candidates = zip(self._arrivals, packets, strict=True)
            self._known[remaining] = tuple(arrival for arrival, each in candidates if finds(each))
        return self._known[remaining]

    def _between(self, src: int, dst: int) -> tuple[int, ...]:
        """Narrow each arrival's packets to one class of sources and one of destinations."""
        narrowed = self._sets.narrowed
        if src not in self._from_source:
            self._from_source[src] = tuple([narrowed(each, "src", src) for each in self._packets])
        return tuple([narrowed(each, "dst", dst) for each in self._from_source[src]])

    def _find_arrivals(self, diagram: Diagram, start: Mark, most_edges: int | None) -> dict[tuple[Spot, Mark], int]:
        """Send the set of all packets through the diagram, and note which of them arrive at each use of a state."""
        sets = self._sets
        possible = possible_packets(sets)
        # The packets that reach each node, by their mark.
        reaching: defaultdict[int, defaultdict[Mark, int]] = defaultdict(lambda: defaultdict(int))
        reaching[diagram.first][start] = possible
        arrivals: dict[tuple[Spot, Mark], int] = {}
        for number, node in reversed(list(enumerate(diagram.nodes))):
            if not node.does:
                continue
            for mark, exact in reaching.pop(number, {}).items():
                packets = exact if most_edges is None else sets.both(sets.widened(exact, most_edges), possible)
                after = mark
                if isinstance(node.does, ReadingIn | Write):
                    arrival = node.does.spot, mark
                    arrivals[arrival] = sets.either(arrivals.get(arrival, NONE), packets)
                    after = self._after(mark, node.does.state)
                for to, going in self._onward(node, packets).items():
                    if going != NONE and diagram.nodes[to].does:
                        reaching[to][after] = sets.either(reaching[to][after], going)
        return arrivals

    def _onward(self, node: Node, packets: int) -> dict[int, int]:
        """Return which of the packets at a node can go to each next node. Only a test of a field divides them."""
        if not isinstance(node.does, FieldIn) or node.yes == node.no:
            return {node.yes: packets, node.no: packets}
        passing = self._sets.both(packets, self._sets.where(node.does))
        failing = self._sets.both(packets, self._sets.where(node.does, passes=False))
        return {node.yes: passing, node.no: failing}
