"""The policies of the seeded histories, and what each packet must do under them.

A packet's length says what it does. A writer adds to both keyed states, and is dropped unless it then reads what it has
just written. An asker adds nothing, and is judged by what other hosts have written to one of them. The keys are so few
that each has a cell of its own, so the errors of a sketch or a filter play no part.
"""

import random
from collections.abc import Collection
from textwrap import indent
from typing import NamedTuple

from p4replica.controller.core.config.wiring import FIRST_FLOW_PORT

WRITER = 28
ASKERS = {"hits": 32, "seen": 36}
"""The length of the packets that ask each keyed state."""
MOST_HITS = 5 * WRITER
KEYS = {"hits": range(FIRST_FLOW_PORT, FIRST_FLOW_PORT + 3), "seen": range(100)}
PACKETS_PER_MEMBER = 8
TYING_POLICY = 4

KEYED_LINES = {
    "hits": f"""
if length == {WRITER}:
    hits[dport] += length
    if hits[dport] < 1:
        drop()
elif length == {ASKERS["hits"]} and hits[dport] > {MOST_HITS}:
    drop()""",
    "seen": f"""
if length == {WRITER}:
    seen.add(sport)
    if sport not in seen:
        drop()
elif length == {ASKERS["seen"]} and sport not in seen:
    drop()""",
}


class Fields(NamedTuple):
    """The fields of a packet that the policies look at."""

    length: int
    sport: int
    dport: int

    def key(self, state: str) -> int:
        """The packet's key in one of the keyed states."""
        return self.dport if state == "hits" else self.sport

    def is_dropped(self, state: str, reading: int) -> bool:
        """Whether the policy drops the packet if a keyed state gives it this reading."""
        if self.length == ASKERS["hits"] and state == "hits":
            return reading > MOST_HITS
        return reading == 0


def policy_text(seed: int, states: Collection[str]) -> str:
    """A policy that passes all these states, in an order that the seed decides.

    Under the TYING_POLICY, some packets pass the keyed states in the opposite order, which ties those.
    """
    names = random.Random(seed).sample(sorted(states), len(states))
    if seed != TYING_POLICY or not KEYED_LINES.keys() <= set(names):
        return "\n".join(KEYED_LINES.get(name, f"{name}.apply()") for name in names)
    hits, seen = (indent(KEYED_LINES[name], "    ") for name in ("hits", "seen"))
    others = [f"{name}.apply()" for name in names if name not in KEYED_LINES]
    return "\n".join([*others, f"if dport == {FIRST_FLOW_PORT}:{hits}{seen}", f"else:{seen}{hits}"])


def writer(number: int) -> Fields:
    """The fields of a packet that writes. The set gets a new member every few packets."""
    member = KEYS["seen"][number // PACKETS_PER_MEMBER % len(KEYS["seen"])]
    return Fields(WRITER, member, KEYS["hits"][number % len(KEYS["hits"])])


def writer_or_asker(number: int) -> Fields:
    """The fields of a packet of the steady traffic, of which half writes and half asks."""
    chance = random.Random(number)
    length = chance.choice((WRITER, WRITER, *ASKERS.values()))
    if length == WRITER:
        return writer(number)
    # It asks for what a packet wrote a moment ago, or some windows ago.
    packets_ago = round(2 ** chance.uniform(0, 8))
    return writer(number - packets_ago)._replace(length=length)
