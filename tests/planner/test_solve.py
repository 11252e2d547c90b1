"""What callers of the planner rely on: corner cases, scopes, fixed placements, stopping, and clear errors."""

import signal
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import pytest

from p4replica import api
from p4replica.errors import InfeasibleError, InputError, NoPlanError
from p4replica.planner import named_solvers
from p4replica.planner.baselines import Baselines, baselines
from p4replica.planner.ilp import highs
from p4replica.planner.model.validate import validate
from p4replica.planner.paper_estimate import formula_replicas
from p4replica.planner.placement import place_states, proof
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.planner.solve import solve
from p4replica.topologies.model import Flow, Network, Scenario, State
from tests.planner.problems import least_total, random_scenario, scenario_of

LINE = ["a-b", "b-c", "c-d"]
CORNERS = {
    "no flows": (scenario_of(LINE, []), 0),
    "unused state": (scenario_of(LINE, [("a", "d", 2, [])]), 6),
    "no demand": (scenario_of(LINE, [("a", "d", 0)]), 0),
    "flow to itself": (scenario_of(LINE, [("d", "d", 1)]), 0),
    "free sync": (scenario_of(LINE, [("a", "d", 1)], [State(sync_rate=0)]), 3),
    "one switch": (Scenario(Network("one", ("a",), ()), (State(),), (Flow("a", "a", 1, ("count",)),)), 0),
}
SQUARE = [("a", "b", 1), ("b", "c", 1), ("a", "d", 1), ("d", "e", 1), ("e", "c", 1)]


@pytest.mark.parametrize("corner", CORNERS)
@pytest.mark.parametrize("solver", named_solvers.SOLVERS)
def test_corner_cases(solver, corner):
    scenario, total = CORNERS[corner]
    for objective in ("total",) if solver in ("pmr", "exact") else ("total", "congestion"):
        plan = solve(scenario, solver=solver, objective=objective)
        if solver == "pmr":
            assert plan.load.data == total
        else:
            assert (plan.load.total, len(plan.replicas["count"]), plan.status) == (total, 1, "optimal")


@pytest.mark.parametrize("solver", named_solvers.SOLVERS)
def test_a_seed_gives_one_plan_on_any_thread(solver):
    scenario = api.load("manhattan4", seed=3)
    with ThreadPoolExecutor(1) as pool:
        threaded = pool.submit(solve, scenario, solver=solver, seed=5).result()
    assert replace(threaded, seconds=0) == replace(solve(scenario, solver=solver, seed=5), seconds=0)


def test_the_load_of_many_flows_is_their_hops():
    plan = solve(api.load("ring130", traffic="all-pairs"), place={"count": ("s1", "s40")})
    assert plan.data_loads == Counter(link for route in plan.flows for link in pairwise(route.path))


def test_a_walk_may_cross_a_link_twice():
    scenario = scenario_of(LINE, [("a", "d", 1, "xy")], [State("x"), State("y")])
    plan = solve(scenario, place={"x": ("c",), "y": ("b",)})
    assert (plan.flows[0].via, "".join(plan.flows[0].path)) == (("c", "b"), "abcbcd")
    assert (plan.load.total, plan.load.max_link) == (5, 2)


def test_place_fixes_some_states_and_solves_the_rest():
    scenario = scenario_of(LINE, [("a", "a", 1, "xy")], [State("x", 1), State("y", 1)])
    plan = solve(scenario, place={"x": ("c", "d")})
    assert plan.replicas["x"] == ("c", "d")
    assert (plan.load.data, plan.load.sync, plan.status) == (4, 1, "optimal")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"solver": "serch"}, "did you mean 'search'"),
        ({"objective": "speed"}, "unknown objective 'speed'"),
        ({"time_limit": 0}, "above 0"),
        ({"time_limit": float("nan")}, "--time-limit"),
        ({"seed": 1.5}, "whole number"),
        ({"place": {"cont": ["s1"]}}, "did you mean 'count'"),
        ({"place": {"count": ["s99"]}}, "'s99': there is no such switch"),
        ({"place": {"count": ["s1", "s1"]}}, "each only once"),
        ({"place": {"count": []}}, "at least one"),
        ({"place": ["s1"]}, "expected a mapping"),
        ({"solver": "exact", "objective": "congestion"}, "the exact solver for it is ilp"),
        ({"solver": "pmr", "objective": "congestion"}, "pmr is for one state"),
    ],
)
def test_bad_flags(flags, message):
    with pytest.raises(InputError, match=message):
        api.plan("manhattan3", **flags)


def test_solvers_refuse_what_they_are_not_for():
    for solver in ("exact", "pmr"):
        with pytest.raises(InputError, match="has 2 states"):
            solve(random_scenario(1, 5, 5, [1, 1]), solver=solver)
    with pytest.raises(InputError, match="has capacities; the exact solver for it is ilp"):
        solve(scenario_of(SQUARE, []), solver="exact")
    with pytest.raises(InputError, match="variables, over the limit"):
        api.plan("manhattan32", solver="ilp")
    with pytest.raises(InputError, match="not connected"):
        solve(scenario_of(["a-b", "c-d"], []))


def test_pmr_never_breaks_a_capacity():
    scenario = scenario_of(SQUARE, [("a", "c", 1), ("a", "c", 1)], [State(max_replicas=1)])
    with pytest.raises(NoPlanError, match=r"pmr ignores capacities.*over its capacity of 1"):
        solve(scenario, solver="pmr")
    assert solve(scenario).load.total == 5


@pytest.mark.parametrize(
    ("links", "flows", "place", "bottleneck"),
    [
        (SQUARE, [("a", "c", 1.5)], None, "the flow a -> c has a demand of 1.5, and no path"),
        (SQUARE, [("a", "c", 1)] * 3, None, "a sends 3, and its links carry 2"),
        (["a-b", ("b", "c", 1), "c-d"], [("a", "d", 1)] * 2, None, "a load of 2 must cross b -> c"),
        (["a-b", ("b", "c", 1), "c-d"], [("a", "b", 1)] * 2, {"count": ("d",)}, "a load of 2 must cross"),
    ],
)
def test_infeasibility_names_the_bottleneck(links, flows, place, bottleneck):
    with pytest.raises(InfeasibleError, match=bottleneck):
        solve(scenario_of(links, flows), place=place)


def test_none_found_is_not_called_infeasible():
    # Three flows of 0.6 have room in sum on two paths of capacity 1, but are never split.
    scenario = scenario_of(SQUARE, [("a", "c", 0.6)] * 3)
    with pytest.raises(NoPlanError, match="one may still exist") as raised:
        solve(scenario, solver="search")
    assert not isinstance(raised.value, InfeasibleError)
    with pytest.raises(InfeasibleError, match="the ILP has no solution"):
        solve(scenario, solver="ilp")


STOPPED = [(solver, "total") for solver in named_solvers.SOLVERS] + [("auto", "congestion"), ("search", "congestion")]


@pytest.mark.parametrize(("solver", "objective"), STOPPED)
def test_a_time_limit_gives_a_feasible_plan_and_a_bound(solver, objective):
    plan = api.plan("manhattan8", max_replicas=7, solver=solver, objective=objective, time_limit=1e-6)
    assert (plan.status, plan.interrupted) == ("feasible", False)
    assert 0 < plan.lower_bound < plan.value


@pytest.fixture
def _as_in_a_terminal():
    """A shell starts background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_as_in_a_terminal")
@pytest.mark.parametrize(
    ("solver", "module", "step"),
    [("search", place_states, "Subproblems"), ("exact", proof, "Regions"), ("ilp", highs, "_run")],
)
@pytest.mark.slow
def test_ctrl_c_gives_the_best_plan_so_far(monkeypatch, solver, module, step):
    real = getattr(module, step)

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return real(*arguments)

    monkeypatch.setattr(module, step, interrupted)
    # None of them could prove this plan within the test's own time.
    plan = api.plan("manhattan9", max_replicas=20, sync_rate=0.05, solver=solver, time_limit=1e6)
    assert (plan.status, plan.interrupted) == ("feasible", True)
    assert 0 < plan.lower_bound < plan.value
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_route_shortest_ignores_capacities():
    scenario = scenario_of(SQUARE, [("a", "c", 5), ("e", "d", 1)])
    plan = route_shortest(scenario, {"count": ("b", "d")})
    assert ["".join(route.path) for route in plan.flows + plan.sync] == ["abc", "ed", "bad", "dab"]
    validate(route_shortest(api.load("manhattan4", traffic="all-pairs"), {"count": ("s6", "s11")}))


def test_baselines():
    scenario = random_scenario(2, 8, 12, [3, 2])
    single = replace(scenario, states=tuple(replace(state, max_replicas=1) for state in scenario.states))
    stateless = replace(single, flows=tuple(replace(flow, states=()) for flow in scenario.flows))
    assert baselines(solve(scenario)) == Baselines(least_total(single)[0], least_total(stateless)[0])
    apart = scenario_of(["a-b", ("b", "c", 1), "c-d"], [("a", "b", 2), ("c", "d", 2)])
    assert baselines(solve(apart)) == Baselines(None, 4)


def test_formula():
    assert [formula_replicas(*terms) for terms in [(1024, 1, 1), (16, 1, 0), (16, 0, 1), (16, 1, 99)]] == [8, 16, 1, 1]


def test_planning_imports_no_heavy_library():
    script = (
        "import sys; from p4replica.cli.main import main; main(['plan', 'manhattan4']);"
        "print(sorted({'pulp', 'highspy', 'matplotlib', 'mininet', 'grpc', 'os_ken'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("[]\n")
