"""The controller's status as Prometheus metrics."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

# The library's own constant names whichever format is newest, and not always the one that generate_latest writes.
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def exporter(status: Callable[[], dict[str, Any]]) -> Callable[[], bytes]:
    """A function that answers one scrape, from one call of `status`."""
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    return partial(generate_latest, registry)


class _StatusCollector(Collector):
    """What is not known, such as the counters of a switch that is down, has no sample rather than a 0."""

    def __init__(self, status: Callable[[], dict[str, Any]]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        yield from _controller(status)
        yield from _network(status)
        if status["plan"]:
            yield from _plan(status)
        if policy := status.get("policy"):
            yield from _policy(policy["totals"])


def _controller(status: dict[str, Any]) -> Iterator[Metric]:
    primary = status["role"] == "primary"
    totals = status["totals"]
    yield GaugeMetricFamily("p4replica_primary", "1 if this controller is the primary.", int(primary))
    yield GaugeMetricFamily("p4replica_unit_rate", "Frames per second for a load of 1.", status["unit_rate"])
    yield CounterMetricFamily("p4replica_plan_changes", "Plan changes by this controller.", totals["plan_changes"])
    yield CounterMetricFamily("p4replica_alarms", "Alarms that replicas sent this controller.", totals["alarms"])


def _network(status: dict[str, Any]) -> Iterator[Metric]:
    switches = GaugeMetricFamily("p4replica_switch_up", "1 if the switch is connected.", labels=["switch"])
    for switch, condition in status["switches"].items():
        switches.add_metric([switch], int(condition == "up"))
    links = GaugeMetricFamily("p4replica_link_up", "1 if probes cross the link.", labels=["src", "dst"])
    frames = CounterMetricFamily("p4replica_link_frames", "Frames sent on the link.", labels=["src", "dst", "class"])
    for link in status["links"]:
        # Only the primary probes, and a standby's 0 would set off every alert on links.
        if status["role"] == "primary":
            links.add_metric([link["src"], link["dst"]], int(link["up"]))
        for frame_class, count in (link["frames"] or {}).items():
            frames.add_metric([link["src"], link["dst"], frame_class], count)
    yield from (switches, links, frames)


def _plan(status: dict[str, Any]) -> Iterator[Metric]:
    plan = status["plan"]
    yield GaugeMetricFamily("p4replica_plan_version", "The version of the running plan.", status["version"])
    yield GaugeMetricFamily(
        "p4replica_planned_max_link_load", "Planned load on the busiest link.", plan["load"]["max_link"]
    )
    load = GaugeMetricFamily("p4replica_planned_load", "Planned load, summed over all links.", labels=["class"])
    for frame_class in ("data", "sync"):
        load.add_metric([frame_class], plan["load"][frame_class])
    replicas = GaugeMetricFamily("p4replica_replicas", "The state's replicas in the running plan.", labels=["state"])
    readings = GaugeMetricFamily(
        "p4replica_replica_reading", "The state's value as one replica knows it.", labels=["state", "switch"]
    )
    for state, switches in plan["replicas"].items():
        replicas.add_metric([state], len(switches))
        for switch, reading in status["states"][state].items():
            readings.add_metric([state, switch], reading)
    fill = GaugeMetricFamily("p4replica_state_fill", "The keys of a keyed state, over its size.", labels=["state"])
    for state, share in status["fill"].items():
        fill.add_metric([state], share)
    yield from (load, replicas, readings, fill)


def _policy(policy: dict[str, Any]) -> Iterator[Metric]:
    """The counts are those of all policies that have run, since a counter must not start again with each."""
    yield CounterMetricFamily("p4replica_policy_judged", "Packets that began the policy.", policy["judged"])
    yield CounterMetricFamily(
        "p4replica_policy_unjudged", "Packets dropped because no policy could judge them.", policy["unjudged"]
    )
    taken = CounterMetricFamily(
        "p4replica_policy_packets", "Packets that took a branch or statement.", labels=["line", "column", "what"]
    )
    for spot in policy["taken"]:
        taken.add_metric([str(spot["line"]), str(spot["column"]), spot["what"]], spot["packets"])
    yield taken
