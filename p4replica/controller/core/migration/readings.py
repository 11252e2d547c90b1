"""What a replica reads for a state as a whole.

A large state is not read whole. The switch adds up its tally. Anything else is worked out from the pieces that hold
anything, or if those are many, from a sample. Keys are spread by a hash, so the first pieces are as good as any.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from p4replica.controller.core.io.messages import IN_HELD_LIST, Answer, Request, split_cells
from p4replica.controller.core.io.slot_records import records_in
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.migration.sync_schedule import peers_in
from p4replica.controller.core.tables.slot_map import pieces_of
from p4replica.kinds import kinds
from p4replica.kinds.description import LARGE_PIECES
from p4replica.topologies.model import State


class _Sample(NamedTuple):
    """Some of a state's pieces, in whole pairs."""

    pieces: list[int]
    share: float
    """The part of the state that they stand for."""


def reading_requests(state: State, slot: int) -> list[Request]:
    """The first requests whose answers `reading` turns into a value. Those of `further_requests` must follow."""
    if _is_large(state):
        return [Request("OP_READ_SLOT", slot)]
    return [Request("OP_READ_TOTAL", slot, piece) for piece in range(pieces_of(state))]


def further_requests(state: State, slot: int, first_answers: Sequence[Answer]) -> list[Request]:
    """The pieces to read of a large state, now that the switch has said how many hold anything."""
    if not _is_large(state):
        return []
    held = records_in(first_answers[0]).held
    if held > LARGE_PIECES:
        return [Request("OP_READ_TOTAL", slot, piece) for piece in range(LARGE_PIECES)]
    return [Request("OP_READ_TOTAL", slot, listed=IN_HELD_LIST, position=position) for position in range(held)]


def queue_requests(deployment: Deployment, state: State) -> dict[str, list[Request]]:
    """By replica, the requests that tell how far its sync queue has got with each of its peers, in their order."""
    slots = deployment.slots[state.name]
    return {
        name: [Request("OP_READ_SLOT", slots[name], lane=peer) for peer in range(len(peers))]
        for name, peers in peers_in([deployment.plan], state.name).items()
    }


def sampled_share(state: State) -> float:
    """The least part of a state that `keys_held` goes by."""
    return min(LARGE_PIECES / pieces_of(state), 1)


def reading(state: State, answers: Sequence[Answer]) -> int | None:
    """The network-wide value as one replica knows it, or None if the replica has been retired and emptied."""
    if not all(answer.lanes for answer in answers):
        return None
    kind = kinds()[state.kind]
    if kind.reading:
        sample = _sample_in(state, answers)
        # In place of a writer, a total comes with the replica's time.
        value = kind.reading(state.parameters, sample.pieces, answers[-1].writer)
        return value if sample.share == 1 else round(value / sample.share)
    if _is_large(state):
        return records_in(answers[0]).tally
    return sum(sum(split_cells(answer.cells)[: kind.tally_cells]) for answer in answers)


def keys_held(state: State, answers: Sequence[Answer]) -> float | None:
    """An estimate of the keys that a replica holds or was offered in its last two windows.

    It is None for a kind that has no keys, and for a replica that has been retired and emptied.
    """
    estimate = kinds()[state.kind].keys_held
    if not estimate or not all(answer.lanes for answer in answers):
        return None
    sample = _sample_in(state, answers)
    return estimate(state.parameters, sample.pieces) / sample.share


def _is_large(state: State) -> bool:
    return kinds()[state.kind].is_large(state.parameters)


def _sample_in(state: State, answers: Sequence[Answer]) -> _Sample:
    if not _is_large(state):
        return _Sample([answer.cells for answer in answers], share=1)
    records, *totals = answers
    pairs: defaultdict[int, list[int]] = defaultdict(lambda: [0, 0])
    for total in totals:
        pair, parity = divmod(total.piece, 2)
        pairs[pair][parity] = total.cells
    share = sampled_share(state) if records_in(records).held > LARGE_PIECES else 1
    return _Sample([cells for pair in pairs.values() for cells in pair], share)
