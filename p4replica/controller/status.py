"""The controller's view of the network as one JSON document, for the Mininet CLI and for HTTP."""

import threading
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from p4replica.controller.core.controller import Controller
from p4replica.controller.core.io.counters import LinkFrames
from p4replica.controller.observation import Ask, all_link_frames, policy_tally, readings

COUNTER_SECONDS = 0.5
MOST_READINGS = 5


Document = dict[str, Any]


class Status:
    """Call it from any thread. However many ask, the counters are read at most every COUNTER_SECONDS."""

    def __init__(
        self, controller: Controller, ask: Ask, run: Callable[[Callable[[], Awaitable[Document]]], Document]
    ) -> None:
        """`run` has something done in the core's thread."""
        self._controller, self._ask, self._run = controller, ask, run
        self._lock = threading.Lock()
        self._frames: Mapping[tuple[str, str], LinkFrames] = {}
        self._policy: Document | None = None
        self._counted_at = 0.0

    def __call__(self) -> Document:
        # A plan change empties the replicas that it retires, perhaps while they are being read.
        for _ in range(MOST_READINGS):
            status = self._run(self._of_controller)
            deployment = status.pop("deployment")
            states = readings(deployment, self._ask) if deployment else {}
            if deployment is self._controller.deployment:
                break
        with self._lock:
            if abs(time.time() - self._counted_at) > COUNTER_SECONDS:
                start = time.time()
                self._frames = all_link_frames(deployment) if deployment else {}
                self._counted_at = (start + time.time()) / 2
                self._policy = tally.to_json() if deployment and (tally := policy_tally(deployment)) else None
            frames, policy, counted_at = self._frames, self._policy, self._counted_at
        for link in status["links"]:
            link["frames"] = counted._asdict() if (counted := frames.get((link["src"], link["dst"]))) else None
        return {
            **status,
            "version": deployment and deployment.version,
            "plan": deployment and deployment.plan.to_json(),
            "states": states,
            "policy": policy,
            "counted_at": counted_at,
        }

    async def _of_controller(self) -> Document:
        """What the core knows, all at one moment."""
        controller = self._controller
        fleet, event_log, network = controller.fleet, controller.event_log, controller.intent.scenario.network
        working = fleet.links.ports()
        links = dict.fromkeys([*(e for link in network.links for e in ((link.a, link.b), (link.b, link.a))), *working])
        return {
            "role": fleet.role,
            "pending": controller.trouble,
            "deployment": controller.deployment,
            "unit_rate": controller.settings.unit_rate,
            "switches": {name: "up" if name in fleet.connected else "down" for name in network.switches},
            "links": [{"src": a, "dst": b, "up": (a, b) in working} for a, b in links],
            "totals": {name: event_log.totals[name] for name in ("plan_changes", "alarms")},
            "alarms": [dict(vars(alarm)) for alarm in event_log.alarms],
            "events": [dict(vars(event)) for event in event_log.events],
        }
