"""The entries by which a switch tells who owns a packet's source and its destination.

Routes go by hosts' own addresses, so there are no such entries unless some host has prefixes behind it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from p4replica.controller.core.config.wiring import HostPort
from p4replica.controller.core.tables.rules import Action, Match, Rules
from p4replica.topologies.addresses import OWN_ADDRESS, claims_of, gateway_of

OWNER_TABLES = ("source_owners", "destination_owners", "gateways")


class _Prefix(NamedTuple):
    """A prefix with its owner, and the owner of the next shorter prefix that holds it."""

    key: tuple[int, int]
    owner: HostPort
    outer_owner: HostPort | None


@lru_cache(maxsize=2)
def owner_rules(hosts: tuple[HostPort, ...]) -> Mapping[str, Rules]:
    """The entries of OWNER_TABLES, for each switch that has a host. They are shared, so do not change them."""
    destinations: Rules = {}
    local: defaultdict[str, Rules] = defaultdict(dict)
    for key, owner, outer_owner in _prefixes(hosts):
        destinations[Match("destination_owners", key)] = Action("route_as", {"address": int(owner.ip)})
        if outer_owner:
            local[outer_owner.switch][Match("source_owners", key)] = Action("source_is_elsewhere", {})
        local[owner.switch][Match("source_owners", key)] = Action("source_is_behind", {"port": owner.port})
    for host in hosts:
        if host.behind:
            match = Match("gateways", (host.port, int(host.ip)))
            local[host.switch][match] = Action("answer_only", {"gateway": int(gateway_of(host))})
    return {switch: destinations | local[switch] for switch in {host.switch for host in hosts}}


def _prefixes(hosts: Iterable[HostPort]) -> Iterator[_Prefix]:
    """Yield the prefixes at which the owner changes. A host's own address is one only inside another's prefix."""
    by_name = {host.name: host for host in hosts}
    for claim in claims_of(by_name.values()):
        is_lone_address = claim.length == OWN_ADDRESS and claim.outer_host is None
        if claim.host != claim.outer_host and not is_lone_address:
            outer_owner = None if claim.outer_host is None else by_name[claim.outer_host]
            yield _Prefix((claim.start, min(claim.length, 32)), by_name[claim.host], outer_owner)
