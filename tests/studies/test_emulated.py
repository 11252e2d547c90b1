from dataclasses import replace
from types import SimpleNamespace

import pytest

from p4replica.emulation.sandbox.requirements import check_machine
from p4replica.errors import RunError
from p4replica.studies import emulated, switch_runs


@pytest.mark.slow
@pytest.mark.emulation
def test_switches_carry_the_planned_load(conduct, monkeypatch):
    try:
        check_machine()
    except RunError as error:
        pytest.skip(str(error))
    monkeypatch.setattr(emulated, "RATES", (1.0,))
    [row] = conduct("emulated", runs=1, target="embedded", duration=1).findings.rows
    assert row["target"] == "embedded"
    assert row["measured_data"].value == pytest.approx(row["planned_data"].value, rel=0.01)
    assert row["measured_sync"].value == pytest.approx(row["planned_sync"].value, rel=0.02)


def test_a_run_that_is_too_short_is_named_and_fails_nothing(study, monkeypatch, tmp_path):
    def coarse(plan, target, duration, unit_rate):
        return SimpleNamespace(target=target, measured=plan.load, problems=(), unresolved=("sync is 9% below",))

    monkeypatch.setattr(switch_runs, "check_machine", lambda: None)
    monkeypatch.setattr(switch_runs, "measure_plan", coarse)
    assert study("emulated", "--runs", 1, "--target", "embedded")[0] == 0
    assert "sync rate 8: sync is 9% below" in (tmp_path / "results/index.html").read_text(encoding="utf-8")


def test_disagreement_is_shown_and_fails_the_study(study, monkeypatch, tmp_path):
    def lossy(plan, target, duration, unit_rate):
        measured = replace(plan.load, total=plan.load.total * 0.9)
        return SimpleNamespace(target=target, measured=measured, problems=("frames were lost",), unresolved=())

    monkeypatch.setattr(switch_runs, "check_machine", lambda: None)
    monkeypatch.setattr(switch_runs, "measure_plan", lossy)
    status, document, errors = study("emulated", "--runs", 1, "--target", "embedded")
    assert status == 1
    assert {(row["difference_percent"], row["runs_with_problems"]) for row in document["rows"]} == {(-10, 1)}
    assert "frames were lost" in errors
    assert "frames were lost" in (tmp_path / "results/index.html").read_text(encoding="utf-8")
