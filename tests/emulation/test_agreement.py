"""What running switches carry is what the plan says, and the measurement can tell when it is not."""

import json
import re
import subprocess

import pytest

from bench.driver import COMMAND

SEVEN = "--max-replicas", 7, "--sync-rate", 0.02, "--duration", 2.5


def assert_agrees(run):
    """Worked out from the document alone, apart from the product's own verdict."""
    plan, frames, scale = run["plan"], run["frames"], run["duration"] * run["unit_rate"]
    counts = [flow["sent"] for flow in run["flows"]]
    assert all(abs(n - flow["demand"] * scale) < 1 for n, flow in zip(counts, plan["flows"], strict=True))
    assert frames["sent"] == frames["delivered"] == sum(counts) > 0
    assert frames["data"] == sum(n * (len(flow["path"]) - 1) for n, flow in zip(counts, plan["flows"], strict=True))
    assert run["measured"]["data"] == pytest.approx(frames["data"] / scale)
    assert frames["data"] / scale == pytest.approx(plan["load"]["data"], rel=0.01)
    assert frames["sync"] / scale == pytest.approx(plan["load"]["sync"], rel=0.02)
    assert run["measured"]["max_link"] == pytest.approx(plan["load"]["max_link"], rel=0.02)
    assert (run["agrees"], run["unresolved"]) == (True, [])
    assert frames["kernel"] == pytest.approx(frames["data"] + frames["sync"] + frames["control"], rel=0.01)
    for state, replicas in plan["replicas"].items():
        own = sum(n for n, flow in zip(counts, plan["flows"], strict=True) if state in flow["states"])
        assert run["states"][state] == dict.fromkeys(replicas, own)


@pytest.mark.parametrize("network", ["manhattan4", "wattsstrogatz16"])
@pytest.mark.parametrize("solver", ["pmr", "ilp"])
@pytest.mark.parametrize("replicas", [("--max-replicas", 1, "--duration", 1), SEVEN], ids=["1", "7"])
def test_load_equals_the_plan(measure, switch_target, network, solver, replicas):
    run = measure(network, "--solver", solver, *replicas, "--target", switch_target)
    assert (run["target"], run["plan"]["solver"]) == (switch_target, solver)
    assert_agrees(run)


def test_seven_replicas_sync_at_their_rate(measure, switch_target):
    run = measure("manhattan4", "--place", "count=s1,s4,s6,s7,s11,s13,s16", "--target", switch_target, "--duration", 1)
    assert len(run["states"]["count"]) == 7
    assert_agrees(run)


def test_sixty_four_switches(measure, switch_target):
    run = measure("manhattan8", "--solver", "pmr", "--target", switch_target, "--duration", 1)
    assert run["unit_rate"] * run["plan"]["load"]["total"] <= 2000
    assert_agrees(run)


@pytest.mark.parametrize("case", ["chain2-grid9", "chain3-ring6", "chain2-line5", "capacity-chain2-grid9"])
def test_each_state_of_a_chain_counts_its_own_flows(measure, switch_target, shared, case):
    assert_agrees(measure(shared / "cases" / f"{case}.json", "--target", switch_target, "--duration", 1))


@pytest.mark.parametrize(
    "words", ["Abilene.gml --duration 3", "Geant2012.graphml --duration 3", "Arnes.gml --traffic all-pairs"]
)
def test_real_networks(measure, switch_target, shared, words):
    name, *flags = words.split()
    assert_agrees(measure(shared / "networks" / name, *flags, "--target", switch_target))


def test_a_run_that_is_too_short_says_so_and_its_advice_works(measure, switch_target):
    flags = "ring4", "--place", "count=s1,s3", "--sync-rate", 0.01, "--target", switch_target
    coarse = measure(*flags, "--duration", 0.5, "--unit-rate", 20)
    assert (coarse["measured"]["sync"], coarse["agrees"], coarse["problems"]) == (0, False, [])
    assert "sync is 100.0% below the plan" in coarse["stderr"]
    assert_agrees(measure(*flags, *re.search(r"--duration \S+ --unit-rate \S+", coarse["stderr"])[0].split()))


def test_eight_states_in_chains_of_four_with_sixteen_replicas(measure, switch_target, write_scenario):
    names, everywhere = list("abcdefgh"), ",".join(f"s{number}" for number in range(1, 17))
    flows = [
        {
            "src": f"s{number + 1}",
            "dst": f"s{16 - number}",
            "demand": 1,
            "states": (names * 2)[number : number + 4][::step],
        }
        for number in range(8)
        for step in (1, -1)
    ]
    scenario = write_scenario(topology="manhattan4", states={name: {"sync_rate": 0.02} for name in names}, flows=flows)
    places = [word for name in names for word in ("--place", f"{name}={everywhere}")]
    run = measure(scenario, *places, "--target", switch_target, "--duration", 5, "--unit-rate", 6)
    assert [len(readings) for readings in run["states"].values()] == [16] * 8
    assert_agrees(run)


def test_awkward_names_several_hosts_and_a_saved_plan(measure, switch_target, write_scenario, examples, tmp_path):
    names = ["São Paulo", "$(touch pwned)", "[bold]x", "link", "s1"]
    scenario = write_scenario(topology={"links": [[names[index - 1], name] for index, name in enumerate(names)]})
    subprocess.run(
        [*COMMAND, "plan", scenario, "--place", "count=[bold]x,São Paulo", "--out", tmp_path / "p"], check=True
    )
    command = [*COMMAND, "emulate", "--plan", "p", "--target", switch_target, "--duration", "0.5"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "50 at São Paulo" in report
    assert "50 at [bold]x" in report
    assert sorted(path.name for path in tmp_path.iterdir()) == ["p", "scenario.json"]
    assert_agrees(measure(examples / "networks/topology.json", "--target", switch_target, "--duration", 0.5))


def test_plan_and_emulate_agree_on_a_seed(measure, can_emulate):
    flags = "ring5", "--seed", "7", "--solver", "pmr"
    planned = json.loads(subprocess.run([*COMMAND, "plan", *flags, "--json"], capture_output=True, check=True).stdout)
    assert {**measure(*flags, "--duration", 0.2)["plan"], "seconds": 0} == {**planned, "seconds": 0}


def test_a_removed_rule_fails_the_run(measure, switch_target):
    run = measure("ring4", "--fault", "remove-rule", "--target", switch_target, "--duration", 1, status=1)
    assert (run["frames"]["sent"], run["frames"]["delivered"]) == (80, 60)
    assert run["measured"]["data"] < run["plan"]["load"]["data"]
    assert "20 of 80 frames were lost" in run["stderr"]


def test_stopped_sync_fails_the_run(measure, switch_target):
    flags = "--place", "count=s1,s3", "--fault", "stop-sync", "--target", switch_target, "--duration", 1
    run = measure("ring4", *flags, status=1)
    assert run["measured"]["sync"] == 0
    assert sum(run["states"]["count"].values()) == 80
    assert "0 sync frames" in run["stderr"]
    assert "should read 80" in run["stderr"]


def test_overload_is_reported_with_the_flag_that_lowers_the_rate(measure, switch_target):
    run = measure("line3", "--unit-rate", 1e7, "--target", switch_target, "--duration", 0.2, status=1)
    assert run["frames"]["delivered"] < 3 * 1e7 * 0.2
    assert "overloaded" in run["stderr"]
    assert "lower --unit-rate" in run["stderr"]
