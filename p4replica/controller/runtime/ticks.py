"""When switches send sync frames. BMv2 has no timer, so each sync frame is set off by a tick from outside."""

import struct
from collections.abc import Iterable, Iterator, Mapping

from p4replica.controller.core.messages import Beat
from p4replica.controller.core.pacing import Pacer
from p4replica.controller.runtime.frames import control_frame
from p4replica.p4.program import pack

TICKS_AT_ONCE = 32
_BEAT = struct.Struct("!BBHd")


def tick_frame(beat: Beat, number: int, strict: bool = False) -> bytes:
    """A keyed state sends a piece that has changed in place of the one whose turn it is, unless `strict`."""
    tick = pack("tick", state=beat.slot, peer=beat.peer, piece=number % beat.pieces, strict=int(strict))
    return control_frame("OP_TICK", tick)


def schedule_frame(beats: Iterable[Beat]) -> bytes:
    """The frame that a switch passes on to its ticker, as one would program a hardware packet generator."""
    # A state's beats differ only in their peers, which count up from 0, so the last stands for all.
    last = {beat.slot: beat for beat in sorted(beats)}
    return control_frame("OP_SCHEDULE", b"".join(_BEAT.pack(*beat) for beat in last.values()))


def read_schedule(body: bytes) -> list[Beat]:
    last = (Beat(*fields) for fields in _BEAT.iter_unpack(body[: len(body) - len(body) % _BEAT.size]))
    return [
        beat._replace(peer=peer) for beat in last if beat.pieces and beat.period > 0 for peer in range(beat.peer + 1)
    ]


class Metronome:
    """The beats of any number of switches."""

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
                self._pacer.add((switch, beat), now, beat.period)

    def stop(self) -> None:
        self._running = self._strict = False
        self._pacer.clear()

    def start(self, now: float) -> None:
        """Run every beat from now on."""
        self._running, self._strict = True, False
        for switch, beat in self._all_beats():
            self._pacer.add((switch, beat), now, beat.period)

    def play(self, now: float, seconds: float, ticks: Mapping[tuple[str, int, int], int]) -> None:
        """Stop, after so many ticks for each switch, slot and peer, spread evenly over the seconds."""
        self.stop()
        for switch, beat in self._all_beats():
            if count := ticks.get((switch, beat.slot, beat.peer)):
                self._pacer.add((switch, beat), now, seconds / count, count)

    def play_round(self, now: float, ticks_per_second: float) -> None:
        """Stop, after sending every piece once to every peer."""
        self.stop()
        self._strict, beats = True, self._all_beats()
        seconds = sum(beat.pieces for _, beat in beats) / ticks_per_second
        for switch, beat in beats:
            self._pacer.add((switch, beat), now, seconds / beat.pieces, beat.pieces)

    def next_time(self) -> float:
        return self._pacer.next_time()

    def due(self, now: float) -> Iterator[tuple[str, bytes]]:
        """The ticks to send now, each with its switch."""
        if self._running and now - self.next_time() > 1:
            # After a stall, as of a suspended machine, one sync frame says all that the missed ones would.
            self.start(now)
        for (switch, beat), number in self._pacer.due(now, TICKS_AT_ONCE):
            yield switch, tick_frame(beat, number, self._strict)

    def _all_beats(self) -> list[tuple[str, Beat]]:
        return [(switch, beat) for switch, beats in self.beats.items() for beat in sorted(beats)]
