"""Each study's records against enumeration, with distances from networkx."""

import itertools
import math
import statistics
from dataclasses import replace
from functools import cache

import networkx as nx
import pytest

from p4replica import api
from p4replica.errors import NoPlanError
from p4replica.studies import trial
from p4replica.studies.means import where


@cache
class Enumeration:
    def __init__(self, name, traffic, seed, most):
        scenario = api.load(name, traffic=traffic, seed=seed)
        hops = dict(nx.all_pairs_shortest_path_length(nx.Graph((link.a, link.b) for link in scenario.network.links)))
        self.shortest = sum(hops[flow.src][flow.dst] for flow in scenario.flows)
        via = {at: [hops[flow.src][at] + hops[at][flow.dst] for flow in scenario.flows] for at in hops}
        self.placements = {
            (
                count,
                sum(map(min, zip(*(via[at] for at in replicas), strict=True))),
                sum(hops[a][b] for a, b in itertools.permutations(replicas, 2)),
            )
            for count in range(1, most + 1)
            for replicas in itertools.combinations(hops, count)
        }

    def best(self, most, rate):
        """The least total, and the fewest replicas that reach it."""
        return min((round(data + rate * sync, 9), count) for count, data, sync in self.placements if count <= most)


def enumeration(record, traffic, most):
    name = "wattsstrogatz{}" if record.get("family") == "wattsstrogatz" else "manhattan{1}"
    return Enumeration(name.format(record["switches"], math.isqrt(record["switches"])), traffic, record["seed"], most)


def test_sync_rate(conduct):
    outcome = conduct("sync-rate", runs=2)
    truths = [Enumeration("manhattan4", "uniform", seed, 7) for seed in outcome.settings.seeds]
    assert [row["sync_rate"] for row in outcome.findings.rows] == [0.05, 0.1, 0.25, 0.5, 1, 2, 3, 4, 5, 6.1, 8]
    for row in outcome.findings.rows:
        totals, counts = zip(*(truth.best(7, row["sync_rate"]) for truth in truths), strict=True)
        assert row["total"].value == pytest.approx(statistics.mean(totals))
        assert row["data"].value + row["sync"].value == pytest.approx(row["total"].value)
        assert row["replicas"].value == statistics.mean(counts)
        assert row["one_replica"].value == 64
        assert row["shortest_paths"].value == statistics.mean(truth.shortest for truth in truths)


def test_approximation(conduct):
    outcome = conduct("approximation", runs=2, max_switches=9)
    for record in outcome.records:
        optimum, _ = enumeration(record, "uniform", 7).best(record["max_replicas"], record["sync_rate"])
        assert record["optimum"] == pytest.approx(optimum)
    worst = max(outcome.records, key=lambda record: record["pmr"] / record["optimum"])
    [summary] = where(outcome.findings.summary, family=worst["family"], solver="pmr")
    assert 1 < summary["worst_mean"].value <= summary["worst_run"] == round(worst["pmr"] / worst["optimum"], 3)
    # A run's seed repeats it in `plan`.
    name = {"manhattan": "manhattan3", "wattsstrogatz": "wattsstrogatz9"}[worst["family"]]
    flags = {flag: worst[flag] for flag in ("seed", "max_replicas", "sync_rate")}
    assert api.plan(name, solver="pmr", **flags).load.total == worst["pmr"]


def test_replica_gain(conduct):
    records = conduct("replica-gain", runs=1, max_switches=16).records
    assert len(records) == 8
    for exact, pmr in zip(where(records, solver="exact"), where(records, solver="pmr"), strict=True):
        truth = enumeration(exact, "clustered", 3)
        one, two, three = (truth.best(most, 0.5)[0] for most in (1, 2, 3))
        assert exact["three_replicas"] == pytest.approx(three / exact["switches"])
        assert exact["shortest_paths"] == pytest.approx(truth.shortest / exact["switches"])
        assert exact["second_gain_percent"] == pytest.approx(100 * (one - two) / one)
        assert exact["third_gain_percent"] == pytest.approx(100 * (two - three) / two)
        assert pmr["three_replicas"] >= exact["three_replicas"]


def test_formula_error(conduct):
    outcome = conduct("formula-error", runs=2, max_switches=9)
    assert [row["solver"] for row in outcome.findings.rows] == 4 * ["exact"] + 4 * ["pmr"]
    for record in where(outcome.records, solver="exact"):
        _, replicas = enumeration(record, "uniform", 9).best(9, record["sync_rate"])
        assert record["error"] == math.ceil(0.47 * (9 / record["sync_rate"]) ** 0.4) - replicas
    cheap, dear = (where(outcome.findings.rows, solver="pmr", sync_rate=rate)[0] for rate in (0.1, 1))
    assert cheap["replicas"].value > dear["replicas"].value


def test_asymptotic(conduct):
    findings = conduct("asymptotic", runs=10).findings
    # Twice the mean distance from the centre of a unit square to a point of it.
    closed_form = (2**0.5 + math.asinh(1)) / 3
    assert abs(findings.rows[0]["d_data"].value - closed_form) < 2 * findings.rows[0]["d_data"].ci95 < 0.005
    # Detours shrink as C^-1/2 and sync grows as C², which balance at an exponent of 2/5.
    assert [row["ours"].value for row in findings.more_tables["fit"][1:]] == pytest.approx([0.4, 0.4], abs=0.03)


@pytest.mark.parametrize(
    ("outcome", "error"), [({"status": "feasible"}, NoPlanError), ({"interrupted": True}, KeyboardInterrupt)]
)
def test_unfinished_plan_never_enters_a_mean(conduct, monkeypatch, outcome, error):
    solve = trial.solve
    monkeypatch.setattr(trial, "solve", lambda *scenario, **flags: replace(solve(*scenario, **flags), **outcome))
    with pytest.raises(error):
        conduct("sync-rate", runs=1)
