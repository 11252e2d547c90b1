"""A stand-in for a controller, whose status a test sets."""

from collections import Counter
from contextlib import contextmanager

from p4replica.controller.core.io.policy_counters import PolicyTally
from p4replica.policy.statements import Spot
from p4replica.web.server import listen, serve

UNIT_RATE = 20
POLICY = PolicyTally(
    ("if dport < 80: drop()  # <img src=x onerror=alert(1)> &amp;", "", "alarm()"),
    judged=1500,
    taken={Spot(1, 1, "if"): 1200, Spot(1, 16, "drop"): 1200, Spot(3, 1, "alarm"): 300},
    unjudged=4,
).to_json()


class StagedController:
    """Each status is a second after the last, and `rates` holds each link's data and sync frames per second."""

    def __init__(self, plan, rates=None):
        self.plan, self.network, self.rates = plan, plan.scenario.network, rates or {}
        self.down, self.overrides = set(), {}
        self.readings = {state: dict.fromkeys(switches, 0) for state, switches in plan.replicas.items()}
        self._seconds, self._frames = 0, Counter()

    def stand_by(self):
        links = [{**link, "up": False, "frames": None} for link in self.status()["links"]]
        self.overrides = {"role": "standby", "version": None, "plan": None, "states": {}, "links": links}

    def status(self):
        # Read first, so that a status with a test's new overrides has all that the test set before them.
        overrides = self.overrides
        self._seconds += 1
        links = [ends for link in self.network.links for ends in ((link.a, link.b), (link.b, link.a))]
        return {
            "role": "primary",
            "pending": None,
            "version": 3,
            "plan": self.plan.to_json(),
            "states": self.readings,
            "fill": {},
            "unit_rate": UNIT_RATE,
            "switches": {name: "down" if name in self.down else "up" for name in self.network.switches},
            "hosts": [],
            "counted_at": 1e9 + self._seconds,
            "links": [self._link(*ends) for ends in links],
            "totals": {"plan_changes": 2, "alarms": 0},
            "alarms": [],
            "events": [],
            **overrides,
        }

    @contextmanager
    def serving(self, port=0):
        with listen(port) as listener, serve(listener, lambda: self.status(), lambda: self.network):
            yield listener.getsockname()[1]

    def _link(self, src, dst):
        rates = dict(zip(("data", "sync", "control"), (*self.rates.get((src, dst), (0, 0)), 7), strict=True))
        self._frames.update({(src, dst, name): rate for name, rate in rates.items()})
        frames = None if src in self.down else {name: self._frames[src, dst, name] for name in rates}
        return {"src": src, "dst": dst, "up": not self.down & {src, dst, (src, dst), (dst, src)}, "frames": frames}
