"""Saved plans, and the validator, which every damaged one must fail."""

import json
import os
from dataclasses import replace
from pathlib import Path

import pytest

from p4replica import api
from p4replica.errors import InputError
from p4replica.planner.model.plan_file import read_plan, save_plan

VERSION_1 = Path(__file__).parent / "fixtures" / "plan-version-1.json"


def test_a_released_plan_for_a_windowed_counts_keeps_its_routes_and_its_target(caplog, tmp_path):
    released = VERSION_1.with_name("plan-windowed-counts.json")
    plan = read_plan(released)
    assert plan.replicas == {"sent": ("s2", "s3")}
    assert (plan.load.data, plan.load.sync, plan.status) == (2, 0.6, "feasible")
    assert "sync rate is doubled for sent" in caplog.text

    too_slow = tmp_path / "too-slow.json"
    too_slow.write_text(released.read_text().replace('"sync_rate":0.15', '"sync_rate":0.14'))
    with pytest.raises(InputError, match="over its target"):
        read_plan(too_slow)


def test_version_1_still_opens():
    plan = read_plan(VERSION_1)
    assert plan.replicas == {"x": ("a", "Zürich"), "y": ("b",)}
    assert [route.path for route in plan.flows] == [("a", "b", "Zürich"), ("Zürich", "b")]
    assert (plan.load.data, plan.load.sync, plan.status) == (5, 2, "optimal")


def test_a_saved_plan_comes_back_the_same(tmp_path):
    plan = api.plan("manhattan3", objective="congestion", solver="search")
    save_plan(plan, tmp_path / "plan.json")
    assert read_plan(tmp_path / "plan.json") == plan
    assert os.listdir(tmp_path) == ["plan.json"]


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    plan, path = read_plan(VERSION_1), tmp_path / "plan.json"
    save_plan(plan, path)

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        save_plan(replace(plan, solver="other"), path)
    assert (read_plan(path), os.listdir(tmp_path)) == (plan, ["plan.json"])


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["format"], "other", "not a saved plan"),
        (["version"], 2, "format version 2.*upgrade"),
        (["status"], "perfect", "the status is 'perfect'"),
        (["lower_bound"], 9, "exceeds the plan's own 7"),
        (["lower_bound"], 6, "claims to be optimal"),
        (["replicas", "z"], ["a"], "no state of the scenario"),
        (["replicas", "y"], [], "has 0 replicas"),
        (["replicas", "y"], ["a", "b"], "has 2 replicas, not 1 to 1"),
        (["replicas", "x"], ["a", "a"], "two replicas on one switch"),
        (["replicas", "y"], ["q"], "unknown switch 'q'"),
        (["routes"], [], "0 routes for 2 flows"),
        (["routes", 0, "path"], ["a", "b"], "does not run from its source to its destination"),
        (["routes", 0, "path"], ["a", "b", "a", "Zürich"], "no link joins them"),
        (["routes", 0, "path"], "ab", "expected a list"),
        (["routes", 0, "via"], ["a"], "one replica for each state"),
        (["routes", 0, "via"], ["b", "b"], "holds no replica of 'x'"),
        (["routes", 0, "via"], ["Zürich", "b"], "in the order of its chain"),
        (["sync"], [], "has no sync route"),
        (["sync", 0, "path"], [], "expected a path"),
        (["scenario", "flows", 0, "demand"], 3, "carries 3.5, over its capacity of 3"),
    ],
)
def test_a_damaged_plan_is_refused(tmp_path, keys, value, message):
    part = document = json.loads(VERSION_1.read_text(encoding="utf-8"))
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    (tmp_path / "plan.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        read_plan(tmp_path / "plan.json")
