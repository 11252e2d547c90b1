import pytest

from p4replica.api import plan
from tests.web.staged import StagedController


@pytest.fixture
def controller():
    """A line of four switches with replicas in the middle. What it carries is unlike what was planned."""
    scenario = {
        "topology": "line4",
        "states": {"count": {"sync_rate": 0.5}},
        "flows": [{"src": "s1", "dst": "s4", "demand": 1}],
    }
    rates = {("s1", "s2"): (60, 0), ("s2", "s3"): (40, 30), ("s3", "s2"): (0, 5)}
    staged = StagedController(plan(scenario, place={"count": ["s2", "s3"]}), rates)
    staged.readings = {"count": {"s2": 1600, "s3": 1598}}
    return staged
