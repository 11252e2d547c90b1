"""The one check that every plan passes before it is shown, saved or installed. It shares no code with the solvers."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import permutations

from p4replica.errors import NoPlanError
from p4replica.planner.model.freshness import promised_staleness, target_seconds
from p4replica.planner.model.plan import OBJECTIVES, TOLERANCE, FlowRoute, Plan
from p4replica.topologies.model import State


class InvalidPlanError(NoPlanError):
    """A plan breaks a rule of the model."""


class OverloadError(InvalidPlanError):
    """A plan puts more on a link than its capacity."""


class StaleError(InvalidPlanError):
    """A plan's sync is too slow for a state's target."""


def validate(plan: Plan, *, may_overload: bool = False) -> None:
    """Raise InvalidPlanError, naming the first rule that the plan breaks."""
    _check_replicas(plan)
    _check_flows(plan)
    _check_ties(plan)
    _check_pairs(plan)
    _check_sync(plan)
    if not may_overload:
        check_links(plan)
    _check_targets(plan)
    _check_claims(plan)


def _check_replicas(plan: Plan) -> None:
    switches = set(plan.scenario.network.switches)
    for name in plan.replicas.keys() - {state.name for state in plan.scenario.states}:
        raise InvalidPlanError(f"the plan places {name!r}, which is no state of the scenario")
    for state in plan.scenario.states:
        replicas = plan.replicas.get(state.name, ())
        if not state.min_replicas <= len(replicas) <= state.max_replicas:
            wanted = f"{state.min_replicas} to {state.max_replicas}"
            raise InvalidPlanError(f"{state.name!r} has {len(replicas)} replicas, not {wanted}")
        if len(set(replicas)) < len(replicas):
            raise InvalidPlanError(f"{state.name!r} has two replicas on one switch")
        for switch in set(replicas) - switches:
            raise InvalidPlanError(f"{state.name!r} has a replica on {switch!r}, which is no switch of the network")
        if state.allowed is not None:
            for switch in set(replicas).difference(state.allowed):
                raise InvalidPlanError(f"{state.name!r} has a replica on {switch!r}, where it is not allowed")


def _check_flows(plan: Plan) -> None:
    if tuple([route.flow for route in plan.flows]) != tuple(plan.scenario.flows):
        raise InvalidPlanError("the plan's routes are not one for each flow of the scenario, in order")
    for number, route in enumerate(plan.flows, 1):
        fault = _fault_of(route, plan)
        if fault:
            raise InvalidPlanError(f"flow {number} ({route.flow.src} -> {route.flow.dst}) {fault}")


def _fault_of(route: FlowRoute, plan: Plan) -> str | None:
    flow = route.flow
    path = route.path
    if not path or path[0] != flow.src or path[-1] != flow.dst:
        return "does not run from its source to its destination"
    if len(route.via) != len(flow.states):
        return "does not name one replica for each state of its chain"
    position = 0
    for state, switch in zip(flow.states, route.via, strict=True):
        if switch not in plan.replicas[state]:
            return f"uses {switch!r}, which holds no replica of {state!r}"
        try:
            position = path.index(switch, position)
        except ValueError:
            return f"does not pass {state!r} on {switch!r} in the order of its chain"
    return None


def _check_ties(plan: Plan) -> None:
    for first, *others in plan.scenario.ties:
        for other in others:
            if set(plan.replicas[other]) != set(plan.replicas[first]):
                raise InvalidPlanError(f"{first!r} and {other!r} are tied, and have replicas on different switches")
        tie = {first, *others}
        for number, route in enumerate(plan.flows, 1):
            used = {switch for state, switch in zip(route.flow.states, route.via, strict=True) if state in tie}
            if len(used) > 1:
                raise InvalidPlanError(f"flow {number} uses states that are tied on both {min(used)} and {max(used)}")


def _check_pairs(plan: Plan) -> None:
    sets = {state.name for state in plan.scenario.states if state.is_paired}
    if not sets:
        return
    used: dict[tuple[str, frozenset[str]], str] = {}
    for route in plan.flows:
        src, dst = route.flow.src, route.flow.dst
        for state, switch in zip(route.flow.states, route.via, strict=True):
            if state not in sets:
                continue
            first = used.setdefault((state, frozenset((src, dst))), switch)
            if first != switch:
                raise InvalidPlanError(
                    f"the flows between {src} and {dst} use the state {state!r} on both {first} and {switch}, "
                    "so a reply could come before its sync"
                )


def _streams(plan: Plan, state: State) -> Iterable[tuple[str, ...]]:
    """Return the ordered pairs of replicas that must have a sync route."""
    held = plan.replicas[state.name]
    if not state.over_tree:
        return permutations(held, 2)
    edges = [(route.src, route.dst) for route in plan.sync if route.state == state.name]
    return _tree_streams(state, held, edges)


def _tree_streams(state: State, held: tuple[str, ...], edges: list[tuple[str, str]]) -> Iterator[tuple[str, ...]]:
    """Yield both directions of the edge that first reaches each replica, and raise if one is never reached."""
    reached = [held[0]]
    for near in reached:
        for edge in edges:
            if near not in edge:
                continue
            for far in edge:
                if far in held and far not in reached:
                    reached.append(far)
                    yield from permutations(edge)
    for switch in held:
        if switch not in reached:
            raise InvalidPlanError(f"the sync tree of {state.name!r} does not join {switch} to {held[0]}")


def _check_sync(plan: Plan) -> None:
    wanted = Counter((state.name, a, b) for state in plan.scenario.states for a, b in _streams(plan, state))
    routed = Counter((route.state, route.src, route.dst) for route in plan.sync)
    for state, src, dst in wanted - routed:
        raise InvalidPlanError(f"{state!r} has no sync route from {src} to {dst}")
    for state, src, dst in routed - wanted:
        raise InvalidPlanError(f"{state!r} has a sync route too many from {src} to {dst}")
    for route in plan.sync:
        if route.path[:1] + route.path[-1:] != (route.src, route.dst):
            raise InvalidPlanError(f"the sync route of {route.state!r} from {route.src} to {route.dst} has other ends")


def check_links(plan: Plan) -> None:
    """Raise InvalidPlanError if a route steps where there is no link, and OverloadError if a link is overloaded."""
    capacities = {
        ends: link.capacity for link in plan.scenario.network.links for ends in permutations((link.a, link.b))
    }
    for (a, b), load in plan.total_loads.items():
        if (a, b) not in capacities:
            raise InvalidPlanError(f"a route steps from {a!r} to {b!r}, and no link joins them")
        capacity = capacities[a, b]
        if capacity is not None and load > capacity * (1 + 2 * TOLERANCE):
            raise OverloadError(f"link {a} -> {b} carries {load:g}, over its capacity of {capacity:g}")


def _check_targets(plan: Plan) -> None:
    for state in plan.scenario.states:
        target = target_seconds(plan.scenario, state)
        if target is None:
            continue
        staleness = promised_staleness(plan, state)
        if staleness > target * (1 + 1e3 * TOLERANCE):
            raise StaleError(f"{state.name!r} may be {staleness:g} s stale, over its target of {target:g} s")


def _check_claims(plan: Plan) -> None:
    if plan.objective not in OBJECTIVES:
        raise InvalidPlanError(f"the objective is {plan.objective!r}, not {' or '.join(OBJECTIVES)}")
    if plan.status not in ("optimal", "feasible"):
        raise InvalidPlanError(f"the status is {plan.status!r}, not optimal or feasible")
    # Loads are rounded to nine decimals.
    margin = 1e-6 * plan.value + 1e-9
    if not plan.lower_bound <= plan.value + margin:
        raise InvalidPlanError(f"the lower bound {plan.lower_bound:g} exceeds the plan's own {plan.value:g}")
    if plan.status == "optimal" and plan.lower_bound < plan.value - margin:
        raise InvalidPlanError(f"the plan claims to be optimal at {plan.value:g} with a bound of {plan.lower_bound:g}")
