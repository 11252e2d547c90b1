"""Plan for what is left of a network. Pure."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from p4replica.controller.core.config.settings import Solving
from p4replica.controller.core.config.wiring import HostPort
from p4replica.controller.core.tables.limits import most_replicas
from p4replica.errors import NoPlanError
from p4replica.planner.model.freshness import UnmetTargetError, promised_staleness, target_seconds
from p4replica.planner.model.plan import FlowRoute, Plan
from p4replica.planner.model.problem import Problem
from p4replica.planner.retiming import overload, with_states
from p4replica.topologies.delays import link_delays
from p4replica.topologies.fields import show_some
from p4replica.topologies.model import Link, Network, Scenario, Shape, State
from p4replica.topologies.parts import Parts

# Traffic is being lost while the solver runs.
SOLVER_SECONDS = 0.3


def working_parts(
    network: Network, switches: Collection[str], links: Collection[tuple[str, str]], hosts: Sequence[HostPort]
) -> list[Network]:
    """The connected parts that have traffic to carry, largest first. A whole network is its own only part."""
    present = dict.fromkeys(switch for switch in network.switches if switch in switches)
    usable = dict.fromkeys(ends for ends in links if present.keys() >= set(ends))
    # A part has no map, so its links keep their delays themselves.
    delays = link_delays(network)
    known = [replace(link, delay=delays[link.a, link.b]) for link in network.links]
    working = [link for link in known if (link.a, link.b) in usable]
    if len(working) == len(network.links) and len(present) == len(network.switches):
        return [network]
    found = Parts(present)
    for link in working:
        found.join(link.a, link.b)
    # A link that the scenario lacks is used only to join what would otherwise be apart. It counts as the dearest.
    delay = max((link.delay for link in known if link.delay is not None), default=0.0)
    shape = Shape(delay=max((link.shape.delay or 0 for link in known), default=0) or None)
    weight = max((link.weight for link in known if link.weight is not None), default=0.0)
    working += [Link(a, b, None, delay, weight, shape=shape) for a, b in usable if found.join(a, b)]
    parts = found.largest_first()
    busy = [part for part in parts if sum(host.switch in part for host in hosts) > 1] or parts[:1]
    return [
        Network(
            network.name,
            tuple(switch for switch in network.switches if switch in part),
            tuple(link for link in working if link.a in part),
            tuple(host for host in network.hosts if host.switch in part),
        )
        for part in busy[: most_replicas()]
    ]


def plan_parts(intended: Plan, parts: Sequence[Network], solving: Solving) -> tuple[list[Plan], list[str]]:
    """A plan for each part, with replicas of its own, and a warning for each wish that they cannot meet.

    Each state keeps its scheme, and has one sync rate in all parts.
    """
    if list(parts) == [intended.scenario.network]:
        return [intended], []
    plans = []
    warnings: list[str] = []
    for part in parts:
        scenario = _within(intended.scenario, part, len(parts))
        warnings += _unmet(intended.scenario, scenario)
        place = {
            state.name: _topped_up(pinned[: state.max_replicas], state, scenario)
            for state in scenario.states
            if (pinned := tuple(s for s in (solving.place or {}).get(state.name, ()) if s in part.switches))
        }
        quick = replace(solving, solver="search", time_limit=SOLVER_SECONDS / len(parts), place=place or None)
        plans.append(_plan_part(scenario, quick, warnings))
    settled = _settled_alike(intended.scenario, plans)
    for before, plan in zip(plans, settled, strict=True):
        warnings += _missed_targets(intended.scenario, plan)
        warnings += filter(None, [overload(plan)] if plan.sync_loads != before.sync_loads else [])
    return settled, list(dict.fromkeys(warnings))


def _plan_part(scenario: Scenario, solving: Solving, warnings: list[str]) -> Plan:
    """Hosts must stay connected, so it gives up what cannot be met. A state without its target keeps its old rate."""
    try:
        return solving(scenario)
    except UnmetTargetError as error:
        states = (replace(s, staleness=None) if s.name == error.state else s for s in scenario.states)
        return _plan_part(replace(scenario, states=tuple(states)), solving, warnings)
    except NoPlanError:
        links = tuple(replace(link, capacity=None) for link in scenario.network.links)
        warnings.append("no plan fits the capacities of what is left: keeping hosts connected, over capacity")
        return solving(replace(scenario, network=replace(scenario.network, links=links)))


def _settled_alike(whole: Scenario, plans: Sequence[Plan]) -> list[Plan]:
    """With the targets and schemes as they were asked for, and the highest rate that any part needs."""
    rates = [max(plan.scenario.states[number].sync_rate for plan in plans) for number in range(len(whole.states))]
    return [
        with_states(
            plan,
            (
                replace(
                    asked, sync_rate=rate, min_replicas=s.min_replicas, max_replicas=s.max_replicas, allowed=s.allowed
                )
                for asked, rate, s in zip(whole.states, rates, plan.scenario.states, strict=True)
            ),
        )
        for plan in plans
    ]


def _missed_targets(whole: Scenario, plan: Plan) -> Iterator[str]:
    for state in plan.scenario.states:
        target = target_seconds(whole, state)
        if target and (staleness := promised_staleness(plan, state)) > target * (1 + 1e-6):
            where = _where(plan.scenario.network)
            yield f"{state.name} has a target of {target:g} s, and in {where} it may be {staleness:.3g} s stale"


def joined(plans: Sequence[Plan]) -> Plan:
    """The plans of several parts as one, for showing."""
    if len(plans) == 1:
        return plans[0]
    networks = [plan.scenario.network for plan in plans]
    network = Network(
        networks[0].name,
        tuple(switch for part in networks for switch in part.switches),
        tuple(link for part in networks for link in part.links),
        tuple(host for part in networks for host in part.hosts),
    )
    routes = tuple(route for plan in plans for route in plan.flows)
    return Plan(
        replace(plans[0].scenario, network=network, flows=tuple(route.flow for route in routes)),
        {state: tuple(switch for plan in plans for switch in plan.replicas[state]) for state in plans[0].replicas},
        routes,
        tuple(route for plan in plans for route in plan.sync),
        plans[0].solver,
        plans[0].objective,
        seconds=sum(plan.seconds for plan in plans),
    )


def without_states(plan: Plan, names: Collection[str]) -> Plan:
    """The same walks, which no longer stop for these states."""
    routes = []
    for route in plan.flows:
        stops = [stop for stop in zip(route.flow.states, route.via, strict=True) if stop[0] not in names]
        flow = replace(route.flow, states=tuple(state for state, _ in stops))
        routes.append(FlowRoute(flow, tuple(switch for _, switch in stops), route.path))
    states = tuple(state for state in plan.scenario.states if state.name not in names)
    return replace(
        plan,
        scenario=replace(plan.scenario, states=states, flows=tuple(route.flow for route in routes)),
        replicas={state.name: plan.replicas[state.name] for state in states},
        flows=tuple(routes),
        sync=tuple(route for route in plan.sync if route.state not in names),
    )


def _within(scenario: Scenario, part: Network, parts: int) -> Scenario:
    switches = set(part.switches)
    # An `error` is turned into seconds by the traffic of the whole network, which will meet again.
    states = (
        replace(state, scheme=state.running_scheme, staleness=target_seconds(scenario, state), error=None)
        for state in scenario.states
    )
    return replace(
        scenario,
        network=part,
        states=tuple(_state_within(state, switches, max(1, most_replicas(state) // parts)) for state in states),
        flows=tuple(flow for flow in scenario.flows if flow.src in switches and flow.dst in switches),
    )


def _state_within(state: State, switches: Collection[str], replicas: int) -> State:
    """Flows must pass the state, so where none of its switches is left, any may hold it."""
    allowed = tuple(switch for switch in state.allowed or () if switch in switches) or None
    most = min(state.max_replicas, replicas)
    least = min(state.min_replicas, most, len(allowed or switches))
    return replace(state, min_replicas=least, max_replicas=most, allowed=allowed)


def _where(part: Network) -> str:
    return f"the part with {show_some(part.switches, 3)}"


def _unmet(whole: Scenario, part: Scenario) -> Iterator[str]:
    where = _where(part.network)
    for wanted, state in zip(whole.states, part.states, strict=True):
        if wanted.allowed and not state.allowed:
            yield f"{state.name} is allowed on no switch of {where}: placing it on others, to keep hosts connected"
        if state.min_replicas < wanted.min_replicas:
            room = f"{where} has room for {state.min_replicas}"
            yield f"{state.name} has a min_replicas of {wanted.min_replicas}, and {room}"


def _topped_up(pinned: tuple[str, ...], state: State, scenario: Scenario) -> tuple[str, ...]:
    """What is left of a user's placement and, if that is too few replicas, the allowed switches nearest to it."""
    if len(pinned) >= state.min_replicas:
        return pinned
    problem = Problem(replace(scenario, states=(state,), flows=()), settled=True)
    sites = problem.admitted(0, [problem.graph.index[switch] for switch in pinned])
    return tuple(problem.graph.names[switch] for switch in sites)
