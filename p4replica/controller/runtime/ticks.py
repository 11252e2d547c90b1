"""When switches send sync frames. BMv2 has no timer, so each sync frame is set off by a tick from outside."""

import itertools
import math
import struct
from collections.abc import Iterable, Iterator, Mapping

from p4replica.controller.core.messages import Beat
from p4replica.controller.core.pacing import Pacer
from p4replica.controller.runtime.frames import control_frame
from p4replica.p4.program import pack

TICKS_AT_ONCE = 32
# A schedule's records. Tickers outlive upgrades, and those of release 0.1.0 skip a record whose third byte is 0.
_BEATS = struct.Struct("!BBBd")  # slot, last peer, pieces up to 255, period
_MORE = struct.Struct("!BBB4H")  # slot, and a peer with the phases from there on, or _STATE with pieces and `in_turn`
_STATE, _PHASES_AT_ONCE = 255, 4
_PHASES = 2**16


def tick_frame(beat: Beat, number: int, strict: bool = False) -> bytes:
    """A keyed state sends a piece that has changed in place of the one whose turn it is, unless `strict`."""
    page, piece = divmod(number % beat.pieces, 256)
    more = pack("more_tick", page=page, strict=int(strict or beat.in_turn))
    return control_frame("OP_TICK", pack("tick", state=beat.slot, peer=beat.peer, piece=piece) + more)


def schedule_frame(beats: Iterable[Beat]) -> bytes:
    """The frame that a switch passes on to its ticker, as one would program a hardware packet generator."""
    body = b""
    # A state's beats differ only in their phases, and in their peers, which count up from 0.
    for slot, group in itertools.groupby(sorted(beats), key=lambda beat: beat.slot):
        first, *_ = alike = list(group)
        phases = [round(beat.phase * _PHASES) % _PHASES for beat in alike if beat.phase is not None]
        body += _BEATS.pack(slot, len(alike) - 1, min(first.pieces, 255), first.period)
        body += _MORE.pack(slot, _STATE, 0, first.pieces, first.in_turn, 0, 0)
        for peer in range(0, len(phases), _PHASES_AT_ONCE):
            body += _MORE.pack(slot, peer, 0, *[*phases[peer:], 0, 0, 0][:_PHASES_AT_ONCE])
    return control_frame("OP_SCHEDULE", body)


def read_schedule(body: bytes) -> list[Beat]:
    body = body[: len(body) - len(body) % _BEATS.size]
    more = {(slot, peer): rest for slot, peer, pieces, *rest in _MORE.iter_unpack(body) if not pieces}
    beats = []
    for slot, last, few, period in _BEATS.iter_unpack(body):
        pieces, in_turn, *_ = more.get((slot, _STATE), (few, False))
        for peer in range(last + 1 if few and pieces and period > 0 else 0):
            phases = more.get((slot, peer - peer % _PHASES_AT_ONCE))
            phase = phases[peer % _PHASES_AT_ONCE] / _PHASES if phases else None
            beats.append(Beat(slot, peer, pieces, period, phase, bool(in_turn)))
    return beats


class Metronome:
    """The beats of any number of switches. Those with phases rely on all metronomes going by one clock."""

    def __init__(self) -> None:
        self.beats: dict[str, set[Beat]] = {}
        self._pacer: Pacer[tuple[str, Beat]] = Pacer()
        self._running, self._strict = True, False

    def set(self, switch: str, beats: Iterable[Beat], now: float) -> None:
        """Replace a switch's beats. Those that stay keep their phase."""
        old, self.beats[switch] = self.beats.get(switch, set()), set(beats)
        for beat in old - self.beats[switch]:
            self._pacer.remove((switch, beat))
        if self._running:
            for beat in sorted(self.beats[switch] - old):
                self._add(switch, beat, now, beat.period)

    def stop(self) -> None:
        self._running = self._strict = False
        self._pacer.clear()

    def start(self, now: float) -> None:
        """Run every beat from now on."""
        self._running, self._strict = True, False
        for switch, beat in self._all_beats():
            self._add(switch, beat, now, beat.period)

    def play(self, now: float, seconds: float, ticks: Mapping[tuple[str, int, int], int]) -> None:
        """Stop, after so many ticks for each switch, slot and peer: over the seconds, or on a tree at its own pace."""
        self.stop()
        for switch, beat in self._all_beats():
            if count := ticks.get((switch, beat.slot, beat.peer)):
                self._add(switch, beat, now, seconds / count, count)

    def play_round(self, now: float, ticks_per_second: float) -> None:
        """Stop, after sending every piece once to every peer."""
        self.stop()
        self._strict, beats = True, self._all_beats()
        seconds = sum(beat.pieces for _, beat in beats) / ticks_per_second
        for switch, beat in beats:
            if beat.phase is None:
                self._pacer.add((switch, beat), now, seconds / beat.pieces, beat.pieces)
            else:
                self._pacer.join((switch, beat), now, now + beat.phase * seconds, seconds / beat.pieces, beat.pieces)

    def next_time(self) -> float:
        return self._pacer.next_time()

    def due(self, now: float) -> Iterator[tuple[str, bytes]]:
        """The ticks to send now, each with its switch."""
        if self._running and now - self.next_time() > 1:
            # After a stall, as of a suspended machine, one sync frame says all that the missed ones would.
            self.start(now)
        for (switch, beat), number in self._pacer.due(now, TICKS_AT_ONCE):
            yield switch, tick_frame(beat, number, self._strict)

    def _add(self, switch: str, beat: Beat, now: float, period: float, count: float = math.inf) -> None:
        if beat.phase is None:
            self._pacer.add((switch, beat), now, period, count)
        else:
            self._pacer.join((switch, beat), now, (beat.phase - 1) * beat.pieces * beat.period, beat.period, count)

    def _all_beats(self) -> list[tuple[str, Beat]]:
        return [(switch, beat) for switch, beats in self.beats.items() for beat in sorted(beats)]
