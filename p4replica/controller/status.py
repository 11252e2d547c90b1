"""The controller's view of the network as one JSON document, for the Mininet CLI and for HTTP."""

import threading
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from p4replica.controller.core.config.wiring import HostPort
from p4replica.controller.core.controller import Controller
from p4replica.controller.core.io.counters import LinkFrames
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.observation import Ask, StateReadings, all_link_frames, read_states, switch_tallies
from p4replica.controller.running_counts import LinkCounts, PolicyCounts
from p4replica.topologies.address_keys import mac_text

COUNTER_SECONDS = 0.5
MOST_READINGS = 5


Document = dict[str, Any]


class Status:
    """Call it from any thread for the status. However many ask, counters are read at most every COUNTER_SECONDS."""

    def __init__(
        self, controller: Controller, ask: Ask, run: Callable[[Callable[[], Awaitable[Document]]], Document]
    ) -> None:
        """`run` is a function that has a coroutine run in the core's thread, and waits for its result."""
        self._controller = controller
        self._ask = ask
        self._run = run
        self._lock = threading.Lock()
        self._link_counts = LinkCounts()
        self._policy_counts = PolicyCounts()
        self._frames: Mapping[tuple[str, str], LinkFrames] = {}
        self._policy: Document | None = None
        self._counted_at = 0.0

    def __call__(self) -> Document:
        # A plan change empties the replicas that it retires, perhaps while they are being read.
        for _ in range(MOST_READINGS):
            status = self._run(self._of_controller)
            deployment = status.pop("deployment")
            states = read_states(deployment, self._ask) if deployment else StateReadings({}, {})
            if deployment is self._controller.deployment:
                break
        with self._lock:
            if abs(time.time() - self._counted_at) > COUNTER_SECONDS:
                # Another caller may have read a later deployment meanwhile, and the counts must not go back to this.
                self._read_counters(self._controller.deployment)
            frames = self._frames
            policy = self._policy
            counted_at = self._counted_at
        for link in status["links"]:
            counted = frames.get((link["src"], link["dst"]))
            link["frames"] = counted._asdict() if counted else None
        return {
            **status,
            "version": deployment and deployment.version,
            "plan": deployment and deployment.plan.to_json(),
            "states": states.values,
            "fill": states.fill,
            "policy": policy,
            "counted_at": counted_at,
        }

    def _read_counters(self, deployment: Deployment | None) -> None:
        start = time.time()
        self._frames = self._link_counts.take(all_link_frames(deployment)) if deployment else {}
        self._counted_at = (start + time.time()) / 2
        self._policy = self._read_policy(deployment) if deployment and deployment.policy_id else None

    def _read_policy(self, deployment: Deployment) -> Document:
        tally = self._policy_counts.take(deployment, switch_tallies(deployment))
        totals = self._policy_counts.totals.to_json()
        return {**tally.to_json(), "totals": {key: totals[key] for key in ("judged", "unjudged", "taken")}}

    async def _of_controller(self) -> Document:
        """What the core knows, all at one moment."""
        controller = self._controller
        fleet = controller.fleet
        event_log = controller.event_log
        network = controller.intent.scenario.network
        working = fleet.links.ports()
        listed = [ends for link in network.links for ends in ((link.a, link.b), (link.b, link.a))]
        links = dict.fromkeys([*listed, *working])
        return {
            "role": fleet.role,
            "pending": controller.trouble,
            "deployment": controller.deployment,
            "unit_rate": controller.settings.unit_rate,
            "switches": {name: "up" if name in fleet.connected else "down" for name in network.switches},
            "hosts": [_host_document(host) for host in controller.hosts],
            "links": [{"src": a, "dst": b, "up": (a, b) in working} for a, b in links],
            "totals": {name: event_log.totals[name] for name in ("plan_changes", "alarms")},
            "alarms": [dict(vars(alarm)) for alarm in event_log.alarms],
            "events": [dict(vars(event)) for event in event_log.events],
        }


def _host_document(host: HostPort) -> Document:
    return {
        "name": host.name,
        "switch": host.switch,
        "port": host.port,
        "ip": f"{host.ip}/{host.prefix_length}",
        "mac": mac_text(host.mac),
        "gateway": str(host.gateway) if host.gateway else None,
        "behind": [str(prefix) for prefix in host.behind],
    }
