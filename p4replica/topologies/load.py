"""Turn a name, a file or an object that holds a scenario into a checked Scenario, with the user's options applied."""

import logging
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from p4replica.captures.frames import is_capture
from p4replica.errors import InputError
from p4replica.topologies.builtin import EXAMPLES, builtin_network, is_builtin, similar_builtin
from p4replica.topologies.captured import with_captured_flows, with_dealt_addresses, without_dealt_addresses
from p4replica.topologies.constraints import check_constraints, read_allowed, with_link_cost
from p4replica.topologies.draft import Draft, Traffic
from p4replica.topologies.fields import Field, did_you_mean, show, show_some
from p4replica.topologies.flows import FlowChecker
from p4replica.topologies.formats.catalog import read_network, read_traffic
from p4replica.topologies.formats.graphs import draft_from_graph
from p4replica.topologies.formats.nodelink import is_topohub_name, read_topohub
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.written import read_flows, read_topology
from p4replica.topologies.load_options import LoadOptions
from p4replica.topologies.model import Capture, Flow, Network, Scenario, Shape, State
from p4replica.topologies.policies import (
    POLICY_KEYS,
    Readdress,
    read_policy,
    warn_of_idle_states,
    warn_of_slips,
    with_chains,
)
from p4replica.topologies.sections import TIMING_KEYS, read_states, read_timing
from p4replica.topologies.shapes import filled, read_link_setting, shaped
from p4replica.topologies.sync_keys import read_sync
from p4replica.topologies.text import read_bytes, similar_file, unpacked
from p4replica.topologies.tidy import Topology, tidy
from p4replica.topologies.traffic import DEFAULT_PATTERN, PATTERNS, generate_flows

log = logging.getLogger(__name__)

_Traffic = tuple[Flow, ...] | Capture
"""Flows, or a capture that is yet to be read."""


def load_scenario(source: object, **options: Any) -> Scenario:
    """Call `read_scenario` with the fields of LoadOptions given as keywords. Any other keyword is a TypeError."""
    return read_scenario(source, LoadOptions(**options))


def read_scenario(
    source: object, options: LoadOptions, with_real_addresses: Readdress | None = None, *, needs_flows: bool = False
) -> Scenario:
    """Read a built-in or topohub name, a file, a networkx graph, a mapping shaped like a file, or a Scenario.

    The options override what the source says. Anything wrong with either raises InputError. A caller that knows the
    hosts' addresses passes `with_real_addresses`, so that a capture and the warnings about a policy go by those.
    With `needs_flows`, a network of several devices that gives no flow is an error. A live network is of use without.
    """
    overrides = _state_overrides(options)
    reader = replace(_reader_for(options), needs_flows=needs_flows)
    scenario = reader.scenario(source)
    if scenario.capture and not scenario.capture.packets:
        if with_real_addresses:
            scenario = with_real_addresses(scenario)
        scenario = with_captured_flows(with_dealt_addresses(scenario, reader.seed))
    scenario = with_chains(scenario)
    if not isinstance(source, Scenario):
        addressed = with_real_addresses(scenario) if with_real_addresses else scenario
        warn_of_idle_states(addressed)
        warn_of_slips(addressed)
    states = tuple(replace(state, **overrides) for state in scenario.states)
    scenario = with_link_cost(replace(scenario, states=states), _given(options, "link_cost"))
    check_constraints(scenario)
    return scenario


def read_scenario_to_judge(source: object, options: LoadOptions, *, is_planned: bool = False) -> Scenario:
    """Read a scenario whose traffic is a capture, as `read_scenario` does, but leave out what only a planner needs.

    The flows are not counted, and nothing is checked of where replicas may go. A Scenario that `is_planned` keeps its
    hosts' prefixes, as it does when its plan is run.
    """
    overrides = _state_overrides(options)
    reader = _reader_for(options)
    scenario = reader.scenario(source)
    if not scenario.capture:
        given = "this scenario has none" if options.traffic is None else f"{show(str(options.traffic))} is neither"
        raise InputError(f"judge needs a pcap or pcapng file as --traffic, and {given}")
    is_dealt = scenario.capture.packets > 0
    if is_planned and isinstance(source, Scenario):
        scenario = replace(scenario, network=source.network)
    elif not is_dealt:
        scenario = with_dealt_addresses(scenario, reader.seed)
    scenario = with_chains(scenario)
    if not isinstance(source, Scenario):
        warn_of_slips(scenario)
    return replace(scenario, states=tuple(replace(state, **overrides) for state in scenario.states))


def _with_traffic(scenario: Scenario, traffic: _Traffic) -> Scenario:
    if isinstance(traffic, Capture):
        return replace(without_dealt_addresses(scenario), flows=(), capture=traffic)
    return replace(scenario, flows=traffic, capture=None)


def _given(options: LoadOptions, *names: str) -> dict[str, Field]:
    """Return those of the named options that are set, each as a Field whose errors name its flag."""
    values = {name: getattr(options, name) for name in names}
    return {name: Field(value, f"--{name.replace('_', '-')}") for name, value in values.items() if value is not None}


def _state_overrides(options: LoadOptions) -> dict[str, Any]:
    """Check the options that apply to every state, and return them as fields of a State."""
    overrides: dict[str, Any] = {}
    for name, count in _given(options, "max_replicas", "min_replicas").items():
        overrides[name] = count.whole(least=1)
    if options.allowed is not None:
        overrides["allowed"] = read_allowed(Field(options.allowed, "--allowed"))
    return overrides | read_sync(_given(options, "sync_rate", "staleness", "scheme"))


def _reader_for(options: LoadOptions) -> "_Reader":
    """Check the options that bear on how a source is read."""
    seed = options.seed
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise Field(seed, "--seed").expected("a whole number of at least 0")
    return _Reader(
        seed=int(seed),
        use_capacities=options.use_capacities,
        traffic=None if options.traffic is None else Field(options.traffic, "--traffic"),
        matrix=None if options.matrix is None else Field(options.matrix, "--matrix").whole(least=1),
        link=read_link_setting(Field(options.link, "--link")),
        shape=options.shape,
    )


def _word_or_path(source: Field, what: str) -> str:
    """Return the text of a word or a path. Unlike the name of a switch, a path may hold any character."""
    if not isinstance(source.value, str | os.PathLike) or source.is_null or not source.value:
        raise source.expected(what)
    return os.fsdecode(source.value)


@dataclass(frozen=True)
class _Reader:
    """Reads a source under the checked options that bear on reading."""

    seed: int
    use_capacities: bool
    traffic: Field | None
    matrix: int | None
    link: Shape
    shape: bool
    has_policy: bool = False
    needs_flows: bool = False

    @property
    def speeds(self) -> bool:
        """Whether a network file's speeds are needed."""
        return self.use_capacities or self.shape

    def scenario(self, source: object) -> Scenario:
        if isinstance(source, Scenario):
            source = replace(source, network=self._shaped(source.network))
            if self.traffic is None:
                self._refuse_matrix()
                return source
            reader = replace(self, has_policy=bool(source.policy))
            return _with_traffic(source, reader._traffic(self.traffic, Path(), Topology(source.network), source.states))
        if isinstance(source, Mapping):
            path = Path("scenario")
            found = self._tidy(read_network(Source(path.name, given=source, speeds=self.speeds)), path.name, path.name)
        else:
            found = self._find(Field(source, "scenario"), Path())
            path = Path(found.place) if isinstance(found, Field) else Path()
        if isinstance(found, Topology):
            scenario = Scenario(self._shaped(found.network), (State(),), ())
            return _with_traffic(scenario, self._flows({}, Path(), found, scenario.states))
        return self._scenario_file(found, path)

    def _scenario_file(self, root: Field, path: Path) -> Scenario:
        """Read the sections of a scenario file. The files that it names are looked for beside `path`."""
        top = root.mapping(
            ["topology"], ["states", "flows", "traffic", "link_cost", "every_link", *TIMING_KEYS, *POLICY_KEYS]
        )
        if "flows" in top and "traffic" in top:
            raise top["traffic"].error("a scenario has either 'flows' or 'traffic', not both")
        topology = self._topology(top["topology"], path)
        policy = read_policy(top, path.parent, topology.network)
        states = read_states(top.get("states"), bool(policy))
        traffic = replace(self, has_policy=bool(policy))._flows(top, path.parent, topology, states)
        duration, unit_rate = read_timing(top)
        network = self._shaped(topology.network, top.get("every_link"))
        scenario = Scenario(network, states, (), duration, unit_rate, policy=policy)
        return with_link_cost(_with_traffic(scenario, traffic), top)

    def _shaped(self, network: Network, every_link: Field | None = None) -> Network:
        return shaped(network, own=self.shape, default=filled(self.link, read_link_setting(every_link)))

    def _topology(self, section: Field, scenario_file: Path) -> Topology:
        if section.is_mapping:
            return tidy(read_topology(section), unpacked(scenario_file).stem, section.place)
        if section.is_list:
            raise section.expected("a name, a file, or a mapping such as {links: [[a, b], [b, c]]}")
        found = self._find(section, scenario_file.parent)
        if isinstance(found, Field):
            raise section.error(f"{show(str(section.value))} is not a network file; a scenario cannot name a scenario")
        return found

    def _find(self, source: Field, folder: Path) -> Topology | Field:
        """Return the network that `source` is or names. If it names a scenario file, return that file's root."""
        if hasattr(source.value, "is_multigraph"):
            draft = draft_from_graph(source.value, "graph", speeds=self.speeds, ids_are_names=True)
            return self._tidy(draft, str(source.value.name) or "graph", "graph")
        name = _word_or_path(source, "a built-in name, a file, a networkx graph or a mapping")
        is_word = isinstance(source.value, str)
        if is_word and is_builtin(name):
            try:
                return Topology(builtin_network(name, self.seed))
            except InputError as error:
                raise source.error(str(error)) from None
        path = folder / os.path.expanduser(name)
        if is_capture(path):
            raise InputError(f"{path}: a packet capture holds traffic, not a network; give it to --traffic")
        if os.path.exists(path):
            found = read_network(Source(str(path), read_bytes(path), speeds=self.speeds))
            return self._tidy(found, unpacked(path).stem, str(path))
        if is_word and is_topohub_name(name):
            return self._tidy(read_topohub(name, self.speeds), name, name)
        raise source.error(_not_found(name, path))

    def _tidy(self, found: Draft | Field, name: str, origin: str) -> Topology | Field:
        if isinstance(found, Field):
            return found
        if self.shape and not self.use_capacities:
            found = replace(found, links=[replace(link, capacity=None) for link in found.links], speed_unit=None)
        topology = tidy(found, name, origin)
        links = topology.network.links
        unlimited = [link for link in links if link.capacity is None]
        if self.use_capacities and unlimited:
            log.warning("%s: %d of %d links have no speed, and so no limit", origin, len(unlimited), len(links))
        return topology

    def _flows(self, top: Mapping[str, Field], folder: Path, topology: Topology, states: Sequence[State]) -> _Traffic:
        if self.traffic is not None:
            return self._traffic(self.traffic, Path(), topology, states)
        if "traffic" not in top:
            self._refuse_matrix()
        if "flows" in top:
            return FlowChecker(topology, states, self.has_policy).flows(read_flows(top["flows"]), top["flows"].place)
        if topology.demands and "traffic" not in top:
            checker = FlowChecker(topology, states, self.has_policy)
            flows = checker.flows(Traffic(topology.demands), topology.network.name)
            if not flows:
                self._report_no_flows(topology, "its demands are all 0, or stay at one switch; choose a --traffic")
            return flows
        return self._traffic(top.get("traffic", Field(DEFAULT_PATTERN, "traffic")), folder, topology, states)

    def _traffic(self, source: Field, folder: Path, topology: Topology, states: Sequence[State]) -> _Traffic:
        name = _word_or_path(source, f"{', '.join(PATTERNS)} or a file")
        if isinstance(source.value, str) and name in PATTERNS:
            self._refuse_matrix()
            flows = generate_flows(topology.network, name, states, self.seed)
            if not flows:
                self._report_no_flows(topology, _why_no_pairs(topology))
            return flows
        path = folder / os.path.expanduser(name)
        if not os.path.exists(path):
            hint = did_you_mean(name, PATTERNS) or similar_file(path)
            raise source.error(f"{str(path)!r} is neither a file nor a pattern ({', '.join(PATTERNS)}){hint}")
        if is_capture(path):
            if self.matrix is not None:
                raise InputError(f"--matrix picks a matrix from a traffic file, and {path} is a packet capture")
            return Capture(path)
        return self._traffic_file(path, topology, states)

    def _traffic_file(self, path: Path, topology: Topology, states: Sequence[State]) -> tuple[Flow, ...]:
        checker = FlowChecker(topology, states, self.has_policy)
        traffic = read_traffic(Source(str(path), read_bytes(path), matrix=self.matrix), checker.names)
        held = "one matrix" if traffic.matrices == 1 else f"{traffic.matrices:,} matrices"
        if self.matrix is not None and self.matrix > traffic.matrices:
            raise InputError(f"--matrix {self.matrix}: {path} holds {held}")
        flows = checker.flows(traffic, str(path))
        if not flows:
            raise InputError(f"{path}: there is no flow in this {'file' if self.matrix is None else 'matrix'}")
        if self.matrix is None and traffic.matrices > 1:
            log.warning("%s: taking the mean of its %s; --matrix N picks one, counted from 1", path, held)
        if traffic.unit and topology.speed_unit and traffic.unit != topology.speed_unit:
            return _in_unit_of_speeds(flows, traffic.unit / topology.speed_unit, path)
        return flows

    def _report_no_flows(self, topology: Topology, cause: str) -> None:
        network = topology.network
        message = f"{network.name}: there is no traffic, because {cause}"
        if self.needs_flows and (len(network.switches) > 1 or topology.left_out or topology.has_own_hosts):
            raise InputError(message)
        log.warning("%s", message)

    def _refuse_matrix(self) -> None:
        if self.matrix is not None:
            raise InputError("--matrix picks a matrix from a traffic file, and there is none; name one with --traffic")


def _why_no_pairs(topology: Topology) -> str:
    """Say why a network has fewer than two hosts, and what would give it more."""
    network = topology.network
    hosts = f"only the host {network.hosts[0].name}" if network.hosts else "no host"
    if topology.left_out:
        apart = show_some(sorted(topology.left_out), most=8)
        return f"the network has {hosts}, and no link joins it to {apart}; add the links that are missing"
    return f"the network has {hosts}, and a flow takes two; add a host to the file"


def _not_found(name: str, path: Path) -> str:
    """Say that a name is neither a network nor a file, and suggest what may have been meant."""
    if path.suffix or os.sep in name:
        return f"no such file: {path}{similar_file(path)}"
    hint = similar_builtin(name) or similar_file(path) or f"; the built-in ones are like {', '.join(EXAMPLES)}"
    return f"{show(name)} is neither a built-in network nor a file{hint}"


def _in_unit_of_speeds(flows: Iterable[Flow], factor: float, path: Path) -> tuple[Flow, ...]:
    log.warning("%s: multiplying the demands by %g, to have them in the unit of the link speeds", path, factor)
    return tuple(replace(flow, demand=Field(flow.demand * factor, str(path)).number()) for flow in flows)
