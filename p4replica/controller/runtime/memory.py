"""The memory that registers take in a software switch, and what this machine has free for them."""

import sys
from collections.abc import Collection, Mapping
from pathlib import Path

from p4replica.controller.core.config.wiring import SwitchAccess, is_local
from p4replica.controller.core.tables.regions import room_for, shape_of
from p4replica.errors import InputError
from p4replica.p4.room import COMPILED_ROOM, Room, register_bytes
from p4replica.topologies.model import State

# For each cell: the bytes that it takes whatever its width, and how many copies of that width it has from the start.
_CELL_COSTS = {"bmv2": (96, 1), "embedded": (8, 0)}
_CONTAINER = Path("/sys/fs/cgroup")


def state_megabytes(states: Collection[State], target: str) -> int:
    """What one switch needs for these states, beyond the registers that it has under any scenario."""
    return _extra_megabytes(room_for(map(shape_of, states)), target)


def _extra_megabytes(room: Room, target: str) -> int:
    extra = register_bytes(room, *_CELL_COSTS[target]) - register_bytes(COMPILED_ROOM, *_CELL_COSTS[target])
    return extra // 2**20


def check_memory(target: str, rooms: Mapping[SwitchAccess, Room]) -> None:
    """Raise InputError if those of the switches that are on this machine cannot be given registers of these sizes."""
    local = [room for switch, room in rooms.items() if is_local(switch.address)]
    if not local or sys.platform != "linux":
        return
    # A switch frees its old registers only when it has the new ones.
    needed = sum(_extra_megabytes(room, target) for room in local)
    free = free_megabytes()
    if needed > free:
        raise InputError(
            f"its states need {needed:,} MB in the {len(local)} switches on this machine, and {free:,} MB are free: "
            "lower their size"
        )


def free_megabytes() -> int:
    """The memory that new processes can have, on Linux."""
    free = _statistics(Path("/proc/meminfo"))["MemAvailable:"] * 1024
    limit_file = _CONTAINER / "memory.max"
    if limit_file.exists() and (limit := limit_file.read_text().strip()).isdigit():
        in_use = _statistics(_CONTAINER / "memory.stat")["anon"]
        free = min(free, int(limit) - in_use)
    return free // 2**20


def _statistics(path: Path) -> dict[str, int]:
    """Read one of the kernel's files in which each line begins with a name and a number."""
    lines = (line.split() for line in path.read_text().splitlines())
    return {name: int(number) for name, number, *_ in lines}
