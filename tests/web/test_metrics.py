import re
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from p4replica.web.metrics import exporter
from tests.web.staged import POLICY

FIRST_POLICY = {**POLICY, "totals": POLICY}


def scrape(controller):
    """Each metric's values, by the values of its labels in the order of their names."""
    metrics = {}
    for family in text_string_to_metric_families(exporter(controller.status)().decode()):
        for name, labels, value, *_ in family.samples:
            metrics.setdefault(name, {})[tuple(labels[label] for label in sorted(labels))] = value
    return metrics


def test_a_running_network(controller):
    controller.overrides = {"totals": {"plan_changes": 2, "alarms": 5}}
    metrics = scrape(controller)
    frames = metrics["p4replica_link_frames_total"]
    assert [frames[name, "s3", "s2"] for name in ("data", "sync", "control")] == [40, 30, 7]
    assert len(frames) == 3 * 6
    assert metrics["p4replica_replica_reading"] == {("count", "s2"): 1600, ("count", "s3"): 1598}
    assert metrics["p4replica_replicas"] == {("count",): 2}
    assert metrics["p4replica_planned_load"] == {("data",): 3, ("sync",): 1}
    single = {
        "primary": 1,
        "unit_rate": 20,
        "plan_version": 3,
        "plan_changes_total": 2,
        "alarms_total": 5,
        "planned_max_link_load": 1.5,
    }
    assert {name: metrics[f"p4replica_{name}"][()] for name in single} == single
    assert metrics["process_resident_memory_bytes"][()] > 0


def test_a_switch_that_is_down_has_no_counts(controller):
    controller.down = {"s3"}
    del controller.readings["count"]["s3"]
    metrics = scrape(controller)
    assert metrics["p4replica_switch_up"] == {("s1",): 1, ("s2",): 1, ("s3",): 0, ("s4",): 1}
    assert {link for link, up in metrics["p4replica_link_up"].items() if up} == {("s1", "s2"), ("s2", "s1")}
    assert {src for _, _, src in metrics["p4replica_link_frames_total"]} == {"s1", "s2", "s4"}
    assert list(metrics["p4replica_replica_reading"]) == [("count", "s2")]


def test_a_standby_claims_no_plan_and_no_failed_links(controller):
    controller.stand_by()
    metrics = scrape(controller)
    assert metrics["p4replica_primary"] == {(): 0}
    assert not {"p4replica_link_up", "p4replica_plan_version", "p4replica_planned_load"} & metrics.keys()


def test_a_keyed_state_has_its_fill(controller):
    assert "p4replica_state_fill" not in scrape(controller)
    controller.overrides = {"fill": {"count": 1.25}}
    assert scrape(controller)["p4replica_state_fill"] == {("count",): 1.25}


def test_names_survive(controller):
    name = 'Zürich "A" \\ {b},c'
    controller.overrides = {"switches": {name: "up"}}
    assert scrape(controller)["p4replica_switch_up"] == {(name,): 1}


def test_a_policy_has_a_count_for_each_branch_and_statement(controller):
    assert not [name for name in scrape(controller) if "policy" in name]
    controller.overrides = {"policy": FIRST_POLICY}
    metrics = scrape(controller)
    assert metrics["p4replica_policy_packets_total"] == {
        ("1", "1", "if"): 1200,
        ("16", "1", "drop"): 1200,
        ("1", "3", "alarm"): 300,
    }
    assert [metrics[f"p4replica_policy_{name}_total"][()] for name in ("judged", "unjudged")] == [1500, 4]


def test_the_manual_lists_exactly_these_metrics(controller):
    controller.overrides = {"policy": FIRST_POLICY, "fill": {"count": 0}}
    manual = (Path(__file__).parents[2] / "docs/monitoring.md").read_text()
    exported = {name for name in scrape(controller) if name.startswith("p4replica_")}
    assert set(re.findall(r"^\| `(p4replica_\w+)`", manual, re.MULTILINE)) == exported
