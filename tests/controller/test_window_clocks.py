"""How copies that number their windows differently are brought into step."""

import pytest

from p4replica.controller.core.migration.window_clocks import (
    ONE_WINDOW,
    Numbering,
    WindowClock,
    brought_to,
    common_numbering,
)

NOW = 10**15


def numbering(position, seconds):
    return Numbering(round(position * ONE_WINDOW), NOW, round(2**64 / (seconds * 1e6)) if seconds else 0)


def aligned(seconds, *found):
    """The common position, and by how many windows each copy ages. Each is given as its position and its window."""
    clocks = [WindowClock(True, numbering(*copy), 0, 0, 0) for copy in found]
    target = common_numbering([clock.numbering for clock in clocks], numbering(0, seconds).rate, NOW)
    brought = [brought_to(clock, target) for clock in clocks]
    own_positions = [clock.numbering.position / ONE_WINDOW - clock.shift for clock in brought]
    ages = [round(after - before, 3) for after, (before, _) in zip(own_positions, found, strict=True)]
    return round(target.position / ONE_WINDOW, 3), ages


@pytest.mark.parametrize(
    ("seconds", "found", "position", "ages"),
    [
        (60, [(100.25, 60), (100.5, 60)], 100.5, [0.25, 0]),
        (60, [(100.25, 60), (106.5, 60)], 100.5, [0.25, 0]),
        (60, [(100.25, 60), (105.75, 60)], 100.25, [0, 0.5]),
        (600, [(100.5, 60)], 100.05, [-0.45]),
        (40, [(100.5, 60)], 100.75, [0.25]),
        (2, [(100.5, 60)], 101, [0.5]),
        (0, [(100.5, 60)], 100, [-0.5]),
        (600, [(100.25, 600), (140.5, 1)], 100.25, [0, -0.25]),
        (1, [(140.5, 1), (100.25, 600)], 140.5, [0, 40.25]),
    ],
    ids=[
        "the one behind catches up",
        "pairs of windows are shifted away",
        "the shorter way round is taken",
        "a longer window keeps its beginning",
        "so does a shorter one",
        "unless it is over",
        "no window",
        "one that missed a longer window keeps its keys",
        "one that missed a shorter window revives none",
    ],
)
def test_alignment(seconds, found, position, ages):
    assert aligned(seconds, *found) == (position, ages)
