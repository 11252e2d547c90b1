"""Compile the router."""

import json

from bench.router import P4INFO, PIPELINE, SOURCE, source_hash
from p4replica.p4.build import run_compiler

pipeline, p4info = run_compiler({"switch.p4": SOURCE.read_text()})
PIPELINE.write_text(json.dumps(pipeline | {"source_sha256": source_hash()}, separators=(",", ":")) + "\n")
P4INFO.write_text(p4info)
