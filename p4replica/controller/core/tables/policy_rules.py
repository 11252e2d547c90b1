"""A policy's table entries. Their keys hold a policy id, so the next policy can be installed while one runs.

One entry, with the action `label`, says which policy has an id. It is written before the policy's other entries and
deleted after them. It stays for as long as a switch that is out of reach may still send packets with that id.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from p4replica.controller.core.tables.rules import DATA_TABLES, Action, Match, Rules, Slots, state_step
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.p4.program import constant
from p4replica.policy.diagram import DROP, UNJUDGED
from p4replica.policy.statements import HIGHEST_READING, KEY_FIELDS, LONGEST_KEY, RARE_FIELDS, WIDTHS, ReadingIn, Write
from p4replica.policy.tables import FIRST_NODE, Decision, Operation, Tables
from p4replica.topologies.model import Scenario

POLICY_TABLES = ("decisions", "operations", *(f"{field}_tests" for field, width in WIDTHS.items() if width > 1))

_SHIFTS = {field: sum(WIDTHS[later] for later in KEY_FIELDS[at + 1 :]) for at, field in enumerate(KEY_FIELDS)}
"""Where each field stands among those that the action `operate` lines up for a key."""
_SUMS = 2**64
"""That action works out its test modulo this."""


def checksum_of(scenario: Scenario) -> int:
    """A checksum that is the same only for policies with the same entries, over states with the same identities."""
    assert scenario.policy
    text = f"{scenario.policy.compile().checksum} {sorted(map(identity_of, scenario.states))}"
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")


def policy_id_of(match: Match) -> int:
    """The id of the policy to which an entry of one of the POLICY_TABLES belongs."""
    return match.key[0] if match.table.endswith("_tests") else match.key[0] >> constant("NODE_BITS")


def labels_in(rules: Rules) -> Rules:
    """The entries that say which policy has each id."""
    return {match: action for match, action in rules.items() if action.name == "label"}


def running_policy_id(scenario: Scenario, tables: Collection[Rules], unfit: Collection[int] = ()) -> int:
    """The id under which the switches hold the scenario's policy and no other, or 0 if all of those are `unfit`."""
    if not scenario.policy:
        return 0
    checksums: defaultdict[int, set[int]] = defaultdict(set)
    for rules in tables:
        for match, action in labels_in(rules).items():
            checksums[policy_id_of(match)].add(action.arguments["policy"])
    own = {checksum_of(scenario)}
    ids = sorted(policy_id for policy_id, held in checksums.items() if held == own and policy_id not in unfit)
    if len(ids) > 1:
        return max(ids, key=PolicyIds.of(tables).risk_of_reusing)
    return ids[0] if ids else 0


def routes_by_policy_id(rules: Rules) -> defaultdict[int, list[Match]]:
    """A switch's routes, by the id of the policy in which they start their packets."""
    routes = defaultdict(list)
    for match, action in rules.items():
        if match.table in DATA_TABLES:
            routes[action.arguments["node"] >> constant("NODE_BITS")].append(match)
    return routes


@dataclass(frozen=True)
class PolicyIds:
    """What the switches within reach use each policy id for."""

    routes: Counter[int]
    """How many routes name each id."""
    labels: Counter[int]
    """How many switches have a label for each id."""
    filled: set[int]
    """The ids that have more than a label in some switch."""

    @classmethod
    def of(cls, tables: Iterable[Rules]) -> "PolicyIds":
        """Go through the tables of these switches."""
        ids = cls(Counter(), Counter(), set())
        for rules in tables:
            labels = labels_in(rules)
            ids.routes.update({policy_id: len(routes) for policy_id, routes in routes_by_policy_id(rules).items()})
            ids.labels.update(map(policy_id_of, labels))
            ids.filled.update(policy_id_of(match) for match in rules.keys() - labels if match.table in POLICY_TABLES)
        return ids

    def risk_of_reusing(self, policy_id: int) -> tuple[int, int, bool]:
        """A key that sorts ids by how likely it is that packets still bear them.

        A switch that is out of reach may have routes too. They name a policy that was once installed everywhere, and
        of which a later change has most likely left only the labels.
        """
        return self.routes[policy_id], self.labels[policy_id], policy_id not in self.filled


def choose_policy_id(scenario: Scenario, tables: Mapping[str, Rules], slots: Slots) -> int:
    """The id that the scenario's policy has already, or else the one that is least in use. It is 0 without a policy.

    The search starts from the checksum, so controllers that cannot see each other's switches seldom choose the same.
    """
    if not scenario.policy:
        return 0
    running = running_policy_id(scenario, tables.values(), _ids_with_other_slots(tables, slots))
    if running:
        return running
    checksum = checksum_of(scenario)
    count = constant("POLICY_IDS") - 1
    in_turn = [1 + (checksum + step) % count for step in range(count)]
    return min(in_turn, key=PolicyIds.of(tables.values()).risk_of_reusing)


def _ids_with_other_slots(tables: Mapping[str, Rules], slots: Slots) -> set[int]:
    """The ids whose entries name a slot that no state has now, as when one has been removed and added again."""
    ids = set()
    for switch, rules in tables.items():
        in_use = {by_switch[switch] for by_switch in slots.values()}
        ids |= {policy_id_of(match) for match in rules if match.table == "operations" and match.key[1] not in in_use}
    return ids


def first_node(policy_id: int) -> int:
    """The node at which a route starts its packets in the policy, or 0 if there is no policy."""
    return _node(policy_id, FIRST_NODE) if policy_id else 0


def label_rule(scenario: Scenario, policy_id: int) -> Rules:
    """The entry that marks an id as that of the scenario's policy. There is none without a policy."""
    if not policy_id:
        return {}
    return {Match("decisions", (_node(policy_id, 0), 0, 0, 1)): Action("label", {"policy": checksum_of(scenario)})}


def decision_match(decision: Decision, policy_id: int) -> Match:
    """The key of a decision's entry in the table `decisions`."""
    # No packet matches two, so one priority does for all.
    return Match("decisions", (_node(policy_id, decision.node), decision.passed, decision.made, 1))


def policy_rules(tables: Tables, policy_id: int, slots: Mapping[str, int]) -> Rules:
    """A policy's entries for a switch that keeps the states in these slots.

    A packet that needs another state is dropped.
    """
    rules = _test_rules(tables, policy_id)
    rows = {DROP: constant("DROPPED_BY_POLICY"), UNJUDGED: constant("DROPPED_UNJUDGED")}
    for decision in tables.decisions:
        arguments = {
            "node": _node(policy_id, decision.to),
            "awaited": state_step(slots[decision.state]) if decision.state and decision.state in slots else 0,
            "alarm": next((spot.line for spot in decision.spots if spot.word == "alarm"), 0),
            "drop": rows.get(decision.end, 0),
        }
        rules[decision_match(decision, policy_id)] = Action("go", arguments)
    for operation in tables.operations:
        slot = slots.get(operation.does.state)
        if slot is not None:
            rules[Match("operations", (_node(policy_id, operation.node), slot))] = _operate(operation, policy_id)
    return rules


def packed_key(values: Sequence[int]) -> int:
    """A key as the action `operate` puts it together."""
    return len(values) << 32 * LONGEST_KEY | sum(value << 32 * place for place, value in enumerate(values))


def _node(policy_id: int, number: int) -> int:
    return policy_id << constant("NODE_BITS") | number


def _test_rules(tables: Tables, policy_id: int) -> Rules:
    """The entries that test fields. Those of the protocol also say whether to look up the RARE_FIELDS."""
    tests = dict(tables.tests)
    # The table matches the whole byte, of which the DSCP is the upper part.
    tests["dscp"] = {(value << 8 - WIDTHS["dscp"], length): bits for (value, length), bits in tests["dscp"].items()}
    actions = dict.fromkeys(tests, "passes")
    if any(tests[field] for field in RARE_FIELDS):
        tests["proto"] = {(0, 0): 0, **tests["proto"]}
        actions["proto"] = "passes_and_asks_more"
    return {
        Match(f"{field}_tests", (policy_id, *prefix)): Action(actions[field], {"these": bits})
        for field, prefixes in tests.items()
        for prefix, bits in prefixes.items()
    }


def _value_arguments(value: int | str | None) -> dict[str, int]:
    """The arguments from which the action `operate` makes a number, or takes a field."""
    if isinstance(value, str):
        return {"number": 0, "value_shift": _SHIFTS[value], "value_mask": 2 ** WIDTHS[value] - 1}
    return {"number": value or 0, "value_shift": 0, "value_mask": 0}


def _operate(operation: Operation, policy_id: int) -> Action:
    does = operation.does
    arguments = {
        "shifts": int.from_bytes(bytes(_SHIFTS[field] for field in does.key), "little"),
        "mask": sum(2 ** WIDTHS[field] - 1 << 32 * place for place, field in enumerate(does.key)),
        "count": len(does.key),
        "within": _node(policy_id, operation.yes),
        "outside": _node(policy_id, operation.no),
        **dict.fromkeys(("adds_one", "adds_length", "factor", "kept_factor", "low", "span", "keeping"), 0),
        **_value_arguments(does.less_field if isinstance(does, ReadingIn) else does.value),
        "assigns": 0,
    }
    if isinstance(does, Write) and does.value is not None:
        arguments["assigns"] = 1
    elif isinstance(does, Write):
        arguments["adds_length" if does.adds_length else "adds_one"] = 1
    elif does.low > does.high:
        arguments["within"] = arguments["outside"]
    else:
        arguments["factor"] = does.factor % _SUMS
        arguments["kept_factor"] = does.kept_factor % _SUMS
        arguments["low"] = does.low % _SUMS
        arguments["span"] = does.high - does.low
        arguments["keeping"] = HIGHEST_READING if does.keeps else 0
    return Action("operate", arguments)
