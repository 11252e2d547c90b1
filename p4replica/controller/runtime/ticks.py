"""When switches send sync frames. BMv2 has no timer, so each sync frame is set off by a tick from outside."""

import itertools
import math
import struct
from collections.abc import Iterable, Iterator, Mapping

from p4replica.controller.core.io.messages import SyncTimer
from p4replica.controller.runtime.frames import control_frame
from p4replica.controller.runtime.pacing import Pacer
from p4replica.p4.program import pack

TICKS_AT_ONCE = 32
# A schedule's records. Tickers outlive upgrades, and those of the first release skip a record whose third byte is 0.
_TIMERS = struct.Struct("!BBBd")  # slot, last peer, pieces up to 255, period
_MORE = struct.Struct("!BBB4H")  # slot, and a peer with the phases from there on, or _STATE with pieces and `in_turn`
_STATE = 255
_PHASES_AT_ONCE = 4
_PHASES = 2**16


def tick_frame(timer: SyncTimer, number: int) -> bytes:
    """The tick with this number in a timer's stream, which makes the switch send one piece to one peer.

    A keyed state sends a piece that has changed in place of the one whose turn it is, unless the timer is `in_turn`.
    """
    page, piece = divmod(number % timer.pieces, 256)
    more = pack("more_tick", page=page, strict=int(timer.in_turn))
    return control_frame("OP_TICK", pack("tick", state=timer.slot, peer=timer.peer, piece=piece) + more)


def schedule_frame(sync_timers: Iterable[SyncTimer]) -> bytes:
    """The frame that a switch passes on to its ticker, as one would program a hardware packet generator."""
    body = b""
    # A state's timers differ only in their phases, and in their peers, which count up from 0.
    for slot, group in itertools.groupby(sorted(sync_timers), key=lambda timer: timer.slot):
        alike = list(group)
        first = alike[0]
        phases = [round(timer.phase * _PHASES) % _PHASES for timer in alike if timer.phase is not None]
        body += _TIMERS.pack(slot, len(alike) - 1, min(first.pieces, 255), first.period)
        body += _MORE.pack(slot, _STATE, 0, first.pieces, first.in_turn, 0, 0)
        for peer in range(0, len(phases), _PHASES_AT_ONCE):
            padded = [*phases[peer:], 0, 0, 0]
            body += _MORE.pack(slot, peer, 0, *padded[:_PHASES_AT_ONCE])
    return control_frame("OP_SCHEDULE", body)


def read_schedule(body: bytes) -> list[SyncTimer]:
    """Decode the body of a `schedule_frame`, skipping any record that makes no sense."""
    body = body[: len(body) - len(body) % _TIMERS.size]
    more = {(slot, peer): rest for slot, peer, pieces, *rest in _MORE.iter_unpack(body) if not pieces}
    sync_timers = []
    for slot, last_peer, capped_pieces, period in _TIMERS.iter_unpack(body):
        pieces, in_turn, *_ = more.get((slot, _STATE), (capped_pieces, False))
        if not (capped_pieces and pieces and period > 0):
            continue
        for peer in range(last_peer + 1):
            phases = more.get((slot, peer - peer % _PHASES_AT_ONCE))
            phase = phases[peer % _PHASES_AT_ONCE] / _PHASES if phases else None
            sync_timers.append(SyncTimer(slot, peer, pieces, period, phase, bool(in_turn)))
    return sync_timers


class TickScheduler:
    """Runs the sync timers of any number of switches. Timers with phases need all schedulers on one clock."""

    def __init__(self) -> None:
        self.sync_timers: dict[str, set[SyncTimer]] = {}
        self._pacer: Pacer[tuple[str, SyncTimer]] = Pacer()
        self._running = True

    def set(self, switch: str, sync_timers: Iterable[SyncTimer], now: float) -> None:
        """Replace a switch's sync timers. Those that stay keep their phase."""
        old = self.sync_timers.get(switch, set())
        self.sync_timers[switch] = set(sync_timers)
        for timer in old - self.sync_timers[switch]:
            self._pacer.remove((switch, timer))
        if self._running:
            for timer in sorted(self.sync_timers[switch] - old):
                self._add(switch, timer, now, timer.period)

    def stop(self) -> None:
        """Send no more ticks until told to start or to play. The timers are kept."""
        self._running = False
        self._pacer.clear()

    def start(self, now: float) -> None:
        """Run every timer from now on."""
        self._running = True
        for switch, timer in self._all_timers():
            self._add(switch, timer, now, timer.period)

    def play(self, now: float, seconds: float, ticks: Mapping[tuple[str, int, int], int]) -> None:
        """Stop, after so many ticks for each switch, slot and peer: over the seconds, or on a tree at its own pace."""
        self.stop()
        for switch, timer in self._all_timers():
            count = ticks.get((switch, timer.slot, timer.peer))
            if count:
                self._add(switch, timer, now, seconds / count, count)

    def play_round(self, now: float, ticks_per_second: float, ticks: Mapping[tuple[str, int, int], int]) -> None:
        """Stop, after sending every piece once to every peer.

        A timer that is in `ticks`, by switch, slot and peer, ticks so many times instead, and sends its changes first.
        """
        self.stop()
        counts = {}
        for switch, timer in self._all_timers():
            key = switch, timer.slot, timer.peer
            counts[switch, timer._replace(in_turn=key not in ticks)] = ticks.get(key, timer.pieces)
        seconds = sum(counts.values()) / ticks_per_second
        for (switch, timer), count in counts.items():
            if not count:
                continue
            if timer.phase is None:
                self._pacer.add((switch, timer), now, seconds / count, count)
            else:
                self._pacer.join((switch, timer), now, now + timer.phase * seconds, seconds / count, count)

    def next_time(self) -> float:
        """When the next tick is due, or infinity if none is."""
        return self._pacer.next_time()

    def due(self, now: float) -> Iterator[tuple[str, bytes]]:
        """The ticks to send now, each with its switch."""
        if self._running and now - self.next_time() > 1:
            # After a stall, as of a suspended machine, one sync frame says all that the missed ones would.
            self.start(now)
        for (switch, timer), number in self._pacer.due(now, TICKS_AT_ONCE):
            yield switch, tick_frame(timer, number)

    def _add(self, switch: str, timer: SyncTimer, now: float, period: float, count: float = math.inf) -> None:
        if timer.phase is None:
            self._pacer.add((switch, timer), now, period, count)
        else:
            self._pacer.join((switch, timer), now, (timer.phase - 1) * timer.pieces * timer.period, timer.period, count)

    def _all_timers(self) -> list[tuple[str, SyncTimer]]:
        return [(switch, timer) for switch, sync_timers in self.sync_timers.items() for timer in sorted(sync_timers)]
