"""The arithmetic of a shaped link, on a clock of the test's own."""

import pytest

from p4replica import Shape
from p4replica.emulation.links.link_model import CONTROL, DATA, SYNC, LinkModel
from p4replica.emulation.traffic.latency import Latencies
from p4replica.topologies.crossing import crossing_seconds


def offer(model, *streams, seconds=10):
    """Frames of 1,000 bytes, so many a second in each class. The result is their times of entry and arrival."""
    carried = {priority: [] for priority, _ in streams}
    for now, priority in sorted((n / rate, priority) for priority, rate in streams for n in range(seconds * rate)):
        if not model.is_full(priority, now):
            carried[priority].append((now, model.carry(priority, 1000, now)))
    return carried


def test_a_frame_takes_its_delay_and_its_sending_time_after_those_before_it():
    model = LinkModel(Shape(bw=8, delay=5))
    assert [model.carry(DATA, 1000, now) for now in (1, 1, 2)] == pytest.approx([1.006, 1.007, 2.006])


def test_a_link_without_a_rate_has_no_queue():
    carried = offer(LinkModel(Shape(delay=5)), (DATA, 5000), seconds=1)[DATA]
    assert [arrival - entry for entry, arrival in carried] == pytest.approx([0.005] * 5000)


def test_data_fills_what_probes_and_sync_leave_and_holds_up_neither():
    shape = Shape(bw=8, delay=5)
    carried = offer(LinkModel(shape), (CONTROL, 5), (SYNC, 300), (DATA, 5000))
    assert (len(carried[CONTROL]), len(carried[SYNC])) == (50, 3000)
    assert max(arrival - entry for entry, arrival in carried[CONTROL] + carried[SYNC]) < 0.0071
    # Ten seconds of the link, and a full queue.
    assert sum(map(len, carried.values())) == pytest.approx(10_000 + 100, abs=2)
    assert 0.105 < max(arrival - entry for entry, arrival in carried[DATA]) <= crossing_seconds(shape)


def test_a_probe_that_is_read_before_earlier_data_does_not_fill_its_queue():
    model = LinkModel(Shape(bw=10_000))
    model.carry(CONTROL, 60, 1.05)
    assert not model.is_full(DATA, 1.0)


def test_percentiles_are_of_all_frames_of_all_parts():
    slow, fast = Latencies(), Latencies()
    assert fast.percentile(50) is None
    for milliseconds in range(1, 201):
        (slow if milliseconds > 30 else fast).add(milliseconds / 1000)
    assert [Latencies([slow, fast]).percentile(n) for n in (50, 99)] == pytest.approx([100, 198], rel=1e-3)
