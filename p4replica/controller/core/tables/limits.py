"""What the P4 program has room for. A scenario past these limits is refused before any switch is touched."""

from collections import Counter
from collections.abc import Collection

from p4replica.controller.core.config.wiring import HostPort, SwitchAccess, all_hosts, readdressed
from p4replica.controller.core.tables.owner_rules import owner_rules
from p4replica.controller.core.tables.rules import data_rules, sync_rules
from p4replica.controller.core.tables.slot_map import identity_of, lanes_of, pieces_of, rows_of
from p4replica.errors import InputError
from p4replica.kinds import kinds
from p4replica.p4.program import constant, manifest, table_size
from p4replica.planner.model.plan import Plan
from p4replica.topologies.addresses import check_addresses
from p4replica.topologies.fields import show_some
from p4replica.topologies.model import Scenario, State

MOST_UNKEYED_PIECES = 16
MOST_NOTE_CELLS = 704
"""A state's notes times its pieces. They are copied whole, so a large state has none."""


def most_replicas(state: State | None = None) -> int:
    """The most replicas that switches can run of this state, or of any.

    It is far fewer than their lanes: a plan change may replace every replica, finished lanes wait to be folded, and a
    tree needs rows for its sums.
    """
    most = constant("MAX_LANES") // 4
    if not state or kinds()[state.kind].union:
        return most
    return min(most, (lanes_of(state) - 1) // 2, (rows_of(state) - 1) // 3 if state.over_tree else most)


def check_scenario(scenario: Scenario, switches: Collection[SwitchAccess]) -> None:
    """Raise InputError if the scenario is past a limit that can be checked without a plan."""
    listed = {switch.name for switch in switches}
    missing = [name for name in scenario.network.switches if name not in listed]
    if missing:
        raise InputError(f"the scenario has switches that the controller was not given: {show_some(missing)}")
    if len(scenario.states) > constant("MAX_STATES"):
        raise InputError(f"the scenario has {len(scenario.states)} states, and a switch holds {constant('MAX_STATES')}")
    if len({identity_of(state) for state in scenario.states}) < len(scenario.states):
        raise InputError("two states have names with the same checksum: rename one")
    for state in scenario.states:
        _check_state(state)
    for switch in switches:
        _check_ports(switch)
    _check_hosts(readdressed(all_hosts(switches), scenario.network))


def check_plan(plan: Plan, switches: Collection[SwitchAccess]) -> None:
    """Raise InputError if the plan is past any limit.

    It compiles the rules, since only they show how long the longest route is.
    """
    check_scenario(plan.scenario, switches)
    for state in plan.scenario.states:
        _check_replicas(state, len(plan.replicas[state.name]), f"the plan gives state {state.name!r}", "--max-replicas")
    ports = {ends: 1 for link in plan.scenario.network.links for ends in ((link.a, link.b), (link.b, link.a))}
    slots = {state: dict.fromkeys(replicas, 0) for state, replicas in plan.replicas.items()}
    routes = data_rules([plan], readdressed(all_hosts(switches), plan.scenario.network), ports, slots)
    too_long = [*sync_rules([plan], ports, slots, lambda _: {}).too_long, *routes.too_long]
    if too_long:
        raise InputError(too_long[0])
    for switch, rules in routes.rules.items():
        for table, entries in Counter(match.table for match in rules).items():
            if entries > table_size(table):
                raise InputError(f"{entries} routes start at switch {switch!r}, and it holds {table_size(table)}")


def _check_state(state: State) -> None:
    if state.kind not in manifest()["kinds"]:
        raise InputError(f"the P4 program was compiled without the kind {state.kind!r}: run `make p4`")
    kind = kinds()[state.kind]
    pieces = constant("MAX_PIECES") if kind.keyed else MOST_UNKEYED_PIECES
    notes = MOST_NOTE_CELLS // max(pieces_of(state), MOST_UNKEYED_PIECES)
    if pieces_of(state) > pieces or kind.notes > notes:
        raise InputError(f"state {state.name!r} needs more than {pieces} pieces or {notes} notes")
    _check_replicas(state, state.min_replicas, f"state {state.name!r} asks for at least", "--min-replicas")


def _check_hosts(hosts: Collection[HostPort]) -> None:
    check_addresses(hosts, "the hosts of the running switches")
    for switch, rules in owner_rules(tuple(hosts)).items():
        for table, entries in Counter(match.table for match in rules).items():
            if entries > table_size(table):
                raise InputError(
                    f"switch {switch!r} needs {entries:,} entries for the prefixes behind hosts, and it holds "
                    f"{table_size(table):,}: join prefixes into shorter ones"
                )


def _check_ports(switch: SwitchAccess) -> None:
    highest = max((*switch.ports, *(host.port for host in switch.hosts)), default=0)
    if highest >= constant("FIRST_STATE_STEP"):
        raise InputError(
            f"switch {switch.name!r} needs port {highest}, and a route can name "
            f"ports up to {constant('FIRST_STATE_STEP') - 1}"
        )


def _check_replicas(state: State, count: int, opening: str, flag: str) -> None:
    most = most_replicas(state)
    if count > most:
        size = ", or its size" if most < most_replicas() else ""
        raise InputError(f"{opening} {count} replicas, and switches can run {most}: lower {flag}{size}")
