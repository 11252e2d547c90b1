"""What befalls a network, drawn from a seed. Each step stands alone, so any may be left out to shrink a history."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bench.simulation.policies import TYING_POLICY

NETWORKS = {
    "ring": [(1, 2), (2, 3), (3, 4), (4, 1)],
    "line": [(1, 2), (2, 3), (3, 4)],
    "ladder": [(1, 2), (2, 3), (4, 5), (5, 6), (1, 4), (2, 5), (3, 6)],
    "house": [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 5)],
}
CONTROLLERS = ("A", "B")
STEPS = 120
KEYED_STEPS = 50
BURST_SECONDS = 0.3
MEAN_GAP_SECONDS = 0.35
GIVEN_UP_SECONDS = 3.6

# Limits and thresholds are just above all the traffic, so a state that drops a packet is wrong.
_MESHES: dict[str, list[dict[str, Any]]] = {
    "count": [{"sync_rate": rate, "max_replicas": most} for rate in (0.1, 0.5) for most in (1, 3)],
    "extra": [{"sync_rate": 0.2}, {"sync_rate": 0.2, "kind": "rate-limit", "limit": 1000}],
    "limit": [{"kind": "rate-limit", "limit": limit, "sync_rate": rate} for limit in (30, 900) for rate in (0.1, 0.4)],
    "guard": [
        {"kind": "heavy-hitter", "threshold": 30 * window, "window": window, "pieces": pieces, "action": "drop"}
        for window, pieces in ((1, 2), (4, 2), (2, 1))
    ],
    # These two are in the scenario only beside a policy.
    "hits": [{"kind": "counts", "size": 6}, {"kind": "counts", "size": 6, "window": 2, "staleness": 0.5}],
    "seen": [{"kind": "set", "size": 160, "sync_rate": rate} for rate in (0.5, 1)],
}
STATES = {
    name: [*variants, *({**keys, "scheme": "tree", "max_replicas": 6} for keys in variants)]
    for name, variants in _MESHES.items()
}
TUNINGS: dict[str, dict[str, tuple[float | None, ...]]] = {
    "hits": {"window": (0.5, 1, 1, 3, 20, None), "size": (3, 6, 12), "sync_rate": (0.05, 0.2, 1)},
    "seen": {"window": (0.5, 1, 1, 3, 20, None), "size": (160, 240), "sync_rate": (0.1, 0.5, 1)},
}
"""The values that a reload may give to the keys of a keyed state. At the lowest rates, a round is several windows."""
_WEIGHTS = {
    "replan": 30, "edit": 7, "remove": 2, "renew": 5, "reroute": 2, "typo": 1.5, "rename": 0.5, "cut": 3,
    "partition": 2, "split": 1.5, "hang": 3, "kill": 3, "unreach": 1.5, "noise": 2, "fail": 2, "step": 2, "fuse": 5,
    "audit": 2, "heal": 1.5, "legislate": 3, "outage": 1.5,
}  # fmt: skip
CLOCK_STEPS = (-3600, -130, -2, 2, 130, 2**48 / 1e6 - 10)
_NETWORK_FAULTS = ("cut", "partition", "split", "hang", "kill", "outage", "unreach", "noise", "fail", "fuse")


class Step(NamedTuple):
    """One event of a history: a user's action, a fault or a check."""

    gap: float
    """The seconds that pass before it."""
    kind: str
    """The name of the method of Trial that carries it out."""
    arguments: tuple[Any, ...] = ()

    def __str__(self) -> str:
        return f"after {self.gap:.2f} s: {self.kind}({', '.join(map(repr, self.arguments))})"


@dataclass(frozen=True)
class History:
    """All that one run of the simulation is given. `network` is a key of NETWORKS."""

    seed: int
    network: str
    steps: tuple[Step, ...]
    as_if_large: bool = False
    """Whether the controller treats the keyed states as it would large ones, which no simulation has the time for."""

    def __str__(self) -> str:
        return "\n  ".join([f"seed {self.seed}, on the {self.network}:", *map(str, self.steps)])


def links_of(network: str) -> list[tuple[str, str]]:
    """The links of one of the NETWORKS, as pairs of switch names."""
    return [(f"s{a}", f"s{b}") for a, b in NETWORKS[network]]


def switches_of(network: str) -> list[str]:
    """The names of the switches of one of the NETWORKS, in order."""
    return sorted({switch for link in links_of(network) for switch in link})


def draw(seed: int) -> History:
    """The history of a seed, which is the same on every machine. That of an odd seed dwells on the keyed states."""
    history = _draw_faults(seed)
    if seed % 2 == 0:
        return history
    chance = random.Random(f"keyed states {seed}")
    policy = TYING_POLICY if seed % 16 in (9, 11) else 1
    steps = _about_keyed_states(history.steps, chance, switches_of(history.network), policy)
    return replace(history, steps=tuple(steps), as_if_large=seed % 4 == 3)


def _draw_faults(seed: int) -> History:
    """A history of faults and plan changes, in which no kind of state gets more attention than another."""
    chance = random.Random(seed)
    network = chance.choice(list(NETWORKS))
    return History(seed, network, tuple(_steps(chance, network)))


def _about_keyed_states(
    steps: Sequence[Step], chance: random.Random, switches: list[str], policy: int
) -> Iterator[Step]:
    """The steps under a policy throughout, among reloads and moves of its keyed states, clock steps and upgrades.

    One such history in three has no fault of a link, switch or controller, so that it tries the strictest promises.
    """
    is_calm = chance.random() < 1 / 3
    weights = {"window": 6, "size": 1, "sync_rate": 2, "move": 12, "step": 2, "rebuild": 0 if is_calm else 1.5}
    # Bursts of packets would reach the limits of these two.
    steps = [step for step in steps if step.kind != "edit" or step.arguments[0] not in ("limit", "guard")]
    first_edits = len(STATES) - 2
    yield from steps[:first_edits]
    yield Step(0, "legislate", (policy,))
    for state in TUNINGS:
        yield Step(0, "tune", (state, "window", chance.choice((0.5, 1, 3))))
    for step in steps[first_edits : first_edits + KEYED_STEPS]:
        if step.kind != "legislate" and not (is_calm and step.kind in _NETWORK_FAULTS):
            yield step
        if chance.random() < 0.5:
            (kind,) = chance.choices(list(weights), list(weights.values()))
            yield _keyed_step(kind, chance, switches)
            if kind == "move":
                yield Step(0.05, "burst", (BURST_SECONDS,))


def _keyed_step(kind: str, chance: random.Random, switches: list[str]) -> Step:
    gap = round(chance.expovariate(1 / MEAN_GAP_SECONDS), 3)
    state = chance.choice(list(TUNINGS))
    if kind == "move":
        return Step(gap, "replan", ({name: (chance.choice(switches),) for name in TUNINGS},))
    if kind == "step":
        return Step(gap, "step", (chance.choice((*switches, "controllers")), chance.choice(CLOCK_STEPS)))
    if kind == "rebuild":
        return Step(gap, "rebuild", (tuple(sorted(chance.sample(switches, chance.randint(1, len(switches))))),))
    return Step(gap, "tune", (state, kind, chance.choice(TUNINGS[state][kind])))


def _steps(chance: random.Random, network: str) -> Iterator[Step]:
    switches = switches_of(network)
    # Each history leaves out some kinds of fault, which lets the others go deeper.
    weights = {kind: weight for kind, weight in _WEIGHTS.items() if kind == "replan" or chance.random() < 0.7}

    def some(most: int) -> tuple[str, ...]:
        return tuple(sorted(chance.sample(switches, chance.randint(1, most))))

    for state, variants in STATES.items():
        yield Step(0, "edit", (state, chance.randrange(len(variants))))
    for kind in chance.choices(list(weights), list(weights.values()), k=STEPS):
        seconds = round(chance.choice((0.2, 1, 6, 9)) * chance.uniform(0.5, 1.3), 2)
        state = chance.choice(list(STATES))
        switch = chance.choice(switches)
        # The arguments of every kind are drawn, used or not. Drawing fewer would change the history of every seed.
        arguments = {
            "replan": ({name: some(chance.choice((1, 3, len(switches)))) for name in chance.sample(list(STATES), 3)},),
            "edit": (state, chance.randrange(len(STATES[state]))),
            "remove": (chance.choice(list(STATES)[1:]),),
            "renew": (chance.choice(list(STATES)[1:]), round(chance.uniform(0, 1.5), 2)),
            "reroute": (chance.randrange(1000),),
            "legislate": (chance.randrange(5),),
            "typo": (seconds,),
            "cut": (*chance.choice(links_of(network)), seconds),
            "partition": (some(len(switches) // 2), seconds),
            "split": (some(len(switches) // 2), 2 * seconds + 6),
            "hang": (switch, seconds),
            "kill": (switch, seconds),
            "outage": (some(len(switches) // 2), seconds),
            "unreach": (switch, seconds),
            "noise": (chance.choice((0.05, 0.2)), seconds),
            "fail": (chance.choice((0.05, 0.3)), seconds / 3),
            "step": (chance.choice((switch, "controllers")), chance.choice((-3600, -2, 2, 2**48 / 1e6 - 10))),
            "fuse": (round(2 ** chance.uniform(0, 8)), chance.choice(("die", "hang")), 1.5 * seconds),
        }.get(kind, ())
        yield Step(round(chance.expovariate(1 / MEAN_GAP_SECONDS), 3), kind, arguments)
        if kind in ("hang", "unreach") and chance.random() < 0.4:
            # By chance alone, a state seldom goes and comes back between a switch being given up and its return.
            yield Step(GIVEN_UP_SECONDS, "renew", (chance.choice(list(STATES)[1:]), 0.7))
