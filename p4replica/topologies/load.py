"""From whatever names or holds a scenario, and the flags, to a checked Scenario."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from p4replica.errors import InputError
from p4replica.topologies.builtin import builtin_network, is_builtin, similar_builtin
from p4replica.topologies.fields import Field
from p4replica.topologies.flows import FlowChecker
from p4replica.topologies.model import Scenario, State
from p4replica.topologies.sections import TIMING_KEYS, read_flows, read_states, read_timing, read_topology
from p4replica.topologies.structured import read_document
from p4replica.topologies.tidy import Topology
from p4replica.topologies.traffic import generate_flows


def load_scenario(
    source: Any,
    *,
    traffic: str | Path | None = None,
    seed: int = 1,
    max_replicas: int | None = None,
    sync_rate: float | None = None,
    use_capacities: bool = False,
) -> Scenario:
    """Read a scenario; the flags override what it says."""
    if isinstance(source, Scenario):
        scenario = source
    else:
        if isinstance(source, dict):
            root = Field(source, "scenario")
        elif is_builtin(str(source)):
            root = Field({"topology": source}, "scenario")
        elif Path(source).exists():
            root = read_document(source)
        else:
            raise InputError(f"unknown network or file {source!r}{similar_builtin(str(source))}")
        top = root.mapping(["topology"], ["states", "flows", "traffic", *TIMING_KEYS])
        section = top["topology"]
        topology = (
            read_topology(section, Path(root.place).stem)
            if section.is_mapping
            else Topology(builtin_network(section.text(), seed))
        )
        states = read_states(top["states"]) if "states" in top else (State(),)
        flows = (
            read_flows(top["flows"], FlowChecker(topology, states))
            if "flows" in top
            else generate_flows(
                topology.network, top["traffic"].text() if "traffic" in top else "uniform", states, seed
            )
        )
        scenario = Scenario(topology.network, states, flows, *read_timing(top))
    if traffic is not None:
        scenario = replace(scenario, flows=generate_flows(scenario.network, str(traffic), scenario.states, seed))
    changes: dict[str, Any] = {}
    if max_replicas is not None:
        changes["max_replicas"] = Field(max_replicas, "--max-replicas").whole(least=1)
    if sync_rate is not None:
        changes["sync_rate"] = Field(sync_rate, "--sync-rate").number()
    return replace(scenario, states=tuple(replace(state, **changes) for state in scenario.states))
