"""Run the benchmarks named on the command line, or all. Each prints a Markdown table."""

import importlib
import os
import platform
import sys
from pathlib import Path

PARTS = (
    "planner",
    "readers",
    "judge",
    "switches",
    "footprint",
    "measurement",
    "links",
    "recovery",
    "states",
    "policy",
    "large_states",
    "replay",
    "soak",
    "simulation",
    "mutants",
)


def cpu_ticks() -> tuple[int, int]:
    """The time that a hypervisor has given to others, and all the time that was asked for."""
    user, nice, system, _, _, irq, softirq, steal = map(int, Path("/proc/stat").read_text().split()[1:9])
    return steal, user + nice + system + irq + softirq + steal


if unknown := [name for name in sys.argv[1:] if name not in PARTS]:
    sys.exit(f"error: there is no benchmark {unknown[0]!r}; choose from {', '.join(PARTS)}")
names, sys.argv[1:] = sys.argv[1:] or list(PARTS), []
# As the p4replica command does.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in names:
    print(f"\n## {name}\n", flush=True)
    before = cpu_ticks()
    importlib.import_module(f"bench.{name}").main()
    stolen, wanted = (now - then for now, then in zip(cpu_ticks(), before, strict=True))
    print(f"\nThe hypervisor withheld {stolen / wanted:.0%} of the CPU time asked for.", flush=True)
