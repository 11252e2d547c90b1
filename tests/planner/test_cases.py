"""The reference cases, whose optima come from code that shares nothing with the planner."""

import json

import pytest

from p4replica.api import load
from p4replica.errors import InfeasibleError
from p4replica.planner.solve import solve


def cases(shared):
    for name, optimum in json.loads((shared / "cases" / "optima.json").read_text()).items():
        if "infeasible" not in optimum:
            objective = "congestion" if "max_link" in optimum else "total"
            yield name, load(shared / "cases" / f"{name}.json"), objective, *optimum.values()


def is_plain(scenario, objective):
    return objective == "total" and all(link.capacity is None for link in scenario.network.links)


@pytest.mark.parametrize(("solver", "most_switches"), [("auto", 400), ("ilp", 36)])
@pytest.mark.slow
def test_proven_optima(shared, solver, most_switches):
    for name, scenario, objective, optimum in cases(shared):
        if len(scenario.network.switches) <= most_switches:
            # The long limit keeps a busy machine from cutting a proof short.
            plan = solve(scenario, solver=solver, objective=objective, time_limit=250)
            assert (plan.value, plan.status) == (pytest.approx(optimum), "optimal"), name


@pytest.mark.parametrize("solver", ["auto", "exact", "ilp", "search"])
@pytest.mark.parametrize("folder", ["costs", "trees"])
@pytest.mark.slow
def test_optima_of_real_networks_and_trees(shared, folder, solver):
    for name, optimum in json.loads((shared / "cases" / folder / "optima.json").read_text()).items():
        scenario = load(shared / "cases" / folder / f"{name}.json", link_cost=optimum["link_cost"])
        # On larger trees the ILP takes most of a minute.
        if (folder, solver) == ("trees", "ilp") and len(scenario.network.switches) > 9:
            continue
        plan = solve(scenario, solver=solver, time_limit=250)
        assert plan.lower_bound - 1e-6 <= optimum["cost"] == pytest.approx(plan.cost.total), name
        assert plan.status == "optimal" or solver == "search", name


def test_search_is_near_and_its_bound_holds(shared):
    for name, scenario, objective, optimum in cases(shared):
        plan = solve(scenario, solver="search", objective=objective)
        assert plan.lower_bound <= optimum + 1e-6, name
        assert plan.value <= optimum * (1.005 if is_plain(scenario, objective) else 1.05), name


def test_pmr_keeps_the_papers_ratio(shared):
    for name, scenario, objective, optimum in cases(shared):
        if is_plain(scenario, objective) and len(scenario.states) == 1:
            assert optimum - 1e-6 <= solve(scenario, solver="pmr").value <= 1.15 * optimum, name


@pytest.mark.parametrize("solver", ["auto", "ilp", "search"])
def test_infeasible(shared, solver):
    with pytest.raises(InfeasibleError, match="a single replica can serve at most 5"):
        solve(load(shared / "cases" / "infeasible-grid9.json"), solver=solver)
