"""A count for each key, by a count-min sketch. Its reading is the number of packets that have added to any."""

import math

from p4replica.kinds.description import Kind, Parameter, Parameters
from p4replica.kinds.hashing import key_hash, place
from p4replica.kinds.windows import WINDOW, windows_per_microsecond

KEYS_PER_PIECE = 3
HIGHEST_COUNT = 10**9
"""A cell stops a little above this."""


def _pieces(parameters: Parameters) -> int:
    return math.ceil(int(parameters["size"]) / KEYS_PER_PIECE)


KIND = Kind(
    name="counts",
    control="CountKeys",
    parameters=(Parameter("size", "keys to make room for", default=250, least=1, most=1020, whole=True), WINDOW),
    arguments=lambda parameters, sync_round: (windows_per_microsecond(parameters), _pieces(parameters)),
    pieces=_pieces,
    notes=2,
    keyed=True,
    locate=lambda parameters, key, now: (place(key_hash(key), _pieces(parameters)), 0),
)
