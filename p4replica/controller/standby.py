"""Take over from a primary that has hung, or whose machine has vanished, and so never closes its connections.

A working primary probes, and any client may read how many probes a switch has sent. Arbitration then keeps the old
primary from writing if it wakes.
"""

from contextlib import suppress

from p4replica.controller.fleet import Fleet
from p4replica.controller.journal import Journal
from p4replica.controller.runtime.counters import probes_sent
from p4replica.controller.runtime.session import is_controllers_id
from p4replica.controller.runtime.switch import Switch, SwitchError

LOOK_SECONDS = 1.0
SILENT_LOOKS = 5


class PrimaryWatch:
    def __init__(self, fleet: Fleet, journal: Journal) -> None:
        self._fleet, self._journal = fleet, journal
        self._probes: dict[Switch, int] = {}
        self._silent_looks: int | None = None
        """None until the primary has been seen to probe, since it takes in a large network for a while first."""

    def look(self) -> float:
        """Outbid the primary if it has stopped probing, and return the seconds until this is next due."""
        seconds = max(LOOK_SECONDS, self._fleet.probe_seconds)
        led = [switch for session in self._fleet.sessions if (switch := session.switch) and not switch.primary]
        # Someone who writes by hand with p4runtime-shell sends no probes either, and is left alone.
        if not led or not all(is_controllers_id(switch.primary_id) for switch in led):
            self._probes, self._silent_looks = {}, None
            return seconds
        if self._has_probed(led):
            self._silent_looks = 0
        elif self._silent_looks is not None:
            self._silent_looks += 1
        if self._silent_looks == SILENT_LOOKS:
            self._journal.warn(f"the primary has sent no probe for {SILENT_LOOKS * seconds:g} s: outbidding it")
            self._probes, self._silent_looks = {}, None
            highest = max(switch.primary_id for switch in led)
            for session in self._fleet.sessions:
                session.outbid(highest)
        return seconds

    def _has_probed(self, switches: list[Switch]) -> bool:
        """Whether any has sent a probe since the last look. While all is well, this reads only the first."""
        before, self._probes = self._probes, {}
        for switch in switches:
            with suppress(SwitchError):
                self._probes[switch] = probes = probes_sent(switch)
                if probes > before.get(switch, probes):
                    return True
        return False
