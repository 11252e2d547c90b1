"""Work out which states are tied, which states a flow's packets can reach, and in what order they visit them.

A chain names each state once. Where packets go back and forth between states, no such order exists. Those states are
*tied*: they share a switch, stand together in every chain, and a route visits them as often as its packets may need.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from p4replica.policy.arrivals import Reached, arrivals_of
from p4replica.policy.diagram import Diagram
from p4replica.policy.packet_sets import Classes

Chain = tuple[str, ...]
"""The names of states, in the order in which a flow's packets visit them."""

Tie = tuple[str, ...]
"""The names of some tied states, in the order of the scenario."""

_Order = Reached[str | None]
"""Where some packets come to a state, each with the state that they used last, if any."""

_Turn = tuple[Tie, int]
"""How far a packet has come in a tie, whose states take turns round and round. The first turn has the number 0."""

_NO_TURN: _Turn = (), 0


class Chains:
    """Gives the chain and the visits of any flow, which is named by the classes that its packets' fields are in.

    `flows` must between them have all the packets that hosts can send, since those decide which states are tied.
    """

    def __init__(
        self, diagram: Diagram, classes: Classes, states: Sequence[str], flows: Iterable[Mapping[str, int]]
    ) -> None:
        self._states = states
        self._tie_of: dict[str, Tie] = {state: (state,) for state in states}
        """Each state's tie, which for most is that state alone."""
        start: str | None = None
        self._orders = arrivals_of(diagram, classes, start, lambda last, state: state)
        self._order_of: dict[object, _Order] = {}
        self._chains: dict[int, Chain] = {}
        for together in diagram.read_together:
            self._tie(together)
        # Equal orders are mostly the very same object, which is much quicker to tell.
        orders = {id(order): order for order in map(self._order, flows)}
        self._tie_circles(list(orders.values()))
        self.ties = tuple(tie for tie in dict.fromkeys(self._tie_of.values()) if len(tie) > 1)
        self._turns = arrivals_of(diagram, classes, _NO_TURN, self._next_turn) if self.ties else None

    def chain(self, classes: Mapping[str, int]) -> Chain:
        """Return each state that the packets can reach, once."""
        order = self._order(classes)
        if id(order) not in self._chains:
            self._chains[id(order)] = self._in_order(order)
        return self._chains[id(order)]

    def visits(self, classes: Mapping[str, int]) -> Chain:
        """Return the chain, with tied states repeated so that every packet finds them in the order that it needs."""
        chain = self.chain(classes)
        if not self._turns:
            return chain
        turns = sorted({self._next_turn(turn, str(spot.state)) for spot, turn in self._turns.reached(classes)})
        visits: list[str] = []
        for tie in dict.fromkeys(map(self._tie_of.__getitem__, chain)):
            visits += [tie[number % len(tie)] for own, number in turns if own == tie] or tie[:1]
        return tuple(state for state, _ in groupby(visits) if state in chain)

    def _order(self, classes: Mapping[str, int]) -> _Order:
        asked = tuple(classes.items())
        if asked not in self._order_of:
            self._order_of[asked] = self._orders.reached(classes)
        return self._order_of[asked]

    def _next_turn(self, turn: _Turn, state: str) -> _Turn:
        """Return the first turn of a state that is not before a packet's present turn."""
        tie = self._tie_of[state]
        if len(tie) == 1:
            return _NO_TURN
        present = turn[1] if turn[0] == tie else 0
        return tie, present + (tie.index(state) - present) % len(tie)

    def _tie(self, states: Iterable[str]) -> None:
        members = {member for state in states for member in self._tie_of[state]}
        tie = tuple(state for state in self._states if state in members)
        self._tie_of |= dict.fromkeys(tie, tie)

    def _tie_circles(self, orders: Sequence[_Order]) -> None:
        """Tie the states that wait for each other in any of the orders. A new tie may close a circle in another."""
        has_tied = True
        while has_tied:
            has_tied = False
            for order in orders:
                circle = _circle_in(self._waiting(order))
                self._tie(state for tie in circle for state in tie)
                has_tied |= bool(circle)

    def _waiting(self, order: _Order) -> dict[Tie, set[Tie]]:
        """For each tie that is reached, in the order of the text, the others from which packets come to it."""
        waiting: dict[Tie, set[Tie]] = {}
        for spot, last in order:
            tie = self._tie_of[str(spot.state)]
            earlier = waiting.setdefault(tie, set())
            if last and last not in tie:
                earlier.add(self._tie_of[last])
        return waiting

    def _in_order(self, order: _Order) -> Chain:
        reached = dict.fromkeys(str(spot.state) for spot, _ in order)
        waiting = self._waiting(order)
        # Only a flow that lacks a host can have a circle left, and it sends no packets.
        ties = [*_take_ready(waiting), *waiting]
        return tuple(state for tie in ties for state in reached if state in tie)


def _take_ready(waiting: dict[Tie, set[Tie]]) -> list[Tie]:
    """Take out each tie after all that it waits for, and otherwise in the given order. Circles stay behind."""
    taken = []
    while ready := next((tie for tie, earlier in waiting.items() if waiting.keys().isdisjoint(earlier)), None):
        taken.append(ready)
        del waiting[ready]
    return taken


def _circle_in(waiting: dict[Tie, set[Tie]]) -> list[Tie]:
    """Return some ties that wait for each other in a circle, or none if there is no circle."""
    _take_ready(waiting)
    if not waiting:
        return []
    trail: list[Tie] = []
    tie = next(iter(waiting))
    while tie not in trail:
        trail.append(tie)
        tie = min(waiting[tie] & waiting.keys())
    return trail[trail.index(tie) :]
