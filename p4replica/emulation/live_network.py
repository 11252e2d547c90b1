"""A testbed that stays up for the Mininet CLI, and answers questions about its plan, states and traffic."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple

from p4replica.controller.app import ReplicaApp
from p4replica.controller.core.config.wiring import HostPort, flow_ends
from p4replica.controller.core.io.messages import Answer, Request
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.installed import installed
from p4replica.controller.observation import StateReadings, all_link_frames, key_readings, policy_tally, read_states
from p4replica.controller.runtime.connection import Connection
from p4replica.emulation.links.losses import drops_document
from p4replica.emulation.measure.run_counts import load_of
from p4replica.emulation.network.ticker import Ticker
from p4replica.emulation.testbed import Testbed
from p4replica.emulation.tracing.packet_journey import End, Stop
from p4replica.emulation.tracing.send_and_watch import trace
from p4replica.emulation.traffic.generator import Traffic, streams_of
from p4replica.emulation.traffic.playback import Playback, survey
from p4replica.errors import RunError
from p4replica.planner.model.plan import Load
from p4replica.topologies.crossing import slowest_crossing
from p4replica.topologies.model import Capture, Flow, Host, Network, Scenario

TRAFFIC_SECONDS = 3600
ARRIVAL_SECONDS = 0.5
FOLLOW_SECONDS = 0.1

log = logging.getLogger(__name__)


class _Dealing(NamedTuple):
    """The hosts as they run since a replay had prefixes dealt out to them, and the scenario from before any did."""

    hosts: tuple[Host, ...]
    scenario_as_read: Scenario


class LiveNetwork:
    """The running network behind the Mininet CLI.

    `app` is its controller. Where that runs in another terminal, `app` is None and the switches are asked directly.
    """

    def __init__(self, testbed: Testbed, scenario: Scenario, unit_rate: float, app: ReplicaApp | None) -> None:
        self.testbed = testbed
        self.unit_rate = unit_rate
        self.app = app
        self._scenario = scenario
        self._addressed: Sequence[HostPort] = ()
        self._dealing: _Dealing | None = None

    @property
    def scenario(self) -> Scenario:
        """The scenario as the controller last read it, or else the one that the network was started with."""
        return self.app.controller.intent.scenario if self.app else self._scenario

    @property
    def scenario_as_read(self) -> Scenario:
        """The scenario without the prefixes of an earlier replay, which must not decide where the next one's enter."""
        scenario = self.scenario
        if self._dealing and self._dealing.hosts is scenario.network.hosts:
            return self._dealing.scenario_as_read
        return scenario

    def require_app(self) -> ReplicaApp:
        """Return the network's own controller, or refuse the command if it has none."""
        if not self.app:
            raise RunError("this network has no controller of its own; send SIGHUP to the one that you started")
        return self.app

    def reload(self) -> None:
        """Read the scenario again, install its plan, and give links their new shapes and hosts their addresses."""
        app = self.require_app()
        app.reload()
        self._follow_scenario(app)

    def follow_reloads(self) -> None:
        """Keep the links and the hosts as the scenario says, which SIGHUP may change.

        With a controller, this never returns.
        """
        while self.app:
            self._follow_scenario(self.app)
            time.sleep(FOLLOW_SECONDS)

    def _follow_scenario(self, app: ReplicaApp) -> None:
        self.testbed.shaped_links.follow(self.scenario.network)
        hosts = app.controller.hosts
        if hosts is not self._addressed:
            try:
                self.testbed.net.address_hosts(hosts)
            except (RunError, OSError) as error:
                log.warning("the hosts cannot be given their new addresses: %s", error)
            self._addressed = hosts

    @contextmanager
    def deployment(self) -> Iterator[Deployment]:
        """What runs now, by the controller's account or else by the switches' tables."""
        with ExitStack() as stack:
            if self.app:
                deployment = self.app.controller.deployment
            else:
                layout = self.testbed.layout
                switches = {s.name: stack.enter_context(closing(Connection(s))) for s in layout.switches}
                deployment = installed(self.scenario, switches, layout.ports, layout.hosts)
            if deployment is None:
                raise RunError(
                    "another controller is primary" if self.app else "no controller has installed a plan yet"
                )
            yield deployment

    def read_states(self, deployment: Deployment) -> StateReadings:
        """Read the value of each state at each of its replicas, and how full the keyed states are."""
        return read_states(deployment, self._ask)

    def key_readings(self, deployment: Deployment, state: str, key: Sequence[int]) -> dict[str, int]:
        """Read what each replica of a state holds for one key."""
        return key_readings(deployment, self._ask, state, key)

    def _ask(self, switch: str, requests: Sequence[Request]) -> list[Answer]:
        if self.app:
            return self.app.ask(switch, requests)
        return self.testbed.ticker.call(Ticker.ask, switch, requests)

    def status(self) -> dict[str, Any]:
        """The document that the CLI's `status` prints."""
        status = self.app.status() if self.app else self._status_from_switches()
        drops = drops_document(self.testbed.shaped_links.drops({}))
        return {**status, "target": self.testbed.target, "traffic": self.traffic(), "link_drops": drops}

    def _status_from_switches(self) -> dict[str, Any]:
        status: dict[str, Any] = {"role": None, "plan": None, "states": {}, "fill": {}}
        try:
            with self.deployment() as running:
                states = self.read_states(running)
                status.update(version=running.version, plan=running.plan.to_json())
                status.update(states=states.values, fill=states.fill)
                tally = policy_tally(running)
                status["policy"] = tally.to_json() if tally else None
        except RunError as error:
            status["pending"] = str(error)
        return status

    def load(self, deployment: Deployment, seconds: float) -> Load:
        """Count the frames on every link for a while."""
        start = time.monotonic()
        before = all_link_frames(deployment)
        time.sleep(max(0, start + seconds - time.monotonic()))
        seconds = time.monotonic() - start
        after = all_link_frames(deployment)
        links = {link: frames.since(before[link]) for link, frames in after.items() if link in before}
        return load_of(links, seconds * self.unit_rate)

    def trace(self, src: End, dst: End, port: int) -> list[Stop]:
        """Send one UDP packet, and tell what became of it at each switch."""
        with self.deployment() as running:
            return trace(self.testbed, running, src, dst, port, slowest_crossing(self.scenario.network))

    def start_traffic(self, flows: Sequence[Flow]) -> None:
        """Let the hosts send these flows for an hour, in place of any that they were sending."""
        streams = streams_of(
            flows, self.testbed.layout.hosts, self.unit_rate, TRAFFIC_SECONDS, bool(self.scenario.policy)
        )
        self.testbed.traffic.call(Traffic.prepare, streams)
        self.testbed.traffic.call(Traffic.start, time.monotonic())

    def start_replay(self, scenario: Scenario, speed: float, duration: float | None) -> Capture:
        """Let the hosts replay a scenario's capture, in place of what they were sending. Return what it uses."""
        assert scenario.capture
        network = scenario.network
        found = survey(network, scenario.capture, duration)
        if network.hosts != self.scenario.network.hosts:
            self._route_dealt_prefixes(network)
        switch_of = {host.name: host.switch for host in network.hosts}
        flows = [Flow(switch_of[src], switch_of[dst], 0, (), src_host=src, dst_host=dst) for src, dst in found.frames]
        ends = tuple(filter(None, flow_ends(flows, self.testbed.layout.hosts)))
        longest_delay = self._longest_walk() * slowest_crossing(network)
        playback = Playback(network, scenario.capture.path.absolute(), ends, speed, duration, longest_delay)
        self.testbed.traffic.call(Traffic.prepare_replay, playback)
        self.testbed.traffic.call(Traffic.start, time.monotonic())
        return found.capture

    def _route_dealt_prefixes(self, network: Network) -> None:
        if not self.app:
            raise RunError(
                "the capture has addresses that no host owns, and this network has no controller of its own to route "
                "them; start it again with the capture as --traffic"
            )
        as_read = self.scenario_as_read
        self.app.readdress(network)
        self._dealing = _Dealing(self.scenario.network.hosts, as_read)
        if trouble := self.app.controller.trouble:
            raise RunError(f"the switches do not route the capture's addresses yet: {trouble}")

    def stop_traffic(self) -> None:
        """Stop sending, and wait for the frames that are on their way."""
        self.testbed.traffic.call(Traffic.stop)
        last_counts = None
        last_change = time.monotonic()
        patience = ARRIVAL_SECONDS + self._longest_walk() * slowest_crossing(self.scenario.network)
        while True:
            counts = self.traffic()
            if counts["delivered"] >= counts["sent"] or time.monotonic() - last_change >= patience:
                return
            if counts != last_counts:
                last_counts = counts
                last_change = time.monotonic()
            time.sleep(0.02)

    def _longest_walk(self) -> int:
        """The most links that a frame may have to cross."""
        running = self.app and self.app.controller.deployment
        if running:
            return running.plan.longest_walk
        # Without a plan to go by, a walk passes each switch at most once for each leg.
        return len(self.scenario.network.switches) * (len(self.scenario.states) + 1)

    def traffic(self) -> dict[str, Any]:
        """What the hosts have counted since the traffic last started."""
        tallies = self.testbed.traffic.call(Traffic.tallies)
        return {
            "running": not self.testbed.traffic.call(Traffic.is_idle),
            "sent": sum(tally.sent for tally in tallies),
            "delivered": sum(tally.delivered for tally in tallies),
            "duplicates": sum(tally.duplicates for tally in tallies),
            "flows": [
                {"sent": tally.sent, "delivered": tally.delivered, "longest_gap": round(tally.longest_gap, 3)}
                for tally in tallies
            ],
        }
