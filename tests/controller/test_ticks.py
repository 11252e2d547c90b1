import struct
from collections import Counter

from p4replica.controller.core.io.messages import SyncTimer
from p4replica.controller.runtime.frames import read_frame
from p4replica.controller.runtime.ticks import TickScheduler, read_schedule, schedule_frame, tick_frame

TIMERS = [SyncTimer(0, 0, 1, 0.1), SyncTimer(0, 1, 1, 0.1), SyncTimer(5, 0, 4, 0.25)]
ON_A_TREE = [SyncTimer(7, 0, 2, 0.5, 0.75, True), SyncTimer(7, 1, 2, 0.5, 0.125, True)]


def ticks(scheduler, until, step):
    return [frame for n in range(round(until / step) + 1) for _, frame in scheduler.due(n * step)]


def test_a_schedule_survives_its_frame():
    assert read_schedule(read_frame(schedule_frame(TIMERS + ON_A_TREE)).body) == TIMERS + ON_A_TREE


def test_tickers_and_controllers_of_the_first_release_understand_these():
    released = struct.Struct("!BBBd")
    assert read_schedule(released.pack(0, 1, 1, 0.1) + released.pack(5, 0, 4, 0.25)) == TIMERS
    star = [SyncTimer(9, peer, 340, 0.5, peer / 8) for peer in range(6)]
    body = read_frame(schedule_frame(TIMERS + star)).body
    assert [timer for timer in released.iter_unpack(body) if timer[2]] == [
        (0, 1, 1, 0.1),
        (5, 0, 4, 0.25),
        (9, 5, 255, 0.5),
    ]
    assert read_schedule(body) == TIMERS + star
    assert tick_frame(TIMERS[2], 7)[19:22] == bytes([5, 0, 3])


def test_a_timed_run_has_the_same_ticks_however_late_they_are_sent():
    for step in (0.001, 0.7):
        scheduler = TickScheduler()
        scheduler.set("s1", TIMERS, 0)
        scheduler.play(0, 2, {("s1", 0, 0): 21, ("s1", 0, 1): 0, ("s1", 5, 0): 8})
        expected = {tick_frame(TIMERS[0], 0): 21, **{tick_frame(TIMERS[2], piece): 2 for piece in range(4)}}
        assert Counter(ticks(scheduler, 5, step)) == expected


def test_repeating_a_schedule_neither_adds_nor_delays_ticks():
    scheduler, sent = TickScheduler(), 0
    for step in range(1000):
        scheduler.set("s1", TIMERS[:1], step / 100)
        sent += len(list(scheduler.due(step / 100)))
    assert sent == 100


def test_timers_with_a_phase_keep_it_whenever_they_start():
    for start in (10.01, 10.3, 10.9):
        scheduler, sent = TickScheduler(), []
        scheduler.set("s1", ON_A_TREE, start)
        while (now := scheduler.next_time()) < 12:
            sent += [(now, frame) for _, frame in scheduler.due(now) if now > 11]
        first, second = ON_A_TREE
        due = [(11.125, second, 0), (11.25, first, 1), (11.625, second, 1), (11.75, first, 0)]
        assert sent == [(time, tick_frame(timer, piece)) for time, timer, piece in due]
