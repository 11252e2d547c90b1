"""A program at work: its translation, with tables, registers, counters and replication groups of its own."""

import logging
import random
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from p4replica.switch.hashes import ALGORITHMS, pack_fields
from p4replica.switch.tables import Table
from p4replica.switch.translate import Translation

MAX_PASSES = 10_000
"""Of one frame and its copies. A program that recirculates for ever would otherwise stop the switch."""

Replicas = Sequence[tuple[int, int]]
"""(port, instance) for each copy of a packet."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CounterArray:
    """An indirect counter. Like a register, it holds only the cells that were used."""

    size: int
    packets: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    octets: dict[int, int] = field(default_factory=lambda: defaultdict(int))


class Pipeline:
    """One thread at a time may call `process`, which makes every packet atomic."""

    def __init__(
        self, translation: Translation, transmit: Callable[[int, bytes], None], clock: Callable[[], int]
    ) -> None:
        """`clock` gives the switch's microseconds, in 48 bits."""
        self.tables = {shape.name: Table(shape) for shape in translation.tables}
        self.counters = {name: CounterArray(size) for name, size in translation.counters.items()}
        self.registers: list[dict[int, int]] = [{} for _ in translation.register_sizes]
        """In the order of the JSON. Each holds only the cells that were written."""
        self.groups: dict[int, Replicas] = {}
        self.sessions: dict[int, Replicas] = {}
        self._waiting: deque[tuple[Callable[..., None], tuple[Any, ...]]] = deque()

        def log_message(message: int, *values: int) -> None:
            text = translation.messages[message]
            for value in values:
                text = text.replace("{}", f"{value:d}", 1)
            log.info(text)

        names: dict[str, Any] = {
            "__builtins__": {"len": len, "min": min, "max": max},
            **ALGORITHMS,
            "pack_fields": pack_fields,
            "from_bytes": int.from_bytes,
            "randint": random.Random().randint,
            "clock": clock,
            "log": log_message,
            "transmit": transmit,
            "later": self._waiting.append,
            "groups": self.groups,
            "sessions": self.sessions,
        }
        names |= {f"t{number}": self.tables[shape.name] for number, shape in enumerate(translation.tables)}
        names |= {f"r{number}": cells for number, cells in enumerate(self.registers)}
        names |= {f"size{number}": size for number, size in enumerate(translation.register_sizes)}
        for number, counter in enumerate(self.counters.values()):
            names |= {f"packets{number}": counter.packets, f"octets{number}": counter.octets}
        exec(translation.code, names)
        self._ingress: Callable[[bytes, int], None] = names["ingress"]

    def process(self, frame: bytes, port: int) -> None:
        """Run a frame, and every copy and further pass that it leads to."""
        try:
            self._ingress(frame, port)
            if self._waiting:
                self._finish()
        except (ArithmeticError, LookupError, ValueError, MemoryError):
            self._waiting.clear()
            log.exception("dropped a frame from port %d, on which the program failed", port)

    def _finish(self) -> None:
        for _ in range(MAX_PASSES):
            function, arguments = self._waiting.popleft()
            function(*arguments)
            if not self._waiting:
                return
        self._waiting.clear()
        log.warning("dropped a frame that was still being recirculated or cloned after %d passes", MAX_PASSES)
