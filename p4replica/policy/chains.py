"""Work out which states a flow's packets can reach, and in what order."""

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce

from p4replica.policy.diagram import Diagram
from p4replica.policy.packet_sets import ALL, NONE, Classes, PacketSets, TooIntricateError
from p4replica.policy.statements import FLAGS, PROTOCOLS, FieldIn, ReadingIn, Spot, Write

Chain = tuple[str, ...]

_MOST_EDGES = 60

_TCP, _UDP = (FieldIn("proto", ((PROTOCOLS[name],) * 2,)) for name in ("tcp", "udp"))
_UNSET = {field: FieldIn(field, ((0, 0),)) for field in ("sport", "dport", *FLAGS)}
_HAS_HEADER = FieldIn("length", ((20, 2**16 - 1),))


class OrderError(Exception):
    """Some packets need `spot`'s state after `other`, and it must come before that too."""

    def __init__(self, spot: Spot, other: str) -> None:
        self.spot, self.other = spot, other


def classes_of(diagram: Diagram) -> Classes:
    tests = (node.does for node in diagram.nodes if isinstance(node.does, FieldIn))
    return Classes([*tests, _TCP, _UDP, _HAS_HEADER, *_UNSET.values()])


def chains_of(diagram: Diagram, classes: Classes) -> "Chains":
    """Exact, unless that takes too long, as behind a long list of unrelated rules. Raises TooIntricateError."""
    try:
        return Chains(diagram, classes)
    except TooIntricateError:
        return Chains(diagram, classes, _MOST_EDGES)


class Chains:
    """A state may give any answer, so only a packet's fields limit where it can go.

    With `most_edges`, larger sets of packets are widened. A chain may then hold a state that none of its packets needs.
    """

    def __init__(self, diagram: Diagram, classes: Classes, most_edges: int | None = None) -> None:
        self._classes, self._sets = classes, PacketSets(classes)
        self._known: dict[object, Chain] = {}
        sets = self._sets
        # The packets that reach each node, by the state that they were last at.
        reaching: defaultdict[int, defaultdict[str | None, int]] = defaultdict(lambda: defaultdict(int))
        possible = reaching[diagram.first][None] = self._possible()
        arrivals: dict[tuple[Spot, str | None], int] = {}
        for number in reversed(range(len(diagram.nodes))):
            node = diagram.nodes[number]
            for last, exact in reaching.pop(number, {}).items() if node.does else ():
                packets = exact if most_edges is None else sets.both(sets.widened(exact, most_edges), possible)
                ways, after = {node.yes: packets, node.no: packets}, last
                if isinstance(node.does, FieldIn) and node.yes != node.no:
                    ways = {
                        to: sets.both(packets, sets.where(node.does, passes))
                        for to, passes in ((node.yes, True), (node.no, False))
                    }
                elif isinstance(node.does, ReadingIn | Write):
                    after, arrival = node.does.state, (node.does.spot, last)
                    arrivals[arrival] = sets.either(arrivals.get(arrival, NONE), packets)
                for to, going in ways.items():
                    if going != NONE and diagram.nodes[to].does:
                        reaching[to][after] = sets.either(reaching[to][after], going)
        # Who comes from the same state has been at an earlier spot of it.
        self._arrivals = [(spot, last) for spot, last in arrivals if last != spot.state]
        self._packets = tuple(arrivals[arrival] for arrival in self._arrivals)
        self._from_source: dict[int, tuple[int, ...]] = {}

    def chain(self, known: Mapping[str, int]) -> Chain:
        """For the packets that have these values in their fields. Raises OrderError where there is none."""
        classes = {field: self._classes.of(field, value) for field, value in known.items()}
        if (asked := tuple(classes.items())) not in self._known:
            packets, narrowed = self._packets, self._sets.narrowed
            # Most pairs of hosts come to the same, so that is found out first.
            if "src" in classes and "dst" in classes:
                src, dst = classes.pop("src"), classes.pop("dst")
                if src not in self._from_source:
                    self._from_source[src] = tuple([narrowed(each, "src", src) for each in packets])
                packets = tuple([narrowed(each, "dst", dst) for each in self._from_source[src]])
            if (left := (packets, *classes.items())) not in self._known:
                finds = self._sets.finder(classes)
                self._known[left] = _in_order(
                    [at for at, each in zip(self._arrivals, packets, strict=True) if finds(each)]
                )
            self._known[asked] = self._known[left]
        return self._known[asked]

    def _possible(self) -> int:
        """A field that a packet lacks is 0."""
        sets = self._sets

        def unset(*fields: str) -> int:
            return reduce(sets.both, (sets.where(_UNSET[field]) for field in fields), ALL)

        not_tcp = sets.both(unset(*FLAGS), sets.either(sets.where(_UDP), unset("sport", "dport")))
        return sets.both(sets.where(_HAS_HEADER), sets.either(sets.where(_TCP), not_tcp))


def _in_order(arrivals: list[tuple[Spot, str | None]]) -> Chain:
    """Each state after all from which packets come to it, and otherwise as in the text."""
    waiting: dict[str, dict[str, Spot]] = {}
    for spot, last in sorted(arrivals, key=lambda arrival: arrival[0][:2]):
        waiting.setdefault(str(spot.state), {}).update({last: spot} if last else {})
    chain: list[str] = []
    while waiting:
        ready = next((state for state, before in waiting.items() if waiting.keys().isdisjoint(before)), None)
        if ready is None:
            raise _order_error(waiting)
        chain.append(ready)
        del waiting[ready]
    return tuple(chain)


def _order_error(waiting: Mapping[str, Mapping[str, Spot]]) -> OrderError:
    """Follow states back until one comes up again, and blame the last spot of that circle."""
    trail: dict[str, tuple[Spot, str]] = {}
    state = next(iter(waiting))
    while state not in trail:
        trail[state] = next((spot, last) for last, spot in waiting[state].items() if last in waiting)
        state = trail[state][1]
    return OrderError(*max(list(trail.values())[list(trail).index(state) :], key=lambda step: step[0][:2]))
