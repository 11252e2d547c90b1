"""The ledger of states whose copies merge by union. It follows the bits of their filters, piece by piece."""

from collections import defaultdict
from collections.abc import Collection
from functools import reduce
from operator import or_

from bench.simulation.broken import Broken
from p4replica.kinds.set import ROW_BITS, ROWS

_FILTER = (1 << ROWS * ROW_BITS) - 1


class Members:
    def __init__(self) -> None:
        self._added: defaultdict[int, int] = defaultdict(int)
        """By identity, with all pieces in one integer, as below."""
        self._due: defaultdict[int, int] = defaultdict(int)
        self._held: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self._died_since_read: defaultdict[str, int] = defaultdict(int)
        self._removed: set[int] = set()

    def changed(self, switch: str, identity: int, piece: int, cells: int, *, by_packet: bool) -> None:
        shift, held = piece * _FILTER.bit_length(), self._held[identity].get(switch, 0)
        before, now = held & _FILTER << shift, (cells & _FILTER) << shift
        self._held[identity][switch] = held ^ before | now
        if by_packet:
            self._added[identity] |= now & ~before
            self._due[identity] |= now & ~before
        if not cells:
            self._due[identity] &= ~(before & self._died_since_read[switch]) | self._anywhere(identity)
        elif before & ~now:
            raise Broken(f"{switch} reads a set without a member that it had")
        if now & ~self._added[identity]:
            raise Broken(f"{switch} reads a set with a member that no packet added")

    def was_read(self, switch: str) -> None:
        self._died_since_read[switch] = 0

    def died(self, switch: str) -> None:
        for identity, copies in self._held.items():
            held = copies.pop(switch, 0)
            self._due[identity] &= ~held | self._anywhere(identity)
            for other in self._died_since_read:
                self._died_since_read[other] |= held

    def left_the_file(self, identity: int) -> None:
        """Until the network is whole again, its replicas need only agree."""
        self._removed.add(identity)

    def check(self, identity: int, replicas: Collection[str], part: Collection[str], whole: bool) -> None:
        held = self._held[identity]
        if identity in self._removed:
            due = held.get(next(iter(replicas)), 0)
        else:
            due = reduce(or_, (held.get(switch, 0) for switch in part), self._due[identity] if whole else 0)
        for switch in replicas:
            if held.get(switch, 0) != due:
                raise Broken(f"a set reads {held.get(switch, 0).bit_count()} bits at {switch}, not {due.bit_count()}")
        if whole:
            self._due[identity] = due
            self._removed.discard(identity)

    def _anywhere(self, identity: int) -> int:
        return reduce(or_, self._held[identity].values(), 0)
