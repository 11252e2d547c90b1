"""Plan for what is left of a network after switches or links have failed. These are all pure functions."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from p4replica.controller.core.config.settings import Solving
from p4replica.controller.core.config.wiring import HostPort
from p4replica.controller.core.tables.limits import most_replicas
from p4replica.errors import NoPlanError
from p4replica.planner.model.freshness import UnmetTargetError, promised_staleness, target_seconds
from p4replica.planner.model.plan import FlowRoute, Placement, Plan
from p4replica.planner.model.problem import Problem
from p4replica.planner.retiming import overload, with_states
from p4replica.topologies.delays import link_delays
from p4replica.topologies.fields import show_some
from p4replica.topologies.model import Link, Network, Scenario, Shape, State
from p4replica.topologies.parts import Parts
from p4replica.topologies.ties import placed_together, tie_of_each, with_common_limits

# Traffic is being lost while the solver runs.
SOLVER_SECONDS = 0.3


def working_parts(
    network: Network, switches: Collection[str], links: Collection[tuple[str, str]], hosts: Sequence[HostPort]
) -> list[Network]:
    """The connected parts that have traffic to carry, largest first. A whole network is its own only part."""
    present = dict.fromkeys(switch for switch in network.switches if switch in switches)
    usable = dict.fromkeys(ends for ends in links if present.keys() >= set(ends))
    listed = _links_with_delays(network)
    working = [link for link in listed if (link.a, link.b) in usable]
    if len(working) == len(network.links) and len(present) == len(network.switches):
        return [network]
    parts = Parts(present)
    for link in working:
        parts.join(link.a, link.b)
    working += _join_by_unlisted_links(parts, usable, listed)
    return [_subnetwork(network, part, working) for part in _busy_parts(parts, hosts)]


def _links_with_delays(network: Network) -> list[Link]:
    """A part has no coordinates to work delays out from, so its links must keep their delays themselves."""
    delays = link_delays(network)
    return [replace(link, delay=delays[link.a, link.b]) for link in network.links]


def _join_by_unlisted_links(parts: Parts, usable: Iterable[tuple[str, str]], listed: Sequence[Link]) -> list[Link]:
    """Use links that the scenario lacks, but only to join what would otherwise be apart. It returns those used."""
    return [_as_the_dearest(a, b, listed) for a, b in usable if parts.join(a, b)]


def _as_the_dearest(a: str, b: str, listed: Sequence[Link]) -> Link:
    """A link with the longest delay and the highest weight that any listed link has."""
    delay = max((link.delay for link in listed if link.delay is not None), default=0.0)
    weight = max((link.weight for link in listed if link.weight is not None), default=0.0)
    shaped_delay = max((link.shape.delay or 0 for link in listed), default=0)
    return Link(a, b, None, delay, weight, shape=Shape(delay=shaped_delay or None))


def _busy_parts(parts: Parts, hosts: Sequence[HostPort]) -> Sequence[Collection[str]]:
    """The parts with two hosts or more, or else the largest. Each needs a replica, which limits their number."""
    largest_first = parts.largest_first()
    busy = [part for part in largest_first if len([host for host in hosts if host.switch in part]) > 1]
    return (busy or largest_first[:1])[: most_replicas()]


def _subnetwork(network: Network, part: Collection[str], links: Sequence[Link]) -> Network:
    return Network(
        network.name,
        tuple(switch for switch in network.switches if switch in part),
        tuple(link for link in links if link.a in part),
        tuple(host for host in network.hosts if host.switch in part),
    )


def plan_parts(intended: Plan, parts: Sequence[Network], solving: Solving) -> tuple[list[Plan], list[str]]:
    """A plan for each part, with replicas of its own, and a warning for each wish that they cannot meet.

    Each state keeps its scheme, and has one sync rate in all parts.
    """
    if list(parts) == [intended.scenario.network]:
        return [intended], []
    plans = []
    warnings: list[str] = []
    whole = with_common_limits(intended.scenario)
    for part in parts:
        scenario = _within(whole, part, len(parts))
        warnings += _unmet(whole, scenario)
        place = _placement_within(placed_together(whole, solving.place or {}), scenario)
        quick = replace(solving, solver="search", time_limit=SOLVER_SECONDS / len(parts), place=place or None)
        plans.append(_plan_part(scenario, quick, warnings))
    settled = _settled_alike(intended.scenario, plans)
    for before, plan in zip(plans, settled, strict=True):
        warnings += _missed_targets(intended.scenario, plan)
        warning = overload(plan) if plan.sync_loads != before.sync_loads else None
        if warning:
            warnings.append(warning)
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
    """The plans with the targets and schemes that were asked for, and the highest sync rate that any part needs."""
    rates = [max(plan.scenario.states[number].sync_rate for plan in plans) for number in range(len(whole.states))]
    settled = []
    for plan in plans:
        states = [
            replace(
                asked,
                sync_rate=rate,
                min_replicas=planned.min_replicas,
                max_replicas=planned.max_replicas,
                allowed=planned.allowed,
            )
            for asked, rate, planned in zip(whole.states, rates, plan.scenario.states, strict=True)
        ]
        settled.append(with_states(plan, states))
    return settled


def _missed_targets(whole: Scenario, plan: Plan) -> Iterator[str]:
    for state in plan.scenario.states:
        target = target_seconds(whole, state)
        if not target:
            continue
        staleness = promised_staleness(plan, state)
        if staleness > target * (1 + 1e-6):
            where = _where(plan.scenario.network)
            yield f"{state.name} has a target of {target:g} s, and in {where} it may be {staleness:.3g} s stale"


def joined(plans: Sequence[Plan]) -> Plan:
    """The plans of several parts as one, which lists all their replicas and routes."""
    first = plans[0]
    if len(plans) == 1:
        return first
    network = _joined_network([plan.scenario.network for plan in plans])
    routes = tuple(chain.from_iterable(plan.flows for plan in plans))
    replicas = {state: tuple(chain.from_iterable(plan.replicas[state] for plan in plans)) for state in first.replicas}
    return Plan(
        replace(first.scenario, network=network, flows=tuple(route.flow for route in routes)),
        replicas,
        routes,
        tuple(chain.from_iterable(plan.sync for plan in plans)),
        first.solver,
        first.objective,
        seconds=sum(plan.seconds for plan in plans),
    )


def _joined_network(parts: Sequence[Network]) -> Network:
    return Network(
        parts[0].name,
        tuple(switch for part in parts for switch in part.switches),
        tuple(link for part in parts for link in part.links),
        tuple(host for part in parts for host in part.hosts),
    )


def without_states(plan: Plan, names: Collection[str]) -> Plan:
    """The same plan without these states. Its walks stay as they are, and no longer stop for them."""
    routes = [_without_stops(route, names) for route in plan.flows]
    states = tuple(state for state in plan.scenario.states if state.name not in names)
    return replace(
        plan,
        scenario=replace(plan.scenario, states=states, flows=tuple(route.flow for route in routes)),
        replicas={state.name: plan.replicas[state.name] for state in states},
        flows=tuple(routes),
        sync=tuple(route for route in plan.sync if route.state not in names),
    )


def _without_stops(route: FlowRoute, names: Collection[str]) -> FlowRoute:
    stops = [(state, switch) for state, switch in zip(route.flow.states, route.via, strict=True) if state not in names]
    flow = replace(route.flow, states=tuple(state for state, _ in stops))
    return FlowRoute(flow, tuple(switch for _, switch in stops), route.path)


def _within(scenario: Scenario, part: Network, parts: int) -> Scenario:
    """The scenario for one of so many parts, with the flows inside it and its share of each state's replicas."""
    switches = set(part.switches)
    most = {name: min(map(most_replicas, tie)) for name, tie in tie_of_each(scenario).items()}
    # An `error` is turned into seconds by the traffic of the whole network, which will meet again.
    states = (
        replace(state, scheme=state.running_scheme, staleness=target_seconds(scenario, state), error=None)
        for state in scenario.states
    )
    return replace(
        scenario,
        network=part,
        states=tuple(_state_within(state, switches, max(1, most[state.name] // parts)) for state in states),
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


def _placement_within(place: Placement, part: Scenario) -> Placement:
    """A user's placement, cut down to one part. A state with none of its switches there is left to the solver."""
    within = {}
    for state in part.states:
        pinned = tuple(switch for switch in place.get(state.name, ()) if switch in part.network.switches)
        if pinned:
            within[state.name] = _topped_up(pinned[: state.max_replicas], state, part)
    return within


def _topped_up(pinned: tuple[str, ...], state: State, scenario: Scenario) -> tuple[str, ...]:
    """What is left of a user's placement and, if that is too few replicas, the allowed switches nearest to it."""
    if len(pinned) >= state.min_replicas:
        return pinned
    problem = Problem(replace(scenario, states=(state,), flows=()), settled=True)
    sites = problem.admitted(0, [problem.graph.index[switch] for switch in pinned])
    return tuple(problem.graph.names[switch] for switch in sites)
