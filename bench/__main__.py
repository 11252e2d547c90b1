"""Run the benchmarks named on the command line, or all. Each prints a Markdown table."""

import importlib
import os
import platform
import sys

PARTS = ("planner", "readers", "switches", "recovery", "states", "soak")

if unknown := [name for name in sys.argv[1:] if name not in PARTS]:
    sys.exit(f"error: there is no benchmark {unknown[0]!r}; choose from {', '.join(PARTS)}")
names, sys.argv[1:] = sys.argv[1:] or list(PARTS), []
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in names:
    print(f"\n## {name}\n", flush=True)
    importlib.import_module(f"bench.{name}").main()
