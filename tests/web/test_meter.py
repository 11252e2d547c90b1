import pytest

from p4replica.web.meter import LoadMeter


def loads(*counts):
    """The load of a link after each (time, data frames), at 10 frames a second for a load of 1."""
    meter = LoadMeter()
    for time, data in counts:
        frames = None if data is None else {"data": data, "sync": 0, "control": 0}
        status = {"counted_at": time, "unit_rate": 10, "links": [{"src": "a", "dst": "b", "frames": frames}]}
        load = meter.measure(status).get(("a", "b"))
        yield load and load.data


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        pytest.param([(0, 500), (2, 560)], [None, 3], id="one count is no rate"),
        pytest.param([(0, 0), (0, 0), (1, 20), (1, 20)], [None, None, 2, 2], id="the same count twice"),
        pytest.param([(0, 0), (2, 80), (4, 80), (6, 80)], [None, 4, 2, 0], id="old traffic is forgotten"),
        pytest.param([(0, 0), (10, 100), (20, 300)], [None, 1, 2], id="slow counts"),
        pytest.param([(0, 0), (600, 100), (601, 150)], [None, None, 5], id="nobody asked for long"),
        pytest.param([(0, 900), (1, 910), (2, 5), (3, 25)], [None, 1, None, 2], id="the switch restarts"),
        pytest.param([(0, 1), (1, None), (2, 90), (3, 100)], [None, None, None, 1], id="the switch was away"),
        pytest.param([(50, 0), (20, 10), (21, 20)], [None, None, 1], id="the clock is set back"),
    ],
)
def test_load(counts, expected):
    assert list(loads(*counts)) == expected
