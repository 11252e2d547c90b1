"""Have all copies of a `counts`, a `set` or a `map` number their windows alike.

A *position* is the number of windows that have passed, with 32 bits for the part of the current one. Each switch works
it out from its own time, and p4/replica/windows.p4 says how.

A switch never goes back to an earlier window, or expired keys would return. So one that is behind is moved on. One that
is far ahead keeps its own numbers, and is told by how much to lower them in its frames. That *shift* is even, since a
window's piece depends on whether its number is even.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from p4replica.controller.core.io.messages import Answer, Request
from p4replica.controller.core.io.steady_time import SteadyTime
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.io.tasks import Tasks
from p4replica.kinds.windows import FIRST_WINDOW
from p4replica.p4.program import pack_as, unpack_as

ONE_WINDOW = 2**32
_PAIR = 2 * ONE_WINDOW
_NUMBERS = 2**48
# Copies whose clocks are as close as this are left alone, or every plan change would age them by its jitter.
_CLOSE_MICROSECONDS = 4000
_LAGGING_MICROSECONDS = 20_000
_NEXT_PROBE_SECONDS = 0.25
_LAYOUT = {"is_set": 8, "lasting": 64, "shift": 48, "rate": 64, "position": 80, "since": 64}


class Numbering(NamedTuple):
    """The position of a state's windows as a function of the controller's time."""

    position: int
    time: int
    """The microseconds at which it has that position."""
    rate: int
    """Windows per microsecond, times 2^64."""

    def at(self, time: int) -> int:
        """The position at another time."""
        return self.position + ((time - self.time) * self.rate >> 32)


@dataclass(frozen=True)
class WindowClock:
    """A slot's window clock at the moment when it was read."""

    is_set: bool
    numbering: Numbering
    """As the switch's frames show it, and so with the shift."""
    shift: int
    lasting: int
    """A mask of the lowest cell's bits that never expire."""
    switch_time: int
    """The switch's own time at that moment."""
    lags: bool = False
    """Whether that time was behind the controller's probes, as it is for a moment after a hang."""


def clock_in(answer: Answer, asked_at: int, answered_at: int) -> WindowClock:
    """Decode the answer to OP_READ_WINDOWS, given the controller's time before and after."""
    size = sum(_LAYOUT.values()) // 8
    fields, _ = unpack_as(_LAYOUT, answer.cells.to_bytes(size, "big"))
    number, part = divmod(fields["position"], ONE_WINDOW)
    shifted = (number + fields["shift"]) % _NUMBERS
    # A switch that has had this controller's probes knows the moment better than the round trip can tell.
    time = min(max(answer.writer, asked_at), answered_at)
    numbering = Numbering(shifted * ONE_WINDOW + part, time, fields["rate"])
    lags = answer.writer < asked_at - _LAGGING_MICROSECONDS
    return WindowClock(bool(fields["is_set"]), numbering, shifted - number, fields["lasting"], fields["since"], lags)


async def read_clock(switch: Switch, slot: int, time: SteadyTime) -> WindowClock:
    """Read the window clock of a slot, which need not have one."""
    asked_at = time.microseconds()
    (answer,) = await switch.ask([Request("OP_READ_WINDOWS", slot)])
    return clock_in(answer, asked_at, time.microseconds())


async def write_clock(switch: Switch, slot: int, clock: WindowClock) -> None:
    """Set a slot's window clock."""
    fields = {
        "is_set": 1,
        "lasting": clock.lasting,
        "shift": clock.shift % _NUMBERS,
        "rate": clock.numbering.rate,
        "position": clock.numbering.position - clock.shift * ONE_WINDOW,
        "since": clock.switch_time,
    }
    await switch.ask([Request("OP_SET_WINDOWS", slot, cells=int.from_bytes(pack_as(_LAYOUT, fields), "big"))])


def first_numbering(rate: int, now: int) -> Numbering:
    """The numbering of a new state. Its windows are fixed stretches of the controller's time."""
    return Numbering(now * rate >> 32 if rate else FIRST_WINDOW * ONE_WINDOW, now, rate)


def _position_at_new_rate(old: Numbering, rate: int, now: int) -> int:
    """The current window keeps its number and its beginning, and gets the new length. If that is over, it ends now.

    So what has expired stays gone, and nothing else goes before it is a new window old.
    """
    number, part = divmod(old.at(now), ONE_WINDOW)
    new_part = min(part * rate // old.rate, ONE_WINDOW) if old.rate else 0
    return number * ONE_WINDOW + new_part


def common_numbering(found: Collection[Numbering], rate: int, now: int) -> Numbering:
    """The numbering to which the copies can be brought with the least loss.

    Those with the right rate decide. If there is none, the state's `window` has just changed.
    """
    positions = [numbering.at(now) for numbering in found if numbering.rate == rate]
    if not positions:
        positions = [_position_at_new_rate(numbering, rate, now) for numbering in found]

    def longest_advance(target: int) -> int:
        return max((target - position) % _PAIR for position in positions)

    lowest = min(positions)
    phase = min(positions, key=longest_advance)
    return Numbering(lowest + (phase - lowest) % _PAIR, now, rate)


def brought_to(clock: WindowClock, target: Numbering) -> WindowClock:
    """What a switch's clock must become to follow the target."""
    found = clock.numbering
    wanted = target._replace(position=target.at(found.time), time=found.time)
    if not clock.is_set:
        return replace(clock, numbering=wanted, shift=0)
    if found.rate == target.rate:
        slack = min(_CLOSE_MICROSECONDS * target.rate >> 32, ONE_WINDOW // 16)
        if abs(found.position - wanted.position) <= slack:
            return clock
        ahead = found.position - wanted.position - slack
    else:
        # Only its number counts, since its current window gets another length.
        ahead = found.position // ONE_WINDOW * ONE_WINDOW - target.position
    pairs_ahead = max(-(-ahead // _PAIR), 0)
    return replace(clock, numbering=wanted, shift=clock.shift - 2 * pairs_ahead)


class WindowAlignment:
    """Brings the window clocks of a state's copies into step, and remembers their numbering.

    If all copies are out of reach later, a new replica goes on with that numbering, so that they can merge again.
    """

    def __init__(self, tasks: Tasks, time: SteadyTime) -> None:
        self._tasks = tasks
        self._time = time
        self._last: dict[int, Numbering] = {}

    async def align(self, identity: int, slots: Mapping[Switch, int], rate: int, lasting: int) -> None:
        """Give these slots, which hold the state or are about to, one numbering at this rate."""
        # Under its old rate, a switch may begin another window between being read and being set.
        if await self._align_once(identity, slots, rate, lasting):
            await self._align_once(identity, slots, rate, lasting)

    async def _align_once(self, identity: int, slots: Mapping[Switch, int], rate: int, lasting: int) -> bool:
        """It returns whether some switch's rate has changed."""
        clocks = await self._tasks.each(slots, lambda switch: self._read_caught_up(switch, slots[switch]))
        now = self._time.microseconds()
        found = [clock.numbering for clock in clocks.values() if clock.is_set]
        known = found or [self._last.get(identity) or first_numbering(rate, now)]
        target = self._last[identity] = common_numbering(known, rate, now)

        async def bring(switch: Switch) -> None:
            await write_clock(switch, slots[switch], replace(brought_to(clocks[switch], target), lasting=lasting))

        await self._tasks.each(slots, bring)
        return any(numbering.rate != rate for numbering in found)

    async def _read_caught_up(self, switch: Switch, slot: int) -> WindowClock:
        """A switch that lags catches up at its next probe. If it were set before that, it would then be ahead."""
        clock = await read_clock(switch, slot, self._time)
        if not clock.lags:
            return clock
        await self._tasks.sleep(_NEXT_PROBE_SECONDS)
        return await read_clock(switch, slot, self._time)
