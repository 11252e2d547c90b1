"""Each check of a measurement fails on its own fault, and on no other."""

from dataclasses import replace

import pytest

from p4replica.api import plan
from p4replica.controller.core.counters import LinkFrames
from p4replica.emulation.blueprint import lay_out
from p4replica.emulation.measurement import Measurement
from p4replica.emulation.traffic import Tally, streams_of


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


def test_a_faultless_run_passes(good):
    assert good.problems == ()
    assert good.measured == good.plan.load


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
    ],
)
def test_each_fault_is_named(good, change, problem):
    (found,) = replace(good, **{**change, "links": {**good.links, **change.get("links", {})}}).problems
    assert problem in found
