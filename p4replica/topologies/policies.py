"""A scenario's `policy`, `policy_file` and `groups`, and the chains that follow from them."""

import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from p4replica.errors import InputError
from p4replica.kinds import kinds
from p4replica.policy.names import addresses_of, is_free_word
from p4replica.policy.policy import Policy
from p4replica.topologies.addresses import AddressedHost, Owners, Range, addressed_hosts
from p4replica.topologies.fields import Field, did_you_mean, show, show_some
from p4replica.topologies.model import Flow, Network, Scenario
from p4replica.topologies.text import read_text, similar_file

POLICY_KEYS = ("groups", "policy", "policy_file")
MAX_MEMBERS = 20_000

log = logging.getLogger(__name__)

Readdress = Callable[[Scenario], Scenario]
"""A function that gives a scenario's hosts their real addresses, and its flows the chains that follow from those."""


def read_policy(top: Mapping[str, Field], folder: Path, network: Network) -> Policy | None:
    """Read a scenario file's policy and its groups, if it has a policy.

    The policy's text is not checked until `with_chains` has given it the states.
    """
    if "policy" not in top and "policy_file" not in top:
        if "groups" in top:
            raise top["groups"].error("groups are for a policy, and there is none; add 'policy' or 'policy_file'")
        return None
    text, place = _read_text(top, folder)
    hosts = {host.name: int(host.ip) for host in addressed_hosts(network)}
    entries = top["groups"].named_entries() if "groups" in top and not top["groups"].is_null else {}
    groups = tuple((name, _read_group(name, members, hosts)) for name, members in entries.items())
    return Policy(text, groups, tuple(hosts.items()), place=place)


def _read_text(top: Mapping[str, Field], folder: Path) -> tuple[str, str]:
    """Return the policy's text, and the words by which messages say where it stands."""
    if "policy" in top and "policy_file" in top:
        raise top["policy_file"].error("a scenario has either 'policy' or 'policy_file', not both")
    if "policy_file" in top:
        path = folder / os.path.expanduser(top["policy_file"].text("a file"))
        if not os.path.exists(path):
            raise top["policy_file"].error(f"no such file: {path}{similar_file(path)}")
        return read_text(path), str(path)
    inline = top["policy"]
    if not isinstance(inline.value, str) or inline.is_null:
        raise inline.expected("the policy's text, on indented lines after 'policy: |'")
    return str(inline.value), inline.place


def _read_group(name: str, section: Field, hosts: Mapping[str, int]) -> tuple[str, ...]:
    if not is_free_word(name) or name in hosts:
        raise section.error(f"a policy cannot call a group {show(name)}; use a word that is no field, protocol or host")
    members = []
    for item in section.items(MAX_MEMBERS) if section.is_list else [section]:
        member = item.name()
        try:
            found = addresses_of(member, hosts)
        except ValueError as error:
            raise item.error(str(error)) from None
        if not found:
            raise item.error(f"{show(member)} is no host, address or prefix{did_you_mean(member, hosts)}")
        members.append(member)
    return tuple(members)


def with_chains(scenario: Scenario, hosts: Mapping[str, AddressedHost] | None = None) -> Scenario:
    """Check a scenario's policy, and give each flow the chain of states that its packets can reach under it.

    `hosts` takes the place of the network's own. It has them by every name that they go by.
    """
    if not scenario.policy:
        for state in scenario.states:
            if kinds()[state.kind].keyed:
                raise InputError(
                    f"state {state.name!r} has the kind {state.kind}, which only a policy can use; add one"
                )
        return scenario
    if hosts is None:
        hosts = {host.name: host for host in addressed_hosts(scenario.network)}
    addresses = {name: int(host.ip) for name, host in hosts.items()}
    owned = _owned_ranges({host.name: host for host in hosts.values()}.values())
    policy = replace(
        scenario.policy,
        hosts=tuple((dict(scenario.policy.hosts) | addresses).items()),
        owned=tuple((name, tuple(owned[host.name])) for name, host in hosts.items() if host.behind),
        states=tuple((state.name, state.kind) for state in scenario.states),
    )
    _check_state_names(policy)
    compiled = policy.compile()
    first_hosts = {host.switch: host.name for host in reversed(scenario.network.hosts)}

    def chained(flow: Flow) -> Flow:
        src = flow.src_host or first_hosts.get(flow.src)
        dst = flow.dst_host or first_hosts.get(flow.dst)
        chain = compiled.chain(src, dst, flow.service)
        return flow if chain == flow.states else replace(flow, states=chain)

    return replace(scenario, policy=policy, flows=tuple(map(chained, scenario.flows)))


def _owned_ranges(hosts: Iterable[AddressedHost]) -> Mapping[str | None, list[Range]]:
    owned = defaultdict(list)
    for name, addresses in Owners(hosts).ranges():
        owned[name].append(addresses)
    return owned


def _check_state_names(policy: Policy) -> None:
    both = dict(policy.groups).keys() & dict(policy.states).keys()
    if both:
        raise InputError(f"{policy.place}: {min(both)!r} names both a group and a state; rename one")
    for name, _ in policy.states:
        if not is_free_word(name):
            raise InputError(
                f"{policy.place}: a policy cannot call a state {show(name)}; "
                "use a word of letters, digits and _ that is no field or protocol"
            )


def warn_of_idle_states(scenario: Scenario) -> None:
    """Warn of states that no flow can reach under the policy."""
    if not scenario.policy:
        return
    reached = {state for chain in {flow.states for flow in scenario.flows} for state in chain}
    if unreached := [state.name for state in scenario.states if state.name not in reached]:
        noun, pronoun = ("state", "it") if len(unreached) == 1 else ("states", "them")
        log.warning(
            "no flow can reach the %s %s under this policy, so the plan has no reason to place %s well",
            *(noun, show_some(unreached), pronoun),
        )


def warn_of_slips(scenario: Scenario) -> None:
    """Warn of each place where the policy cannot mean what it says."""
    if scenario.policy:
        for spot, problem in scenario.policy.compile().slips:
            log.warning("%s: line %d, column %d: %s", scenario.policy.place, spot.line, spot.column, problem)
