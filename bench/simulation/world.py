"""A network with its hosts, its scenario file and two controllers, and all that can be done to them."""

import json
import random
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

from bench.simulation.clock import Call, Clock
from bench.simulation.frames import host_frame
from bench.simulation.history import CONTROLLERS, STATES, links_of, switches_of
from bench.simulation.ledger import Ledger, Packet
from bench.simulation.network import LATEST_SECONDS, Network
from bench.simulation.policies import KEYED_LINES, Fields, policy_text, writer, writer_or_asker
from bench.simulation.process import Process
from bench.simulation.removals import Removals
from bench.simulation.verdicts import Verdicts
from p4replica.controller.core.config.settings import Settings, Solving
from p4replica.controller.core.config.wiring import HostPort
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.emulation.network.layout import lay_out
from p4replica.errors import P4ReplicaError
from p4replica.kinds import kinds
from p4replica.kinds.windows import CLOCK_RANGE
from p4replica.planner.model.plan import Placement, Plan
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.planner.routing.pairing import follow_first
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import Scenario
from p4replica.topologies.ties import placed_together, tie_of_each, with_common_limits

PACKET_SECONDS = 0.05
BURST_PACKET_SECONDS = 0.005
UNIT_RATE = 20
_EDITS = ("renew", "typo")
"""The kinds of fault that are only in the scenario file."""


@dataclass(frozen=True)
class _Anywhere(Solving):
    """Places replicas by a checksum. A solver's time limit would make a run depend on the machine."""

    def __call__(self, scenario: Scenario) -> Plan:
        chance = random.Random(repr((scenario.network.switches, scenario.states, scenario.flows)))
        switches = scenario.network.switches
        place = placed_together(scenario, self.place or {})
        placement = {
            state.name: place.get(state.name)
            or tuple(chance.sample(switches, chance.randint(1, min(state.max_replicas, len(switches)))))
            for state in with_common_limits(scenario).states
        }
        plan = route_shortest(scenario, _for_first_of_ties(scenario, placement))
        return replace(plan, flows=follow_first(plan, plan.flows, plan.flows))


def _for_first_of_ties(scenario: Scenario, place: Placement) -> Placement:
    """Keep of a placement only the scenario's states, and only one of each tie, which the others then follow."""
    ties = tie_of_each(scenario)
    firsts = {ties[name][0].name: name for name in reversed(list(place)) if name in ties}
    return {name: switches for name, switches in place.items() if name in firsts.values()}


@lru_cache(maxsize=8)
def _read(text: str) -> Scenario:
    """In place of a policy, the text may have a seed for the order in which it passes the states, or 0 for none."""
    document = json.loads(text)
    if isinstance(document.get("policy"), str):
        return load_scenario(document)
    seed = document.pop("policy", 0)
    if seed:
        document["policy"] = policy_text(seed, document["states"])
    else:
        document["states"] = {name: keys for name, keys in document["states"].items() if name not in KEYED_LINES}
    return load_scenario(document)


class World:
    """The simulated network, with a method for each thing that users do and for each fault.

    Each fault lasts for the seconds that it is given, unless `mend` ends it first.
    """

    def __init__(self, seed: int, network: str) -> None:
        self.clock = Clock()
        self.chance = random.Random(seed)
        self.ledger = Ledger()
        self.verdicts = Verdicts(self.ledger, self.clock)
        self.switches = switches_of(network)
        self.file: dict[str, Any] = {"topology": {"links": links_of(network)}, "states": {"count": STATES["count"][0]}}
        self.typos: list[dict[str, Any]] = []
        self.network = Network(lay_out(self.read().network), self.clock, self.chance, self.verdicts)
        self.removals = Removals(self.ledger, self.switches)
        self.faults: dict[Call, str] = {}
        """What ends each fault that is in force, and its kind."""
        self.disturbed_at = 0.0
        """When a fault that may cost packets was last in force."""
        self.sending = False
        self.plan_changes = 0
        self.processes: dict[str, Process] = {}
        self._cuts: Counter[frozenset[str]] = Counter()
        self._away: dict[str, Counter[str]] = {name: Counter() for name in CONTROLLERS}
        self._completed: dict[Process, Deployment] = {}
        self._published: dict[Process, Deployment] = {}
        self._intended: dict[Process, Scenario] = {}
        self._quiet_from = 0.0
        """From when no fault that has ended can still delay a frame."""
        for name in CONTROLLERS:
            self.start_controller(name)
        self._send_packets()

    def read(self) -> Scenario:
        """Read the scenario file as a controller does, with any mistakes that are in it at present."""
        mistyped = {key: value for typo in self.typos for key, value in typo.items()}
        scenario = _read(json.dumps({**self.file, **mistyped}))
        self.ledger.kinds |= {identity_of(state): kinds()[state.kind] for state in scenario.states}
        return scenario

    def start_controller(self, name: str) -> None:
        """Start a controller. While the scenario cannot be read, try again every second."""
        try:
            plan = _Anywhere()(self.read())
        except P4ReplicaError:
            self.clock.after(1, partial(self.start_controller, name))
            return
        settings = Settings(_Anywhere(), unit_rate=UNIT_RATE, drift=None, reload=self.read)
        self.processes[name] = Process(self.network, plan, settings, self._observe)
        self.processes[name].lose_reach(+self._away[name])

    def running(self) -> list[Process]:
        """The controllers that are alive, including those that hang."""
        return [process for process in self.processes.values() if not process.gate.ended]

    def primaries(self) -> list[Process]:
        """The controllers that work and take themselves for primary. In a partition, both may."""
        awake = [process for process in self.running() if not process.gate.held]
        return [process for process in awake if process.controller.fleet.role == "primary"]

    def send(self, source: HostPort, destination: HostPort, fields: Fields | None = None) -> Packet:
        """Send one UDP packet, which bears its number in the ledger. Without `fields`, it writes to keyed states."""
        number = len(self.ledger.packets)
        packet = Packet(destination.name, self.clock.now, fields or writer(number))
        self.ledger.packets.append(packet)
        self.network.arrive(source.switch, host_frame(source, destination, packet.fields, number), source.port)
        return packet

    def mend(self, but: Collection[str] = ()) -> None:
        """End all faults now, `but` those of some kinds."""
        for end in [end for end, kind in self.faults.items() if kind not in but]:
            end()

    # What users do.

    def replan(self, place: Placement) -> None:
        """Have the primary move the replicas of some states."""
        for process in self.primaries():
            before = process.controller.intent
            intent = process.controller.propose.replan(before, _for_first_of_ties(before.scenario, place))
            process.begin(partial(process.controller.install, intent, before))

    def edit(self, state: str, variant: int) -> None:
        """Add a state to the scenario, or change it, to one of its variants in STATES."""
        self._describe(state, STATES[state][variant])

    def tune(self, state: str, key: str, value: float | None) -> None:
        """Give one key of a state in the scenario another value, or with None take the key out."""
        if state in self.file["states"]:
            keys = {**self.file["states"][state], key: value}
            if key == "sync_rate":
                keys["staleness"] = None
            self._describe(state, {name: given for name, given in keys.items() if given is not None})

    def remove(self, state: str) -> None:
        """Take a state out of the scenario."""
        self.save(states={name: keys for name, keys in self.file["states"].items() if name != state})

    def renew(self, state: str, seconds: float) -> None:
        """Take a state out, and put it back."""
        keys = self.file["states"].get(state)
        if keys:
            self.remove(state)
            self._fault("renew", seconds, partial(self._describe, state, keys), harmless=True)

    def reroute(self, seed: int) -> None:
        """Give the scenario four new flows, of which two are between the same hosts."""
        pairs = [random.Random(seed + number).sample(self.switches, 2) for number in (0, 0, 1, 2)]
        self.save(flows=[{"src": src, "dst": dst, "demand": 1} for src, dst in pairs])

    def legislate(self, seed: int) -> None:
        """Give the scenario another policy, or with 0 none."""
        self.save(policy=seed)

    def burst(self, seconds: float) -> None:
        """Have the hosts send much faster for a moment, so that packets meet each stage of a plan change."""
        for number in range(round(seconds / BURST_PACKET_SECONDS)):
            self.clock.after(number * BURST_PACKET_SECONDS, self._send_packet)

    def typo(self, seconds: float) -> None:
        """Put a misspelt key into the scenario file for a while."""
        self._mistype({"staets": {}}, seconds)

    def rename(self) -> None:
        """A reload that renames the hosts, after which the file is put right."""
        hosts = {f"renamed{number}": switch for number, switch in enumerate(self.switches)}
        self._mistype({"topology": {**self.file["topology"], "hosts": hosts}}, 0.2)

    def rebuild(self, switches: Collection[str]) -> None:
        """Have the controllers find another build of the program on these switches, and so upgrade them."""
        for switch in switches:
            self.network.outdate(switch)
        self._fault("rebuild", 0, lambda: None)

    # What befalls the network.

    def cut(self, a: str, b: str, seconds: float) -> None:
        """Take one link down."""
        self._cut("cut", [frozenset((a, b))], seconds)

    def partition(self, side: Collection[str], seconds: float, kind: str = "cut") -> None:
        """Take down every link between these switches and the others."""
        links = [frozenset((a, b)) for a, b in self.network.layout.ports if a in side and b not in side]
        self._cut(kind, links, seconds)

    def split(self, side: Collection[str], seconds: float) -> None:
        """A partition that leaves a controller on each side."""
        self.partition(side, seconds, "reach")
        self._lose_reach("A", side, seconds)
        self._lose_reach("B", [switch for switch in self.switches if switch not in side], seconds)
        self.removals.anchors.clear()

    def unreach(self, switch: str, seconds: float) -> None:
        """Cut both controllers off from a switch, which goes on forwarding."""
        for name in CONTROLLERS:
            self._lose_reach(name, [switch], seconds)

    def hang(self, switch: str, seconds: float) -> None:
        """Stop a switch for a while. It keeps its state, and then works off what has come meanwhile."""
        gate = self.network.nodes[switch].gate

        def wake() -> None:
            self.verdicts.exemptions.wakes(switch, self.clock.now)
            gate.release()

        gate.held = True
        self.verdicts.exemptions.hangs(switch, self.clock.now)
        self._fault("hang", seconds, wake)

    def kill(self, switch: str, seconds: float) -> None:
        """Kill a switch, and start it again empty after a while."""
        self.network.kill(switch)
        self.removals.anchors.discard(switch)
        self._fault("kill", seconds, partial(self.network.start, switch))

    def outage(self, switches: Collection[str], seconds: float) -> None:
        """Kill several switches at once. So a replica may die with all its neighbours in a tree."""
        for switch in switches:
            self.kill(switch, seconds)

    def noise(self, share: float, seconds: float) -> None:
        """Have links lose this share of their frames, and delay and repeat as many."""
        self.network.noise = share
        self._fault("noise", seconds, partial(setattr, self.network, "noise", 0))

    def fail(self, share: float, seconds: float) -> None:
        """Have this share of the controllers' writes fail halfway."""
        for process in self.running():
            process.failing = share
            self._fault("fail", seconds, partial(setattr, process, "failing", 0), harmless=True)

    def step(self, whose: str, seconds: float) -> None:
        """Set the clock of one switch, or else that of the controllers, forward or back."""
        if whose in self.switches:
            self.network.nodes[whose].clock_offset += seconds
            # To a switch, a step of over half its clock's range is one back.
            if 0 < seconds < CLOCK_RANGE / 2e6:
                self.verdicts.exemptions.steps_forward(whose, self.clock.now)
        else:
            self.clock.step += min(seconds, 3600)

    def fuse(self, writes: int, fate: str, seconds: float) -> None:
        """The primary dies or hangs after so many more writes."""

        def strike(name: str, process: Process) -> None:
            if fate == "die":
                process.kill()
                self._fault("controller", seconds, partial(self.start_controller, name), harmless=True)
            else:
                process.gate.held = True
                self._fault("controller", seconds, process.gate.release, harmless=True)

        for name, process in self.processes.items():
            if process in self.primaries():
                process.fuse = writes, partial(strike, name, process)

    def _fault(self, kind: str, seconds: float, undo: Call, harmless: bool = False) -> None:
        def end() -> None:
            if self.faults.pop(end, None):
                if kind == "noise":
                    self._quiet_from = self.clock.now + LATEST_SECONDS
                undo()

        if kind not in _EDITS:
            self.verdicts.sole_replicas.disturbed()
        self.faults[end] = kind
        self.clock.after(seconds, end)
        if not harmless:
            self.disturbed_at = min(self.disturbed_at, self.clock.now)

    def _cut(self, kind: str, links: list[frozenset[str]], seconds: float) -> None:
        def change(by: int) -> None:
            self._cuts.update(dict.fromkeys(links, by))
            self.network.cut = set(+self._cuts)

        change(1)
        self._fault(kind, seconds, partial(change, -1))

    def _lose_reach(self, name: str, switches: Collection[str], seconds: float) -> None:
        def change(by: int) -> None:
            self._away[name].update(dict.fromkeys(switches, by))
            self.processes[name].lose_reach(+self._away[name])

        change(1)
        self._fault("reach", seconds, partial(change, -1))

    def save(self, **keys: Any) -> None:
        """Change these keys of the scenario file, and have the controllers read it again."""
        before = self._identities()
        self.file = {**self.file, **keys}
        for identity in before - self._identities():
            self.removals.left_the_file(identity)
            self.ledger.members.left_the_file(identity)
            self.verdicts.sole_replicas.left_the_file(identity)
        self._reload()

    def _describe(self, state: str, keys: dict[str, Any]) -> None:
        self.save(states={**self.file["states"], state: keys})

    def _mistype(self, keys: dict[str, Any], seconds: float) -> None:
        def correct() -> None:
            self.typos.remove(keys)
            self._reload()

        self.typos.append(keys)
        self._reload()
        self._fault("typo", seconds, correct, harmless=True)

    def _identities(self) -> set[int]:
        return {identity_of(state) for state in _read(json.dumps(self.file)).states}

    def _reload(self) -> None:
        """Have every controller reload, as on SIGHUP."""
        for process in self.running():
            process.begin(process.controller.reload)

    def _observe(self, process: Process) -> None:
        controller = process.controller
        deployment = controller.deployment
        before = self._completed.get(process)
        self._observe_intent(process)
        if deployment and deployment is not self._published.get(process):
            self._published[process] = deployment
            self._observe_keyed_states(process, deployment)
        if deployment and deployment is not before and not controller.trouble:
            self._completed[process] = deployment
            if not before or before.version != deployment.version:
                self.plan_changes += 1
            running = {identity_of(state) for state in deployment.plan.scenario.states}
            without: set[int] = set()
            if not self.typos and not controller.kept:
                without = set(self.ledger.counted) - running - self._identities()
            self.removals.plan_completed(without, deployment.channels)

    def _observe_intent(self, process: Process) -> None:
        """Tell the check of verdicts which windows a primary is about to install."""
        controller = process.controller
        if controller.fleet.role != "primary":
            self._intended.pop(process, None)
            return
        if controller.intent.scenario is not self._intended.get(process):
            self._intended[process] = controller.intent.scenario
            self.verdicts.propose(controller.intent.scenario)

    def _observe_keyed_states(self, process: Process, deployment: Deployment) -> None:
        """Tell the check of verdicts what a completed plan means for windows, and for states with one replica."""
        scenario = deployment.plan.scenario
        reaches_all = len(deployment.channels) == len(self.switches)
        if reaches_all:
            self.verdicts.settle(scenario)
            # A controller that has not yet seen this plan may go on with its own.
            self._intended.clear()
            self._observe_intent(process)
        is_quiet = self.clock.now >= self._quiet_from and set(self.faults.values()) <= set(_EDITS)
        if not (reaches_all and is_quiet and len(deployment.parts) == 1):
            self.verdicts.sole_replicas.disturbed()
            return
        sole = {identity_of(state) for state in scenario.states if len(deployment.plan.replicas[state.name]) == 1}
        self.verdicts.sole_replicas.plan_completed(sole & self._identities(), self.clock.now)

    def _send_packets(self) -> None:
        self._send_packet()
        self.clock.after(PACKET_SECONDS, self._send_packets)

    def _send_packet(self) -> None:
        if self.sending:
            source, destination = self.chance.sample(self.network.layout.hosts, 2)
            self.send(source, destination, writer_or_asker(len(self.ledger.packets)))
