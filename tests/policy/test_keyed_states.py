"""Counts and sets in time: windows, sync, and reloads."""

import pytest

from bench.fabric import ADDRESSES, SWITCHES
from tests.policy.packets import UDP, packet, whole

WRITES = {"counts": "kept[dport] += 1", "set": "kept.add(dport)"}
H1 = ADDRESSES["h1"]

both_kinds = pytest.mark.parametrize("kind", WRITES)


def keep(fabric, kind, at=("s1", "s3"), **keys):
    """Packets from h1 to h2 pass the replica on s1, and those from h3 to h4 the one on s3."""
    fabric.load({"kept": at}, states={"kept": {"kind": kind, **keys}}, policy=WRITES[kind])


def add(fabric, *ports, src="h1", dst="h2"):
    for port in ports:
        assert fabric.send(src, whole(packet(src, dst, UDP, 5, port))) == [dst]


@both_kinds
@pytest.mark.parametrize("phase", [0, 0.3, 0.6, 0.9])
def test_an_addition_lasts_between_one_window_and_two(fabric, kind, phase):
    keep(fabric, kind, window=1, size=20)
    fabric.clock.run(phase)
    added = fabric.clock.now
    add(fabric, 53)
    fabric.sync("kept", 1)
    while (readings := fabric.read("kept", 53)) == [1, 1]:
        assert fabric.clock.now < added + 2
        fabric.clock.run(0.01)
    assert fabric.clock.now > added + 1
    # Sync goes on repeating it, which must not bring it back.
    for _ in range(12):
        fabric.clock.run(0.25)
        fabric.sync("kept")
        assert fabric.read("kept", 53) == [0, 0], readings


@both_kinds
def test_an_addition_that_nothing_reads_goes_all_the_same(fabric, kind):
    keep(fabric, kind, ("s1",), window=1, size=1)
    for pause in (2, 3, 4.5):
        add(fabric, 53)
        fabric.clock.run(pause)
        add(fabric, 54)
        assert (fabric.read("kept", 53), fabric.read("kept", 54)) == ([0], [1])


def test_a_steady_stream_reads_between_one_window_of_it_and_two(fabric):
    keep(fabric, "counts", window=1, size=3)
    readings = []
    for _ in range(100):
        start = fabric.clock.now
        add(fabric, 53)
        add(fabric, 53, src="h3", dst="h4")
        fabric.sync("kept", 1)
        readings += fabric.read("kept", 53)
        fabric.clock.run(start + 0.1 - fabric.clock.now)
    assert 20 <= min(readings[40:]) <= 22
    assert 38 <= max(readings) <= 40


@both_kinds
def test_without_a_window_it_stays(fabric, kind):
    keep(fabric, kind, size=20)
    add(fabric, 53)
    fabric.sync("kept", 1)
    fabric.step_clocks(86400 * 365)
    assert fabric.read("kept", 53) == [1, 1]


@pytest.mark.parametrize(("kind", "size"), [("counts", 1000), ("set", 10_000)])
@pytest.mark.slow
def test_a_large_state_is_as_fresh_as_a_small_one(fabric, kind, size):
    keep(fabric, kind, SWITCHES, size=size)
    for port in range(1, 41):
        add(fabric, port)
        assert fabric.read("kept", port) == [1, 0, 0]
        fabric.sync("kept", 1)
        assert fabric.read("kept", port) == [1, 1, 1]
        fabric.sync("kept", 1)


@both_kinds
def test_a_lost_frame_is_made_good_though_other_pieces_keep_changing(fabric, kind):
    keep(fabric, kind, size={"counts": 12, "set": 160}[kind])
    add(fabric, 1)
    with fabric.losing_frames():
        fabric.sync("kept", 1)
    assert fabric.read("kept", 1) == [1, 0]
    # Four pieces, and one turn in 16.
    for number in range(4 * 16):
        add(fabric, 2 + number * (kind == "set"))
        fabric.sync("kept", 1)
    assert fabric.read("kept", 1) == [1, 1]


def test_more_changes_than_frames_all_arrive(fabric):
    keep(fabric, "counts", size=1000)
    add(fabric, *range(200))
    fabric.sync("kept", 200 * 16 // 15 + 1)
    assert all(here == there >= 1 for here, there in (fabric.read("kept", port) for port in range(200)))


@both_kinds
@pytest.mark.parametrize("window", [None, 5])
def test_a_state_keeps_its_values_under_another_policy_on_other_switches(fabric, kind, window):
    state = {"kind": kind, "size": 20, **({"window": window} if window else {})}
    fabric.load({"kept": ("s1", "s3")}, states={"kept": state}, policy=WRITES[kind])
    add(fabric, 53)
    added = fabric.clock.now
    add(fabric, 54, src="h3", dst="h4")
    test = {"counts": "kept[dport] == 1", "set": "dport in kept"}[kind]
    fabric.load({"kept": ("s2",)}, states={"other": {}, "kept": state}, policy=f"if {test}:\n  drop()")
    assert [fabric.send("h4", whole(packet("h4", "h1", UDP, 5, port))) for port in (53, 54, 55)] == [[], [], ["h1"]]
    fabric.clock.run(added + 10.1 - fabric.clock.now)
    assert fabric.read("kept", 53) == [0 if window else 1]


@both_kinds
@pytest.mark.parametrize(("old", "new"), [(None, 2), (2, None), (2, 3), (60, 2)])
def test_a_reload_that_changes_the_window_forgets_nothing_early(fabric, kind, old, new):
    for window in (old, new):
        keep(fabric, kind, size=3, **({"window": window} if window else {}))
        add(fabric, 53 if window == old else 54)
        fabric.sync("kept")
    assert fabric.read("kept", 53) == fabric.read("kept", 54) == [1, 1]
    fabric.clock.run(6.1)
    assert fabric.read("kept", 53) == fabric.read("kept", 54) == [int(not new)] * 2


@pytest.mark.slow
def test_a_count_that_is_full_does_not_start_again(fabric):
    fabric.load(states={"kept": {"kind": "counts", "size": 1}}, policy="kept[src] += length\n" * 400)
    for sent in range(1, 191):
        fabric.send("h1", whole(packet("h1", "h2", length=60_000)))
        assert fabric.read("kept", H1)[0] >= min(sent * 400 * 60_000, 10**9)


def test_a_reply_meets_the_replica_that_its_request_wrote(fabric):
    policy = "if dport == 80:\n  opened.add(src, dst)\nelif (dst, src) not in opened:\n  drop()"
    flows = [{"src": "h1", "dst": "h3", "dport": 80}, {"src": "h3", "dst": "h1"}, {"src": "h4", "dst": "h2"}]
    fabric.load({"opened": SWITCHES}, states={"opened": {"kind": "set", "size": 80}}, policy=policy, flows=flows)
    for src, dst in (("h1", "h3"), ("h2", "h4"), ("h4", "h1"), ("h3", "h2"), ("h2", "h1"), ("h3", "h4")):
        reply = whole(packet(dst, src, UDP, 80, 5))
        assert [fabric.send(dst, reply), fabric.send(src, whole(packet(src, dst, UDP, 5, 80)))] == [[], [dst]]
        assert fabric.send(dst, reply) == [src]
