"""What a scenario asks of its plans beyond the paper's model: a link cost, allowed switches, and least replicas."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from p4replica.errors import InputError
from p4replica.topologies.fields import Field, did_you_mean, show
from p4replica.topologies.link_costs import LINK_COSTS, link_costs
from p4replica.topologies.model import Scenario
from p4replica.topologies.ties import check_ties


def read_allowed(field: Field) -> tuple[str, ...]:
    """A list of switches, or one."""
    if field.is_null or field.is_mapping:
        raise field.expected("a list of switches")
    if isinstance(field.value, str) or not isinstance(field.value, Iterable):
        return (field.name(),)
    items = field.items() if field.is_list else (Field(name, field.place) for name in sorted(field.value, key=str))
    if names := tuple(dict.fromkeys(item.name() for item in items)):
        return names
    raise field.error("no switch is allowed; leave this out to allow all")


def with_link_cost(scenario: Scenario, top: Mapping[str, Field]) -> Scenario:
    """The scenario under the `link_cost` of its file, if that has one."""
    if "link_cost" not in top:
        return scenario
    return replace(scenario, link_cost=top["link_cost"].choice(LINK_COSTS, "link cost"))


def check_constraints(scenario: Scenario) -> None:
    """Raise InputError if no plan could meet the link cost or the limits on replicas, whatever the traffic."""
    network = scenario.network
    switches = set(network.switches)
    link_costs(network, Field(scenario.link_cost, "--link-cost").choice(LINK_COSTS, "link cost"))
    for state in scenario.states:
        for name in state.allowed or ():
            if name not in switches:
                raise InputError(
                    f"{state.name!r} is allowed on {show(name)}, which is no switch of {network.name}"
                    + did_you_mean(name, network.switches)
                )
        room = len(switches if state.allowed is None else set(state.allowed))
        wish = f"{state.name!r} has a min_replicas of {state.min_replicas}"
        if state.min_replicas > room:
            reason = f"{network.name} has" if state.allowed is None else "it is allowed on"
            raise InputError(f"{wish}, and {reason} only {room} {'switch' if room == 1 else 'switches'}")
        if state.min_replicas > state.max_replicas:
            raise InputError(f"{wish}, above its max_replicas of {state.max_replicas}")
    check_ties(scenario)
