"""A policy, with all that its meaning depends on."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import permutations

from p4replica.errors import InputError
from p4replica.policy.chains import Chain, OrderError, chains_of
from p4replica.policy.diagram import Diagram
from p4replica.policy.names import Names
from p4replica.policy.packet_sets import TooIntricateError
from p4replica.policy.parser import parse
from p4replica.policy.source import Source
from p4replica.policy.statements import ReadingIn, Spot, Statement, Write
from p4replica.policy.tables import TooLargeError, tables_of


@dataclass(frozen=True)
class Policy:
    text: str
    groups: tuple[tuple[str, tuple[str, ...]], ...] = ()
    hosts: tuple[tuple[str, int], ...] = ()
    """Names and addresses."""
    states: tuple[tuple[str, str], ...] = ()
    """Names and kinds."""
    place: str = field(default="policy", compare=False)
    """Names the text in messages."""

    def compile(self) -> "Compiled":
        """Raises InputError for whatever is wrong with it."""
        return _compiled(self)


class Compiled:
    def __init__(self, policy: Policy) -> None:
        self._source = Source(policy.text, policy.place)
        self._addresses = dict(policy.hosts)
        self.lines = self._source.lines
        self.statements: tuple[Statement, ...] = parse(
            self._source, Names.of(policy.hosts, policy.groups, policy.states)
        )
        diagram = Diagram(self.statements)
        self.spots = sorted((node.does for node in diagram.nodes if isinstance(node.does, Spot)), key=lambda s: s[:2])
        """Those at which packets are counted."""
        try:
            self.tables, classes = tables_of(diagram)
            self._chains = chains_of(diagram, classes)
        except TooLargeError as error:
            raise InputError(f"{policy.place}: the policy is too large: {error}") from None
        except TooIntricateError:
            raise InputError(
                f"{policy.place}: the policy's tests combine in too many ways to work out its chains; "
                "join tests into groups, or make the branches exclude each other with elif"
            ) from None
        # Any host may send to any other. Two of each class show all that there is to see.
        samples: dict[tuple[int, int], list[str]] = {}
        for host, address in policy.hosts:
            samples.setdefault((classes.of("src", address), classes.of("dst", address)), []).append(host)
        for src, dst in permutations([host for hosts in samples.values() for host in hosts[:2]], 2):
            self.chain(src, dst)

    @cached_property
    def checksum(self) -> int:
        """64 bits that differ for policies that do."""
        return int.from_bytes(hashlib.sha256(repr(self.tables).encode()).digest()[:8], "big")

    def unwritten_keys(self) -> list[ReadingIn]:
        """Reads that can find nothing, since the policy adds to their state only keys of other lengths."""
        done = [operation.does for operation in self.tables.operations]
        written = {(does.state, len(does.key)) for does in done if isinstance(does, Write)}
        states = {state for state, _ in written}
        reads = {does.spot: does for does in done if isinstance(does, ReadingIn) and does.state in states}
        return [does for _, does in sorted(reads.items()) if (does.state, len(does.key)) not in written]

    def chain(self, src: str | None, dst: str | None, known: Mapping[str, int] | None = None) -> Chain:
        """For the packets between two hosts that have the `known` values in their other fields."""
        ends = {end: self._addresses[host] for end, host in (("src", src), ("dst", dst)) if host in self._addresses}
        try:
            return self._chains.chain({**ends, **(known or {})})
        except OrderError as error:
            whose = f"packets from {src} to {dst}" if len(ends) == 2 else "packets"
            raise self._source.error_at(
                error.spot.line,
                error.spot.column,
                f"{whose} need {error.spot.state} both before and after {error.other}; "
                "do all with one state before going on to the next, in the same order on every branch",
            ) from None


_compiled = lru_cache(maxsize=8)(Compiled)
