"""Generated traffic: flows of demand 1 between the switches that have hosts."""

import itertools
import operator
import random
from collections.abc import Iterable, Sequence

from p4replica.errors import InputError
from p4replica.topologies.fields import Field
from p4replica.topologies.limits import MAX_FLOWS, check_count
from p4replica.topologies.model import DEFAULT_SEED, Flow, Network, State

PATTERNS = ("uniform", "clustered", "all-pairs")
DEFAULT_PATTERN = "uniform"


def generate_flows(
    network: Network, pattern: str, states: Iterable[State | str], seed: int = DEFAULT_SEED
) -> tuple[Flow, ...]:
    """The flows of a pattern, each through all of `states` (or states of those names) in order."""
    Field(pattern, "traffic").choice(PATTERNS, "pattern")
    chain = tuple(state if isinstance(state, str) else state.name for state in states)
    hosted = {host.switch for host in network.hosts}
    if len(hosted) == 1:
        # Hosts that all share one switch have only each other to talk to.
        [switch] = hosted
        pairs = _pairs([host.name for host in network.hosts], pattern, seed, network.name)
        return tuple(Flow(switch, switch, 1.0, chain, src_host=src, dst_host=dst) for src, dst in pairs)
    pairs = _pairs([switch for switch in network.switches if switch in hosted], pattern, seed, network.name)
    return tuple(Flow(src, dst, 1.0, chain) for src, dst in pairs)


def _pairs(ends: Sequence[str], pattern: str, seed: int, place: str) -> Iterable[tuple[str, str]]:
    if pattern == "all-pairs":
        check_count(len(ends) * (len(ends) - 1), MAX_FLOWS, "flows", f"{place} with all-pairs traffic")
        return itertools.permutations(ends, 2)
    draws = random.Random(f"traffic {seed}")
    if pattern == "uniform":
        return _derangement(ends, draws) if len(ends) > 1 else []
    half = len(ends) // 2
    if half < 2:
        raise InputError(
            f"{place}: clustered traffic needs two switches with hosts in each half, and there are {len(ends)} in all; "
            "use uniform or all-pairs"
        )
    return _derangement(ends[:half], draws) + _derangement(ends[half:], draws)


def _derangement(sources: Sequence[str], draws: random.Random) -> list[tuple[str, str]]:
    """Shuffling until no source meets itself makes every outcome equally likely, and takes e tries on average."""
    destinations = list(sources)
    while any(map(operator.eq, sources, destinations)):
        draws.shuffle(destinations)
    return list(zip(sources, destinations, strict=True))
