"""How long each addition to a keyed state must last, and may last, whichever way the window boundaries fall."""

import math
from collections import defaultdict
from dataclasses import dataclass

SLACK_SECONDS = 0.03
"""By how much the replicas' clocks may differ. A controller aligns them over connections that take up to 4 ms."""


@dataclass
class Addition:
    """What one packet has added to one key."""

    amount: int
    made_at: float
    packet: int
    """The packet's number."""
    lasts_until: float
    """Until then, a replica that has heard of it must read it."""
    gone_by: float
    """From then on, no replica may read it."""

    def must_be_read(self, now: float) -> bool:
        """Whether it is under one window old."""
        return now < self.lasts_until - SLACK_SECONDS

    def may_be_read(self, now: float) -> bool:
        """Whether it is under two windows old."""
        return now < self.gone_by + SLACK_SECONDS


class Lifetimes:
    """The additions to one state, which last between one window and two.

    A new window takes effect at each replica at some time between `propose` and `settle`. What is live then lasts
    until it is one new window old, and for at most two more. What has expired stays gone. No window is `math.inf`.
    """

    def __init__(self, window: float) -> None:
        self.by_key: defaultdict[int, list[Addition]] = defaultdict(list)
        self._windows = {window}
        """The windows that some replica may have. There are several only while the window changes."""

    def add(self, key: int, amount: int, packet: int, now: float, dated: float | None = None) -> Addition:
        """Note that a replica has just made an addition. One that may go by an earlier time has `dated` it so."""
        made_at = now if dated is None else dated
        shortest = min(self._windows)
        gone_by = now + 2 * shortest if len(self._windows) == 1 else math.inf
        addition = Addition(amount, made_at, packet, made_at + shortest, gone_by)
        self.by_key[key].append(addition)
        return addition

    def propose(self, window: float, now: float) -> None:
        """Note that from now on, a controller may give replicas this window."""
        if window in self._windows:
            return
        self._windows.add(window)
        for addition in self._not_yet_gone(now):
            addition.lasts_until = min(addition.lasts_until, addition.made_at + window)
            addition.gone_by = math.inf

    def settle(self, window: float, now: float) -> None:
        """Note that every switch now has this window."""
        if self._windows == {window}:
            return
        self._windows = {window}
        for addition in self._not_yet_gone(now):
            addition.gone_by = now + 2 * window
            if addition.must_be_read(now):
                addition.lasts_until = addition.made_at + window

    def _not_yet_gone(self, now: float) -> list[Addition]:
        return [addition for additions in self.by_key.values() for addition in additions if addition.may_be_read(now)]
