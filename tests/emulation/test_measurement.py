"""Each check of a measurement fails on its own fault, and on no other."""

from dataclasses import replace

import pytest

from p4replica.api import plan
from p4replica.controller.core.io.counters import LinkFrames
from p4replica.controller.core.io.policy_counters import PolicyTally
from p4replica.controller.runtime.frames import udp_payload_size
from p4replica.emulation.links.losses import LinkDrop
from p4replica.emulation.measure.measurement import Measurement
from p4replica.emulation.measure.verdicts import Verdicts
from p4replica.emulation.network.layout import lay_out
from p4replica.emulation.staleness.summary import Staleness
from p4replica.emulation.traffic.generator import Tally, streams_of
from p4replica.emulation.traffic.whole_frames import Offer
from p4replica.planner.model.plan import link_loads
from p4replica.reports.measurement import print_measurement
from p4replica.topologies.model import State


def report(measurement, capsys):
    print_measurement(measurement)
    return capsys.readouterr().out


def faultless(flows, duration, unit_rate, sync_rate=0.5):
    """A run on a line of three switches in which all that is offered arrives."""
    planned = plan({"topology": "line3", "flows": flows}, place={"count": ["s1", "s2"]}, sync_rate=sync_rate)
    offer = Offer(planned, duration, unit_rate)
    streams = streams_of(planned.scenario.flows, lay_out(planned.scenario.network).hosts, unit_rate, duration)
    streams = [replace(stream, frames=n) for stream, n in zip(streams, offer.data_frames, strict=True)]
    data = link_loads((route.path, n) for route, n in zip(planned.flows, offer.data_frames, strict=True))
    links = {k: LinkFrames(int(data.get(k, 0)), int(offer.sync_links.get(k, 0))) for k in {*data, *offer.sync_links}}
    counted = [Tally(n, n) for n in offer.data_frames], links, sum(map(sum, links.values()))
    states = {"count": dict.fromkeys(["s1", "s2"], sum(offer.data_frames))}
    return Measurement("embedded", planned, duration, unit_rate, streams, *counted, states, {"count": {}}, (), 1)


@pytest.fixture(scope="module")
def good():
    scenario = {"topology": "line3", "flows": [{"src": "s1", "dst": "s3", "demand": 1}]}
    planned = plan(scenario, place={"count": ["s1", "s2"]})
    streams = streams_of(planned.scenario.flows, lay_out(planned.scenario.network).hosts, 20, 5)
    links = {("s1", "s2"): LinkFrames(100, 50), ("s2", "s1"): LinkFrames(0, 50), ("s2", "s3"): LinkFrames(100)}
    states = {"count": {"s1": 100, "s2": 100}}
    return Measurement(
        "embedded", planned, 5, 20, streams, (Tally(100, 100),), links, 300, states, {"count": {}}, (), 1
    )


@pytest.mark.parametrize(("fill", "is_past"), [(1.05, False), (40, True)])
def test_a_state_past_its_size_takes_the_blame_for_wrong_verdicts(good, capsys, fill, is_past):
    opened = State("count", kind="set", parameters={"size": 50, "window": 0})
    planned = replace(good.plan, scenario=replace(good.plan.scenario, states=(opened,)), replicas={"count": ("s1",)})
    verdicts = Verdicts(PolicyTally(("pass",), 100, {}, 0), {}, 100, 7, 0, (), (), (93,))
    run = replace(good, plan=planned, policy=verdicts, fill={"count": fill})
    text = report(run, capsys)
    assert ("'count' is past its size of 50" in text) == is_past
    assert ("timing, loss or a shared cell" in text) != is_past
    assert text.endswith("for want of room in count.\n" if is_past else "agrees with the plan.\n")
    assert run.to_json()["fill"] == {"count": fill}


def test_a_faultless_run_passes(good, capsys):
    assert good.problems == ()
    assert good.measured == good.plan.load
    assert (good.agrees, good.unresolved, good.finer_flags) == (True, (), None)
    assert report(good, capsys).endswith("\n\nThe measurement agrees with the plan.\n")


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"tallies": (Tally(100, 99),)}, "1 of 100 frames were lost"),
        ({"tallies": (Tally(100, 100, duplicates=1),)}, "arrived twice"),
        ({"kernel_frames": 304}, "the kernel counted 304"),
        ({"states": {"count": {"s1": 100, "s2": 99}}}, "should read 100"),
        ({"states": {"count": {"s1": 101, "s2": 101}}}, "should read 100"),
        ({"states": {"count": {"s1": 100}}}, "did not answer: s2"),
        ({"links": {("s2", "s3"): LinkFrames(101)}}, "201 data frames"),
        ({"links": {("s2", "s3"): LinkFrames(99), ("s3", "s2"): LinkFrames(1)}}, "from s2 to s3 carried 99"),
        ({"links": {("s2", "s1"): LinkFrames(0, 47)}, "kernel_frames": 297}, "97 sync frames"),
        ({"links": {("s2", "s1"): LinkFrames(0, 49)}, "kernel_frames": 299}, "99 sync frames"),
        ({"links": {("s2", "s1"): LinkFrames(0, 49), ("s3", "s2"): LinkFrames(0, 1)}}, "carried 49 sync frames"),
    ],
)
def test_each_fault_is_named(good, change, problem):
    (found,) = replace(good, **{**change, "links": {**good.links, **change.get("links", {})}}).problems
    assert problem in found


ACROSS = {"src": "s1", "dst": "s3", "demand": 1}


def test_too_few_frames_are_no_fault_and_no_agreement(capsys):
    run = faultless([{**ACROSS, "demand": 1000}], 1, 0.5)
    said = "sync is 100.0% below the plan: the run has too few frames, and --duration 1 --unit-rate 0.99 would"
    assert (run.ok, run.agrees, run.unresolved) == (True, False, (f"{said} resolve it",))
    assert run.to_json()["finer_flags"] == {"duration": 1, "unit_rate": 0.99}
    assert faultless([{**ACROSS, "demand": 1000}], **run.finer_flags).agrees
    text = report(run, capsys)
    assert said in text
    assert "agrees" not in text


def test_sync_that_no_run_resolves_gets_no_false_advice():
    run = faultless([{**ACROSS, "demand": 1e9}], 5, 1e-6)
    assert (run.agrees, run.finer_flags) == (False, None)
    assert "no --duration up to 86,400 resolves it" in run.unresolved[0]


def test_a_flow_that_stops_early_is_named_as_the_cause():
    run = faultless([ACROSS, {**ACROSS, "stop": 1}], 5, 20)
    assert (run.ok, run.agrees, run.finer_flags, run.measured.data) == (True, False, None, 2.4)
    cause = "the scenario's start and stop keep 1 of 2 flows from sending throughout"
    assert run.unresolved == (
        f"data is 40.0% below the plan: {cause}",
        f"the busiest link is 32.0% below the plan: {cause}",
    )


def test_drops_are_named_as_the_cause(good):
    links = {**good.links, ("s2", "s3"): LinkFrames(60)}
    run = replace(good, tallies=(Tally(100, 60),), links=links, kernel_frames=260, drops={"count": {"s2": {1: 40}}})
    assert (run.ok, run.agrees) == (True, False)
    (said,) = run.unresolved
    assert said.startswith("data is 20.0% below the plan: states dropped 40 frames")


def test_flows_that_send_nothing_are_counted_in_the_report(capsys):
    assert "1 of 2 flows were too small" in report(faultless([ACROSS, {**ACROSS, "demand": 1e-6}], 5, 20), capsys)


@pytest.fixture(scope="module")
def lossy():
    """Of 100 frames from s1 to s3, which are counted at s2, the first link drops 7 and the second 3."""
    scenario = {"topology": "line3", "flows": [ACROSS], "every_link": {"delay": "4ms", "loss": 5}}
    planned = plan(scenario, place={"count": ["s2"]})
    streams = streams_of(planned.scenario.flows, lay_out(planned.scenario.network).hosts, 20, 5)
    links = {("s1", "s2"): LinkFrames(100), ("s2", "s3"): LinkFrames(93)}
    counted = (Tally(100, 90, last_delivered=5.1),), links, 193, {"count": {"s2": 93}}, {"count": {}}, (), 1
    drops = (
        LinkDrop(("s1", "s2"), "data", "loss", 7, ("s2", "s3"), ("count",), 0),
        LinkDrop(("s2", "s3"), "data", "queue", 3, ("s3",), (), 0),
    )
    return Measurement("embedded", planned, 5, 20, streams, *counted, link_drops=drops)


def test_what_links_dropped_is_no_fault_and_is_named(lossy):
    assert (lossy.problems, lossy.expected_data, lossy.frames.lost, lossy.frames.link_dropped) == ((), 1.93, 0, 10)
    assert lossy.unresolved == ("data is 3.5% below the plan: links dropped 10 data frames",)
    (flow,) = lossy.to_json()["flows"]
    assert (flow["link_dropped"], flow["delay"]["planned"]) == (10, 8)
    assert flow["goodput"] == pytest.approx(90 * udp_payload_size() * 8 / 5.1 / 1e6, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"tallies": (Tally(100, 89),)}, "1 of 100 frames were lost"),
        ({"states": {"count": {"s2": 92}}}, "should read 93"),
        ({"states": {"count": {"s2": 94}}}, "should read 93"),
        ({"links": {("s1", "s2"): LinkFrames(100), ("s2", "s3"): LinkFrames(94)}}, "194 data frames"),
        ({"missed_frames": 2}, "no time for 2 frames"),
    ],
)
def test_what_links_dropped_hides_no_fault(lossy, change, problem):
    (found,) = replace(lossy, **change).problems
    assert problem in found


@pytest.mark.parametrize("target", [{"staleness": 0.1}, {"error": 2}], ids=str)
def test_staleness_may_exceed_its_target_by_50_ms(good, target, capsys):
    states = tuple(replace(state, **target) for state in good.plan.scenario.states)
    run = replace(good, plan=replace(good.plan, scenario=replace(good.plan.scenario, states=states)))
    kept, missed, unknown = (
        replace(run, staleness={"count": staleness})
        for staleness in (Staleness(0.05, 0.149), Staleness(0.05, 0.151), Staleness(unmeasured="it rained"))
    )
    assert (kept.problems, missed.problems) == ((), ("count was stale for 0.151 s, and its target is 0.1 s",))
    assert "count was stale for 50 ms on average, 149 ms at worst (target 100 ms)" in report(kept, capsys)
    assert "This run has not checked the staleness target of count." in report(unknown, capsys)
    assert replace(good, staleness={"count": Staleness(5, 9)}).problems == ()
