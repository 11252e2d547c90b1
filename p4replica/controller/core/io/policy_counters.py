"""How many packets took each branch of a policy, from the counters of its table entries."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from p4replica.controller.core.io.environment import Cell, Channel
from p4replica.controller.core.tables.policy_rules import decision_match
from p4replica.controller.core.tables.rules import Match
from p4replica.p4.program import constant
from p4replica.policy.policy import Policy
from p4replica.policy.statements import Spot
from p4replica.policy.tables import FIRST_NODE

SwitchTally = tuple[dict[Match, int], dict[Cell, int]]

_UNJUDGED = "dropped", constant("DROPPED_UNJUDGED") * constant("MAX_STEPS")


@dataclass(frozen=True)
class PolicyTally:
    """What the policy has done with packets since it was installed, in the switches that answer."""

    lines: tuple[str, ...]
    judged: int
    taken: Mapping[Spot, int]
    unjudged: int
    """Packets dropped as forged or cut short, or for being on a route without a state that they need."""

    def total(self, word: str) -> int:
        """The packets that reached any statement with this word, such as "drop" or "alarm"."""
        return sum(packets for spot, packets in self.taken.items() if spot.word == word)

    def to_json(self) -> dict[str, Any]:
        """The tally as it appears in the status and in reports."""
        return {
            "text": list(self.lines),
            "judged": self.judged,
            "dropped": self.total("drop"),
            "alarmed": self.total("alarm"),
            "unjudged": self.unjudged,
            "taken": [
                {"line": spot.line, "column": spot.column, "what": spot.word, "packets": packets}
                for spot, packets in self.taken.items()
            ],
        }


def read_tally(switch: Channel) -> SwitchTally:
    """Read one switch's counters of the policy's decisions, and of the packets that it could not judge."""
    return switch.hits(["decisions"], [_UNJUDGED])


def add_up(policy: Policy, policy_id: int, switches: Iterable[SwitchTally]) -> PolicyTally:
    """Sum the switches' counters, and credit each decision's packets to the statements that it stands for."""
    hits: Counter[Match] = Counter()
    unjudged = 0
    for entries, cells in switches:
        hits.update(entries)
        unjudged += cells[_UNJUDGED]
    compiled = policy.compile()
    judged = 0
    taken = dict.fromkeys(compiled.spots, 0)
    for decision in compiled.tables.decisions:
        packets = hits[decision_match(decision, policy_id)]
        if decision.node == FIRST_NODE:
            judged += packets
        for spot in decision.spots:
            taken[spot] += packets
    return PolicyTally(tuple(compiled.lines), judged, taken, unjudged)
