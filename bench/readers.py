"""Show that reading grows in step with the input: ten times the flows, about ten times the time and memory."""

import gc
import json
import math
import random
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from bench.table import heading, row
from p4replica.topologies.load import load_scenario

NETWORK = "manhattan20"
SWITCHES = 400
FLOWS = (10_000, 100_000)
REPEATS = 3


def _flows(count: int) -> list[tuple[str, str, float]]:
    draws = random.Random(1)
    ends = (draws.sample(range(1, SWITCHES + 1), 2) for _ in range(count))
    return [(f"s{src}", f"s{dst}", draws.randrange(1, 400) / 4) for src, dst in ends]


def _csv_rows(count: int) -> str:
    return "src,dst,demand\n" + "".join(f"{src},{dst},{demand}\n" for src, dst, demand in _flows(count))


def _csv_matrix(count: int) -> str:
    names = [f"s{number}" for number in range(1, math.isqrt(count) + 2)]
    rows = [[src, *("0" if src == dst else "2.5" for dst in names)] for src in names]
    return "".join(",".join(row) + "\n" for row in [["", *names], *rows])


def _json_scenario(count: int) -> str:
    flows = [{"src": src, "dst": dst, "demand": demand} for src, dst, demand in _flows(count)]
    return json.dumps({"topology": NETWORK, "flows": flows})


def _yaml_scenario(count: int) -> str:
    flows = (f"  - {{src: {src}, dst: {dst}, demand: {demand}}}\n" for src, dst, demand in _flows(count))
    return f"topology: {NETWORK}\nflows:\n" + "".join(flows)


FORMATS: dict[str, tuple[str, Callable[[int], str]]] = {
    "CSV rows": ("rows.csv", _csv_rows),
    "CSV matrix": ("matrix.csv", _csv_matrix),
    "JSON scenario": ("scenario.json", _json_scenario),
    "YAML scenario": ("scenario.yaml", _yaml_scenario),
}


def _read(path: Path) -> int:
    scenario = load_scenario(NETWORK, traffic=path) if path.suffix == ".csv" else load_scenario(path)
    return len(scenario.flows)


def _measure(path: Path) -> tuple[int, float, int]:
    """The flows read, the least CPU seconds, and the peak bytes."""
    seconds = []
    for _ in range(REPEATS):
        gc.collect()
        start = time.process_time()
        _read(path)
        seconds.append(time.process_time() - start)
    # Tracing slows every allocation, so memory gets a run of its own.
    tracemalloc.start()
    flows = _read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return flows, min(seconds), peak


def main() -> None:
    """Print the table."""
    heading("Input", "Flows", "CPU seconds", "Time ratio", "Peak MiB", "Memory ratio")
    with tempfile.TemporaryDirectory() as folder:
        for label, (name, write) in FORMATS.items():
            path = Path(folder, name)
            results = []
            for count in FLOWS:
                path.write_text(write(count), encoding="utf-8")
                results.append(_measure(path))
            (few, short, small), (many, long, large) = results
            times = f"{short:.2f} → {long:.2f}", f"{long / short:.1f}"
            memory = f"{small / 2**20:.1f} → {large / 2**20:.1f}", f"{large / small:.1f}"
            row(label, f"{few:,} → {many:,}", *times, *memory)


if __name__ == "__main__":
    main()
