"""A minimal IPv4 router in P4, as a yardstick. `python -m bench.router` compiles it, which needs p4c."""

import hashlib
from pathlib import Path

SOURCE = Path(__file__).with_name("router.p4")
PIPELINE = SOURCE.with_name("router.json")
P4INFO = SOURCE.with_name("p4info.txtpb")


def source_hash() -> str:
    """The compiled JSON has this under `source_sha256`."""
    return hashlib.sha256(SOURCE.read_bytes()).hexdigest()
