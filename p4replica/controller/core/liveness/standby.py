"""Take over from a primary that has hung, or whose machine has vanished, and so never closes its connections.

A working primary probes, and any client may read how many probes a switch has sent. Arbitration then keeps the old
primary from writing if it wakes.
"""

from contextlib import suppress

from p4replica.controller.core.io.counters import probe_cells
from p4replica.controller.core.io.environment import ElectionId, Environment, SwitchError
from p4replica.controller.core.io.event_log import EventLog
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.liveness.fleet import Fleet
from p4replica.controller.core.tables.rules import STAMP, Action

LOOK_SECONDS = 1.0
SILENT_LOOKS = 5
# A primary that has not been seen to probe yet gets longer, since it may be loading the program into a large network.
FIRST_SILENT_LOOKS = 30


def election_id_at(nanoseconds: int) -> ElectionId:
    """An id that falls with time, so that a newcomer stands by and all switches agree on the senior controller.

    It is above p4runtime-shell's default of (1, 0), so a user who attaches that gets to read and takes nothing over.
    """
    return 1, 2**63 - nanoseconds


def _is_controllers_id(election_id: ElectionId) -> bool:
    """Whether it comes from `election_id_at`, and not from somebody's keyboard."""
    return election_id[1] > 2**62


class PrimaryWatch:
    """A standby's watch on the primary controller, kept through the counters and tables of the switches."""

    def __init__(self, fleet: Fleet, environment: Environment, event_log: EventLog) -> None:
        self._fleet = fleet
        self._environment = environment
        self._event_log = event_log
        self._probes: dict[Switch, int] = {}
        self._stamp: Action | None = None
        self._silent_looks = 0
        self._patience = FIRST_SILENT_LOOKS

    async def look(self) -> float:
        """Outbid the primary if it has stopped probing, and return the seconds until this is next due."""
        seconds = max(LOOK_SECONDS, self._fleet.probe_seconds)
        led = [switch for switch in self._fleet.connected.values() if not switch.primary]
        # Someone who writes by hand with p4runtime-shell sends no probes either, and is left alone.
        if not led or not all(_is_controllers_id(switch.primary_id) for switch in led):
            self._start_afresh()
            return seconds
        self._silent_looks += 1
        if await self._has_probed(led):
            self._silent_looks = 0
            self._patience = SILENT_LOOKS
        elif self._silent_looks >= self._patience:
            self._event_log.warn(f"the primary has sent no probe for {self._patience * seconds:g} s: outbidding it")
            self._start_afresh()
            self._environment.outbid(max(switch.primary_id for switch in led))
        return seconds

    async def has_new_plan(self) -> bool:
        """Whether the primary has stamped another plan since this was last asked."""
        before = self._stamp
        switch = next(iter(self._probes), None)
        if switch:
            with suppress(SwitchError):
                self._stamp = (await switch.call(switch.channel.read_rules, STAMP.table)).get(STAMP)
        return self._stamp != before

    def _start_afresh(self) -> None:
        self._probes = {}
        self._silent_looks = 0
        self._patience = FIRST_SILENT_LOOKS

    async def _has_probed(self, switches: list[Switch]) -> bool:
        """Whether any has sent a probe since the last look. While all is well, this reads only the first."""
        before, self._probes = self._probes, {}
        for some in switches[:1], switches[1:]:
            await self._environment.tasks.each(some, self._count_probes)
            if any(probes > before.get(switch, probes) for switch, probes in self._probes.items()):
                return True
        return False

    async def _count_probes(self, switch: Switch) -> None:
        counts = self._environment.tasks.spawn(switch.counts(probe_cells(switch.access)))
        if not await self._environment.tasks.within(self._fleet.silent_seconds, counts):
            # Its word that another controller leads it would stand for good, and keep this one from leading the rest.
            switch.close()
        elif not counts.error:
            self._probes[switch] = sum(counts.result().values())
