"""Keep each finished task on disk, so that an interrupted study goes on where it stopped."""

import hashlib
import json
import logging
import zlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

from p4replica.errors import InputError
from p4replica.studies.means import Record
from p4replica.studies.study import Task

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES_THAT_DRAW_NUMBERS = ("networkx", "numpy")


@cache
def code_fingerprint() -> str:
    """Return a hash of the code that results depend on. A version number would miss an edit to a solver."""
    digest = hashlib.sha256(" ".join(map(version, _LIBRARIES_THAT_DRAW_NUMBERS)).encode())
    for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.json")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def key_of(task: Task) -> str:
    """Return a task's key in the checkpoint, which depends on its function, its arguments and the code."""
    identity = code_fingerprint(), task.function.__module__, task.function.__qualname__, task.arguments
    return hashlib.sha256(ascii(identity).encode()).hexdigest()[:32]


def read_checkpoint(path: Path) -> dict[str, list[Record]]:
    """Return the records of the finished tasks, by key. A damaged line costs only its own task."""
    try:
        lines = path.read_bytes().splitlines()
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    finished = {}
    damaged = 0
    for line in filter(None, lines):
        checksum, _, entry = line.partition(b" ")
        if entry and checksum == _checksum(entry):
            key, records = json.loads(entry)
            finished[key] = records
        else:
            damaged += 1
    if damaged:
        logging.getLogger(__name__).warning("%s: ignoring damaged lines (%d)", path, damaged)
    return finished


def append_to_checkpoint(path: Path, key: str, records: list[Record]) -> None:
    """Add one finished task to the file, as a line of JSON behind its checksum."""
    entry = json.dumps([key, records], separators=(",", ":")).encode()
    try:
        with path.open("ab") as file:
            # The line break comes first, so that a line that a crash cut short does not spoil this one.
            file.write(b"\n" + _checksum(entry) + b" " + entry)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def _checksum(entry: bytes) -> bytes:
    return b"%08x" % zlib.crc32(entry)
