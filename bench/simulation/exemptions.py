"""The stated limits of the promise that an addition lasts between one window and two. Nothing else is excused."""

import math
from typing import NamedTuple

from bench.simulation.ledger import identity_in
from bench.simulation.programs import Program
from p4replica.p4.program import constant

WAKING_SECONDS = 1.2
"""For so long, a switch may doubt that the time of its hang has really passed.

Meanwhile it holds keys that have expired, and it puts its own additions into the window in which it stopped.
"""
PROBE_GAP_SECONDS = 0.6
"""A switch tells a step of its clock from time that has passed only while one controller's probes come this often."""
REFUTING_SECONDS = 1.0
"""For so long they must go on after the step."""


class _Waking(NamedTuple):
    hung_at: float
    sure_at: float


class _Probe(NamedTuple):
    controller: int
    time: float


class Exemptions:
    """Is told of the faults that have such a limit, and says what each excuses."""

    def __init__(self) -> None:
        self.programs: dict[str, Program] = {}
        self._wakings: dict[str, _Waking] = {}
        self._with_other_window: dict[tuple[int, int], set[str]] = {}
        """By a state's identity and a packet's number, the replicas whose window was not that of the one that added."""
        self._last_probes: dict[str, _Probe] = {}
        self._doubted_steps: dict[str, float] = {}
        """When the clock of each switch stepped forward that has yet to learn that from its probes."""
        self._out_of_step_until = -math.inf

    def hangs(self, switch: str, now: float) -> None:
        """Note that a switch has stopped."""
        self._wakings[switch] = _Waking(self.earliest_time(switch, now), math.inf)

    def wakes(self, switch: str, now: float) -> None:
        """Note that it goes on."""
        waking = self._wakings[switch]
        self._wakings[switch] = waking._replace(sure_at=min(waking.sure_at, now + WAKING_SECONDS))

    def earliest_time(self, switch: str, now: float) -> float:
        """The earliest time that a switch may go by. For one that has just woken, that is when it stopped."""
        waking = self._wakings.get(switch)
        return waking.hung_at if waking and now < waking.sure_at else now

    def steps_forward(self, switch: str, now: float) -> None:
        """Note that a switch's clock has been set forward."""
        self._doubted_steps[switch] = now
        self._note_missing_probes(now)

    def probed(self, switch: str, controller: int, now: float) -> None:
        """Note that a switch has had a probe with the clock of this name."""
        self._note_missing_probes(now)
        if switch in self._doubted_steps:
            if self._last_probes[switch].controller != controller:
                self._believe_step(switch)
            elif now > self._doubted_steps[switch] + REFUTING_SECONDS:
                del self._doubted_steps[switch]
        self._last_probes[switch] = _Probe(controller, now)

    def settle(self, now: float) -> None:
        """Note that a controller has brought all switches into step."""
        self._out_of_step_until = min(self._out_of_step_until, now)

    def may_expire_early(self, made_at: float, now: float) -> bool:
        """Whether an addition is from before the switches were back in step, after one believed a step of its clock."""
        self._note_missing_probes(now)
        return made_at < self._out_of_step_until

    def _note_missing_probes(self, now: float) -> None:
        for switch in list(self._doubted_steps):
            last = self._last_probes.get(switch)
            if not last or now > last.time + PROBE_GAP_SECONDS:
                self._believe_step(switch)

    def _believe_step(self, switch: str) -> None:
        del self._doubted_steps[switch]
        self._out_of_step_until = math.inf

    def adds(self, switch: str, identity: int, packet: int) -> None:
        """Note that a replica has added a packet. A controller may have stopped halfway through a change of window."""
        rates = {
            name: _window_rate(program, slot)
            for name, program in self.programs.items()
            for slot in range(constant("MAX_STATES"))
            if identity_in(program, slot) == identity
        }
        self._with_other_window[identity, packet] = {name for name, rate in rates.items() if rate != rates[switch]}

    def cannot_take(self, switch: str, identity: int, packet: int) -> bool:
        """Whether a replica had another window than the one that added this packet, and so takes it for expired."""
        return switch in self._with_other_window[identity, packet]


def _window_rate(program: Program, slot: int) -> int:
    return (program.registers["window_clocks"].get(slot, 0) >> 144) % 2**64
