"""A slot's records in a switch, as the ops of p4/replica/slot_ops.p4 carry them."""

from typing import NamedTuple

from p4replica.controller.core.io.messages import Answer, Request
from p4replica.controller.core.tables.regions import Region, Shape
from p4replica.p4.program import pack_as, unpack_as
from p4replica.p4.room import Room

_REGION = {"ring_mask": 24, "rows": 12, "notes": 12, "first_note": 32, "first_row": 32, "first_piece": 32, "width": 16}
_LIST_ENDS = {"held": 16, "last_looked": 48, "last_changed": 48}
_QUEUE = {"all_changes": 48, "last_obsolete": 48, "last_sent": 48, "last_queued": 48, "cursor": 48}
_LAYOUT = {**_REGION, **_LIST_ENDS, **_QUEUE, "tree": 64, "tally": 64}


class SlotRecords(NamedTuple):
    """What a switch answers to OP_READ_SLOT and to OP_LOOK."""

    region: Region
    lanes: tuple[int, ...]
    """The numbers of the lanes that have a writer."""
    held: int
    """How many pieces hold anything."""
    last_changed: int
    """The number of the latest entry in the controller's list of changed pieces."""
    last_queued: int
    """The number of the latest entry in the sync queue."""
    waiting: int
    """The entries of that queue that the peer in the request has yet to be sent."""
    all_changes: int
    """How many changes the queue has been given, also of pieces that were already waiting."""
    tree: int
    tally: int
    """The sum of the lowest cell of all pieces."""


def records_in(answer: Answer) -> SlotRecords:
    """Decode an answer to OP_READ_SLOT or OP_LOOK."""
    fields, _ = unpack_as(_LAYOUT, answer.cells.to_bytes(sum(_LAYOUT.values()) // 8, "big"))
    shape = Shape(fields["width"], fields["rows"], fields["notes"])
    start = Room(fields["first_piece"], fields["first_row"], fields["first_note"])
    waiting = fields["last_queued"] - max(fields["cursor"], fields["last_obsolete"])
    return SlotRecords(
        region=Region(shape, start),
        lanes=answer.lanes,
        held=fields["held"],
        last_changed=fields["last_changed"],
        last_queued=fields["last_queued"],
        waiting=min(waiting, fields["ring_mask"] + 1),
        all_changes=fields["all_changes"],
        tree=fields["tree"],
        tally=fields["tally"],
    )


def region_request(slot: int, region: Region) -> Request:
    """The request that gives an empty slot this region."""
    shape, start = region
    fields = {
        # A ring's length is the first power of 2 that is at least twice the pieces.
        "ring_mask": 2 ** max(2 * shape.pieces - 1, 0).bit_length() - 1,
        "rows": shape.rows,
        "notes": shape.notes,
        "first_note": start.notes,
        "first_row": start.rows,
        "first_piece": start.pieces,
        "width": shape.pieces,
    }
    return Request("OP_SET_REGION", slot, cells=int.from_bytes(pack_as(_REGION, fields), "big"))
