"""The route header, which is longer for a walk of more steps."""

from collections.abc import Sequence
from itertools import accumulate

from p4replica.p4.program import constant, header_size, pack, unpack

FURTHER_HEADERS = ("steps1", "steps2", "steps3")
"""As many of these follow the header `route` as its field `further` says. Each has the next steps, the first lowest."""


def _room() -> list[int]:
    """The steps that each header holds."""
    further = [header_size(header) for header in FURTHER_HEADERS]
    return [constant("MAX_STEPS") - sum(further), *further]


def _further(steps: int) -> int:
    return sum(steps > room for room in accumulate(_room()[:-1]))


def route_size(steps: int | None = None) -> int:
    """The bytes that a walk of so many steps, or the longest, puts on each frame between switches."""
    return sum(map(header_size, ("route", *FURTHER_HEADERS[: None if steps is None else _further(steps)])))


def hops_in(steps: Sequence[int]) -> int:
    """How many of the steps are ports."""
    return sum(step < constant("FIRST_STATE_STEP") for step in steps)


def steps_in(packed: int, hops: int) -> list[int]:
    """Ports, and states from FIRST_STATE_STEP up. Port 0 looks like no step at all, so it takes `hops` to tell."""
    steps = []
    while packed or hops:
        packed, step = divmod(packed, 256)
        hops -= step < constant("FIRST_STATE_STEP")
        if hops < 0:
            break
        steps.append(step)
    return steps


def pack_route(steps: Sequence[int], version: int = 0, node: int = 0, first_length: int | None = None) -> bytes:
    """The headers of a frame with these steps to go. They keep the size of the walk's `first_length` to its end."""
    further, ends = _further(len(steps) if first_length is None else first_length), list(accumulate(_room()))
    parts = [int.from_bytes(bytes(steps[start:end]), "little") for start, end in zip([0, *ends], ends, strict=False)]
    first = pack("route", version=version, hops=hops_in(steps), further=further, node=node, steps=parts[0])
    return first + b"".join(pack(header, steps=parts[n]) for n, header in enumerate(FURTHER_HEADERS[:further], 1))


def unpack_route(data: bytes) -> tuple[dict[str, int], list[int], bytes]:
    """The fields of the route header at the front of `data`, the steps that are left, and the bytes behind them."""
    fields, data = unpack("route", data)
    packed = fields["steps"]
    for header, before in zip(FURTHER_HEADERS[: fields["further"]], accumulate(_room()), strict=False):
        more, data = unpack(header, data)
        packed |= more["steps"] << 8 * before
    return fields, steps_in(packed, fields["hops"]), data
