"""Recognise the plan that another controller left running."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace

from p4replica.controller.core.config.settings import Solving
from p4replica.controller.core.tables.replica_rules import replicas_in
from p4replica.controller.core.tables.rules import STAMP, Rules
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.errors import P4ReplicaError
from p4replica.planner.model.plan import Placement, Plan
from p4replica.topologies.documents import scenario_to_document
from p4replica.topologies.model import Link, Scenario, Shape


def fingerprint(scenario: Scenario, placement: Placement) -> int:
    """A checksum of a scenario and its placement, which is stored in every switch for the next controller."""
    replicas = {state: sorted(switches) for state, switches in placement.items()}
    # Running switches hold fingerprints from releases that read no coordinates, and knew of a link only these.
    links = tuple(
        Link(link.a, link.b, link.capacity, link.delay, link.weight, shape=Shape(delay=link.delay))
        for link in scenario.network.links
    )
    unmapped = replace(scenario, network=replace(scenario.network, links=links, coordinates={}))
    text = json.dumps([scenario_to_document(unmapped), replicas], sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")


def running_placement(scenario: Scenario, tables: Mapping[str, Rules]) -> Placement:
    """The switches whose tables make them replicas of each of the scenario's states."""
    held = {(name, identity) for name, rules in tables.items() for identity in replicas_in(rules).values()}
    return {
        state.name: tuple(name for name in scenario.network.switches if (name, identity_of(state)) in held)
        for state in scenario.states
    }


def adopted(plan: Plan, tables: Mapping[str, Rules], solving: Solving) -> Plan:
    """A plan that leaves the replicas where they are, if a completed change put them there for this very scenario.

    They may have followed the traffic, which a new controller has not measured yet.
    """
    placement = running_placement(plan.scenario, tables)
    stamps = {rules[STAMP].arguments["scenario"] for rules in tables.values() if STAMP in rules}
    same = all(set(placement[state]) == set(plan.replicas[state]) for state in placement)
    if same or solving.place or stamps != {fingerprint(plan.scenario, placement)}:
        return plan
    try:
        return replace(solving, solver="auto", time_limit=1, place=placement)(plan.scenario)
    except P4ReplicaError:
        return plan
