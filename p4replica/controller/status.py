"""The controller's view of the network as one JSON document, for the Mininet CLI and for HTTP."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from p4replica.controller import registers
from p4replica.controller.control import Controller
from p4replica.controller.rollout import Deployment
from p4replica.controller.runtime.counters import LinkFrames, link_frames
from p4replica.controller.runtime.frames import Answer, Request
from p4replica.controller.runtime.switch import Switch, on_those_that_answer

COUNTER_SECONDS = 0.5


def readings(
    deployment: Deployment, ask: Callable[[Switch, Sequence[Request]], list[Answer]] = Switch.ask
) -> dict[str, dict[str, int]]:
    """What each replica reads, by state and switch. A replica that does not answer is left out."""

    def read(switch: Switch) -> dict[str, int]:
        return {
            state.name: registers.reading(partial(ask, switch), state, deployment.slots[state.name])
            for state in deployment.plan.scenario.states
            if switch.name in deployment.plan.replicas[state.name]
        }

    replicas = deployment.plan.replicas
    read_by = on_those_that_answer({switch for state in replicas for switch in deployment.members(state)}, read)
    return {state: {name: read_by[name][state] for name in replicas[state] if name in read_by} for state in replicas}


def all_link_frames(deployment: Deployment) -> dict[tuple[str, str], LinkFrames]:
    by_switch = on_those_that_answer(deployment.switches.values(), lambda switch: link_frames(switch, deployment.ports))
    return {link: frames for links in by_switch.values() for link, frames in links.items()}


class Status:
    """Call it from any thread. However many ask, the link counters are read at most every COUNTER_SECONDS."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._lock = threading.Lock()
        self._frames: Mapping[tuple[str, str], LinkFrames] = {}
        self._counted_at = 0.0

    def __call__(self) -> dict[str, Any]:
        controller = self._controller
        deployment, network = controller.deployment, controller.intent.scenario.network
        with self._lock:
            if abs(time.time() - self._counted_at) > COUNTER_SECONDS:
                start = time.time()
                self._frames = all_link_frames(deployment) if deployment else {}
                self._counted_at = (start + time.time()) / 2
            frames, counted_at = self._frames, self._counted_at
        connected = {session.access.name for session in controller.fleet.sessions if session.switch}
        working = controller.fleet.links.ports()
        links = dict.fromkeys([*(e for link in network.links for e in ((link.a, link.b), (link.b, link.a))), *working])
        return {
            "role": controller.fleet.role,
            "pending": controller.trouble,
            "version": deployment and deployment.version,
            "plan": deployment and deployment.plan.to_json(),
            "states": readings(deployment) if deployment else {},
            "unit_rate": controller.settings.unit_rate,
            "switches": {name: "up" if name in connected else "down" for name in network.switches},
            "counted_at": counted_at,
            "links": [
                {
                    "src": a,
                    "dst": b,
                    "up": (a, b) in working,
                    "frames": frames[a, b]._asdict() if (a, b) in frames else None,
                }
                for a, b in links
            ],
            "totals": {name: controller.journal.totals[name] for name in ("plan_changes", "alarms")},
            "alarms": [asdict(alarm) for alarm in controller.journal.alarms.copy()],
            "events": [asdict(event) for event in controller.journal.events.copy()],
        }
