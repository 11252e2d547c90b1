"""What the live page draws: the status, with a point for each switch and the measured load of each link."""

import threading
from collections.abc import Callable, Container, Mapping
from dataclasses import asdict
from typing import Any

from p4replica.planner.model.plan import Load
from p4replica.reports.positions import layout
from p4replica.topologies.model import Network
from p4replica.web.meter import LinkLoad, LoadMeter

LATEST_ALARMS = 20
SHOWN_PREFIXES = 3


class View:
    """Makes the live page's document each time it is called, from any thread.

    Names are values and never keys, since JavaScript would reorder "2" and trip on "__proto__".
    """

    def __init__(self, status: Callable[[], dict[str, Any]], network: Callable[[], Network]) -> None:
        self._status = status
        self._network = network
        self._lock = threading.Lock()
        self._meter = LoadMeter()
        self._laid_out: Network | None = None
        self._points: dict[str, tuple[float, float]] = {}

    def __call__(self) -> dict[str, Any]:
        # The meter needs the statuses in the order in which they were read.
        with self._lock:
            status = self._status()
            network = self._network()
            loads = self._meter.measure(status)
            if network != self._laid_out:
                self._laid_out = network
                self._points = layout(network)
            points = self._points
        plan = status["plan"]
        data = {ends: load.data for ends, load in loads.items()}
        sync = {ends: load.sync for ends, load in loads.items()}
        return {
            "name": network.name,
            **{key: status[key] for key in ("role", "pending", "version", "unit_rate", "totals", "events")},
            "alarms": status["alarms"][-LATEST_ALARMS:],
            "plan": plan and {key: plan[key] for key in ("solver", "status", "load")},
            "policy": status.get("policy"),
            "measured": asdict(Load.of(data, sync)) if loads else None,
            "states": _states(status) if plan else [],
            "switches": [
                {"name": name, "x": x, "y": y, "up": status["switches"].get(name) == "up"}
                for name, (x, y) in points.items()
            ],
            "links": _links(status, loads, points),
            "hosts": [_host(host) for host in status["hosts"]],
        }


def _host(host: dict[str, Any]) -> dict[str, Any]:
    shown = host["behind"][:SHOWN_PREFIXES]
    further = len(host["behind"]) - len(shown)
    return {"name": host["name"], "switch": host["switch"], "ip": host["ip"], "behind": shown, "further": further}


def _links(
    status: dict[str, Any], loads: Mapping[tuple[str, str], LinkLoad], switches: Container[str]
) -> list[dict[str, Any]]:
    links = []
    for link in status["links"]:
        src = link["src"]
        dst = link["dst"]
        # The scenario may have been read again after the status was.
        if src not in switches or dst not in switches:
            continue
        # Only the primary probes, so no other controller knows.
        up = link["up"] if status["role"] == "primary" else None
        load = loads.get((src, dst))
        links.append({"src": src, "dst": dst, "up": up, "load": load._asdict() if load else None})
    return links


def _states(status: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {
            "name": state,
            "replicas": [{"switch": at, "reading": status["states"][state].get(at)} for at in switches],
            "fill": status["fill"].get(state),
            "tree": _tree(status["plan"], state),
            "tied": [other for tie in status["plan"]["tied"] if state in tie for other in tie if other != state],
        }
        for state, switches in status["plan"]["replicas"].items()
    ]


def _tree(plan: dict[str, Any], state: str) -> list[list[str]]:
    """A path for each edge of the state's sync tree, if it has one."""
    if plan["states"][state]["scheme"] != "tree":
        return []
    return [route["path"] for route in plan["sync"] if route["state"] == state and route["src"] < route["dst"]]
