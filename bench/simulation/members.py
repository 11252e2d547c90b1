"""The ledger of states whose copies merge by union. It follows the bits of their filters, piece by piece."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import reduce
from operator import or_

from bench.simulation.broken import Broken
from bench.simulation.layout import Place
from p4replica.kinds.set import ROW_BITS, ROWS

_FILTER = (1 << ROWS * ROW_BITS) - 1


class Members:
    """Checks that a set gains only members that packets have added, and unless it has had a window, loses none."""

    def __init__(self) -> None:
        self._added: defaultdict[int, int] = defaultdict(int)
        """The bits that packets have set, by the state's identity. Here and below, one integer holds all pieces."""
        self._due: defaultdict[int, int] = defaultdict(int)
        """Those of the bits that no switch has taken with it when it died."""
        self._held: defaultdict[int, dict[tuple[str, int], int]] = defaultdict(dict)
        """The bits that each copy has, by the state's identity, and then by switch and slot."""
        self._died_since_read: defaultdict[str, int] = defaultdict(int)
        self._removed: set[int] = set()
        self._expiring: set[int] = set()

    def expire(self, identity: int) -> None:
        """Note that a set has a window. From now on, only the check of its verdicts can tell what it may lose."""
        self._expiring.add(identity)

    def restored(self, switch: str, identity: int, place: Place, cells: int) -> None:
        """Check one piece of a switch's copy after an upgrade."""
        slot, piece = place
        before = self._held[identity].get((switch, slot), 0) >> piece * _FILTER.bit_length() & _FILTER
        if before != cells & _FILTER and identity not in self._expiring:
            raise Broken(f"an upgrade has changed the members of a set at {switch}")

    def changed(self, switch: str, identity: int, place: Place, cells: int, *, by_packet: bool) -> None:
        """Note that one piece of a switch's copy now has these cells, and check the change."""
        slot, piece = place
        shift = piece * _FILTER.bit_length()
        held = self._held[identity].get((switch, slot), 0)
        before = held & _FILTER << shift
        now = (cells & _FILTER) << shift
        self._held[identity][switch, slot] = held ^ before | now
        if by_packet:
            self._added[identity] |= now & ~before
            self._due[identity] |= now & ~before
        if not cells:
            self._due[identity] &= ~(before & self._died_since_read[switch]) | self._anywhere(identity)
        elif before & ~now and identity not in self._expiring:
            raise Broken(f"{switch} reads a set without a member that it had")
        if now & ~self._added[identity]:
            raise Broken(f"{switch} reads a set with a member that no packet added")

    def was_read(self, switch: str) -> None:
        """Note that a controller has read the switch's copy, and so is about to hand it on."""
        self._died_since_read[switch] = 0

    def died(self, switch: str) -> None:
        """Forget a switch's copies. Bits that no other copy has are no longer due."""
        for identity, copies in self._held.items():
            held = reduce(or_, [copies.pop(copy) for copy in list(copies) if copy[0] == switch], 0)
            self._due[identity] &= ~held | self._anywhere(identity)
            for other in self._died_since_read:
                self._died_since_read[other] |= held

    def left_the_file(self, identity: int) -> None:
        """Note that a state has left the scenario. Until the network is whole again, its replicas need only agree."""
        self._removed.add(identity)

    def check(self, identity: int, replicas: Mapping[str, int], part: Collection[str], whole: bool) -> None:
        """Raise Broken unless the replicas of one part hold just the bits that are due. `replicas` has their slots."""
        if identity in self._expiring:
            return
        held = self._held[identity]
        if identity in self._removed:
            due = held.get(next(iter(replicas.items())), 0)
        else:
            in_part = [bits for (switch, _), bits in held.items() if switch in part]
            due = reduce(or_, in_part, self._due[identity] if whole else 0)
        for copy in replicas.items():
            if held.get(copy, 0) != due:
                raise Broken(f"a set reads {held.get(copy, 0).bit_count()} bits at {copy[0]}, not {due.bit_count()}")
        if whole:
            self._due[identity] = due
            self._removed.discard(identity)

    def _anywhere(self, identity: int) -> int:
        return reduce(or_, self._held[identity].values(), 0)
