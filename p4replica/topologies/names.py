"""The names that traffic may use. They also help a reader to tell the layout of a table."""

from collections.abc import Collection, Sequence
from functools import cached_property
from ipaddress import IPv4Address

from p4replica.topologies.addresses import Owners, addressed_hosts
from p4replica.topologies.draft import by_number
from p4replica.topologies.fields import Field, composed, did_you_mean, show, show_some
from p4replica.topologies.model import Network, State


class Names:
    """The switches and hosts of a network, with those that were left out of it, and the states."""

    def __init__(self, network: Network, left_out: Collection[str], states: Sequence[State]) -> None:
        self._network = network
        self.switches = network.switches
        self.numbering = network.numbering or tuple(by_number(network.switches))
        """The switches that a file's numbers 0, 1, 2... stand for. Some may have been left out."""
        self.states = tuple(state.name for state in states)
        self._ends = [*network.switches, *(host.name for host in network.hosts)]
        names = [*sorted(left_out), *self._ends]
        self._spellings = {_plain(name): name for name in names} | {name: name for name in names}
        self._folded = {_plain(name).casefold(): name for name in names}

    def knows(self, name: str, *, any_case: bool = False) -> bool:
        """Whether the network, as its file gave it, has a switch or a host of this name."""
        return self._find(name, any_case) is not None

    def spelling(self, field: Field, *, any_case: bool = False) -> str:
        """The name of a switch or a host as the network spells it. An IPv4 address stands for its owner."""
        name = field.name()
        if known := self._find(name, any_case):
            return known
        if (address := _as_address(name)) is not None:
            if owner := self._owners.owner_of(address):
                return owner
            raise field.error(f"no host owns the address {name}; give one that `ip`, or a prefix `behind` it")
        hint = did_you_mean(name, self._ends) or f"; the switches are {show_some(self.switches, most=8)}"
        raise field.error(f"unknown switch or host {show(name)}{hint}")

    @cached_property
    def _owners(self) -> Owners:
        return Owners(addressed_hosts(self._network))

    def _find(self, name: str, any_case: bool) -> str | None:
        known = self._spellings.get(name) or self._spellings.get(_plain(name))
        return known or (self._folded.get(_plain(name).casefold()) if any_case else None)


def _as_address(name: str) -> int | None:
    try:
        return int(IPv4Address(name))
    except ValueError:
        return None


def _plain(name: str) -> str:
    """Users cannot see the difference between two kinds of space, or between one space and two."""
    return " ".join(composed(name).split())
