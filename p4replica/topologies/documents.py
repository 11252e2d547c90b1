"""A scenario as plain data, and back. Saved plans embed this, so what was once written must stay readable.

The document is itself a scenario file, one that spells everything out and refers to no other file.
"""

from pathlib import Path
from typing import Any

from p4replica.kinds import kinds
from p4replica.topologies.address_keys import address_keys_of
from p4replica.topologies.constraints import check_constraints, with_link_cost
from p4replica.topologies.fields import Field
from p4replica.topologies.flows import FlowChecker
from p4replica.topologies.formats.written import read_flows, read_topology
from p4replica.topologies.model import DEFAULT_LINK_COST, Flow, Host, Link, Network, Scenario, Shape, State
from p4replica.topologies.policies import read_policy, with_chains
from p4replica.topologies.sections import TIMING_KEYS, read_states, read_timing
from p4replica.topologies.services import service_document
from p4replica.topologies.tidy import tidy


def scenario_to_document(scenario: Scenario) -> dict[str, Any]:
    """Everything in a scenario, in types that JSON has."""
    policy = scenario.policy
    return _without_none(
        topology=_network_document(scenario.network),
        states={state.name: _state_document(state) for state in scenario.states},
        flows=[_flow_document(flow, with_states=not policy) for flow in scenario.flows],
        duration=scenario.duration,
        unit_rate=scenario.unit_rate,
        link_cost=None if scenario.link_cost == DEFAULT_LINK_COST else scenario.link_cost,
        groups=policy and {name: list(members) for name, members in policy.groups},
        policy=policy and policy.text,
    )


def scenario_from_document(document: object, origin: str) -> Scenario:
    """The scenario of a document, checked like any input. `origin` names it in messages."""
    top = Field(document, origin).mapping(
        ["topology", "states", "flows"], [*TIMING_KEYS, "link_cost", "groups", "policy"]
    )
    topology = tidy(read_topology(top["topology"]), "network", top["topology"].place)
    policy = read_policy(top, Path(), topology.network)
    states = read_states(top["states"], bool(policy))
    flows = FlowChecker(topology, states, bool(policy)).flows(read_flows(top["flows"]), origin)
    duration, unit_rate = read_timing(top)
    scenario = with_link_cost(Scenario(topology.network, states, flows, duration, unit_rate, policy=policy), top)
    scenario = with_chains(scenario)
    check_constraints(scenario)
    return scenario


def _without_none(**values: object) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _network_document(network: Network) -> dict[str, Any]:
    return _without_none(
        name=network.name,
        switches=list(network.switches),
        links=[_link_document(link) for link in network.links],
        hosts={host.name: _host_document(host) for host in network.hosts},
        grid=network.grid and list(network.grid),
        positions={switch: list(position) for switch, position in network.positions.items()},
        coordinates={switch: {"lat": y, "lon": x} for switch, (x, y) in network.coordinates.items()} or None,
    )


def _host_document(host: Host) -> str | dict[str, Any]:
    addresses = address_keys_of(host)
    return {"switch": host.switch, **addresses} if addresses else host.switch


def _link_document(link: Link) -> list[object] | dict[str, Any]:
    if link.delay is link.weight is link.bw is link.loss is None and link.shape == Shape():
        return [link.a, link.b] if link.capacity is None else [link.a, link.b, link.capacity]
    shape = _shape_document(link.shape)
    nominal = _shape_document(Shape(link.bw, None if link.delay == link.shape.delay else link.delay, link.loss))
    return _without_none(
        ends=[link.a, link.b], capacity=link.capacity, **shape, weight=link.weight, nominal=nominal or None
    )


def _shape_document(shape: Shape) -> dict[str, Any]:
    delay = None if shape.delay is None else f"{str(shape.delay).removesuffix('.0')}ms"
    return _without_none(bw=shape.bw, delay=delay, loss=shape.loss)


def _state_document(state: State) -> dict[str, Any]:
    # A default that no file may give stands for none.
    unset = {(p.name, p.default) for p in kinds()[state.kind].parameters if p.default == 0 < p.least}
    parameters = {name: value for name, value in state.parameters.items() if (name, value) not in unset}
    return _without_none(
        kind=state.kind,
        min_replicas=state.min_replicas if state.min_replicas > 1 else None,
        max_replicas=state.max_replicas,
        allowed=state.allowed and list(state.allowed),
        sync_rate=None if state.has_target else state.sync_rate,
        staleness=state.staleness,
        error=state.error,
        scheme=state.scheme,
        **parameters,
    )


def _flow_document(flow: Flow, with_states: bool) -> dict[str, Any]:
    return _without_none(
        src=flow.src_host or flow.src,
        dst=flow.dst_host or flow.dst,
        demand=flow.demand,
        states=list(flow.states) if with_states else None,
        start=flow.start or None,
        stop=flow.stop,
        **service_document(flow),
    )
