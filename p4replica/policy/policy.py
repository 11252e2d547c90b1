"""A policy as a scenario holds it, and what it is compiled to."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import permutations

from p4replica.errors import InputError
from p4replica.policy.chains import Chain, Chains
from p4replica.policy.diagram import Diagram
from p4replica.policy.names import Names
from p4replica.policy.packet_sets import Classes, TooIntricateError
from p4replica.policy.parser import parse
from p4replica.policy.slips import Slip, slips_in
from p4replica.policy.source import Source
from p4replica.policy.statements import Ranges, Spot, Statement
from p4replica.policy.tables import TooLargeError, tables_of

MOST_VISITS = 64
"""How often a route may stop for a state. That leaves half of the longest route for its links."""


@dataclass(frozen=True)
class Policy:
    """A policy's text, with all that its meaning depends on: the groups, hosts and states that it can name."""

    text: str
    groups: tuple[tuple[str, tuple[str, ...]], ...] = ()
    hosts: tuple[tuple[str, int], ...] = ()
    """The name and the IPv4 address of each host."""
    states: tuple[tuple[str, str], ...] = ()
    """The name and the kind of each state."""
    place: str = field(default="policy", compare=False)
    """How messages refer to the text, such as by the name of its file."""
    owned: tuple[tuple[str, Ranges], ...] = ()
    """All the addresses of each host that owns more than its own."""

    def compile(self) -> "Compiled":
        """Compile the policy, or return the cached result. Raises InputError for whatever is wrong with it."""
        return _compiled(self)


class Compiled:
    """A checked policy: its `statements`, the `tables` for the switches, and the chain of states for any flow."""

    def __init__(self, policy: Policy) -> None:
        source = Source(policy.text, policy.place)
        self.lines = source.lines
        names = Names.of(policy.hosts, policy.groups, policy.states)
        self.statements: tuple[Statement, ...] = parse(source, names)
        diagram = Diagram(self.statements)
        spots = [node.does for node in diagram.nodes if isinstance(node.does, Spot)]
        self.spots = sorted(spots, key=lambda spot: (spot.line, spot.column))
        """The places in the text at which switches count packets."""
        try:
            self.tables, self._classes = tables_of(diagram)
            self._ends = _classes_by_host(policy, self._classes)
            self._chains = Chains(diagram, self._classes, [name for name, _ in policy.states], self._sample_flows())
        except TooLargeError as error:
            raise InputError(f"{policy.place}: the policy is too large: {error}") from None
        except TooIntricateError:
            raise InputError(
                f"{policy.place}: the policy's tests combine in too many ways to work out its chains; "
                "join tests into groups, or make the branches exclude each other with elif"
            ) from None
        self._diagram = diagram
        self.ties = self._chains.ties
        """The groups of states that must have their replicas on the same switches."""
        if self.ties:
            self._check_visits(policy.place)

    def _sample_flows(self) -> list[dict[str, int]]:
        """Return flows that stand for the packets between any two hosts, each as the classes of its addresses.

        Hosts that the policy's tests cannot tell apart behave alike, so two of each such class are enough to try.
        """
        samples: dict[tuple[int, int], list[str]] = {}
        for host, classes in self._ends.items():
            samples.setdefault(classes, []).append(host)
        pairs = permutations([host for hosts in samples.values() for host in hosts[:2]], 2)
        return [self._flow(src, dst, None) for src, dst in pairs] or [{}]

    def _check_visits(self, place: str) -> None:
        visits = max(map(self._chains.visits, self._sample_flows()), key=len)
        if len(visits) > MOST_VISITS:
            tied = " and ".join(state for tie in self.ties for state in tie if visits.count(state) > 1)
            raise InputError(
                f"{place}: the policy is too large: going back and forth between {tied} takes {len(visits)} stops, "
                f"and a route has room for {MOST_VISITS}; do all with one state before going on to the next"
            )

    @cached_property
    def checksum(self) -> int:
        """A 64-bit hash of the table entries, by which a controller tells one policy from another.

        It covers their `repr`, so renaming a class or a field of `Tables` or of its contents changes it.
        """
        return int.from_bytes(hashlib.sha256(repr(self.tables).encode()).digest()[:8], "big")

    @cached_property
    def slips(self) -> list[Slip]:
        """The places where the policy cannot mean what it says, in the order of the text."""
        return slips_in(self.statements, self._diagram, self._classes)

    def chain(self, src: str | None, dst: str | None, known: Mapping[str, int] | None = None) -> Chain:
        """Return the states that the packets from one host to another can reach, in the order that they need them.

        They may have any address that these hosts own, and a host that is None may be any host. `known` gives the
        values that other fields have in all these packets.
        """
        return self._chains.chain(self._flow(src, dst, known))

    def visits(self, src: str, dst: str, known: Mapping[str, int] | None = None) -> Chain:
        """Return the states at which a route must stop for those packets: their chain, with tied states repeated."""
        return self._chains.visits(self._flow(src, dst, known))

    def _flow(self, src: str | None, dst: str | None, known: Mapping[str, int] | None) -> dict[str, int]:
        """Return the classes that the fields of a flow's packets are in, as far as they are known."""
        ends = {}
        if src in self._ends:
            ends["src"], _ = self._ends[src]
        if dst in self._ends:
            _, ends["dst"] = self._ends[dst]
        return ends | {name: self._classes.of(name, value) for name, value in (known or {}).items()}


def _classes_by_host(policy: Policy, classes: Classes) -> dict[str, tuple[int, int]]:
    """Return, for each host, the classes of the addresses that it owns, as sources and as destinations."""
    owned: dict[str, Ranges] = {host: ((address, address),) for host, address in policy.hosts}
    return {
        host: (classes.within("src", ranges), classes.within("dst", ranges))
        for host, ranges in (owned | dict(policy.owned)).items()
    }


_compiled = lru_cache(maxsize=8)(Compiled)
