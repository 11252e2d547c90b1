"""Compile features.p4 into this folder. Needs p4c."""

import hashlib
import json
import subprocess
import tempfile
from pathlib import Path

from p4replica.p4.build import COMPILER

FOLDER = Path(__file__).parent
SOURCE, PIPELINE, P4INFO = (FOLDER / name for name in ("features.p4", "features.json", "p4info.txtpb"))


def source_hash():
    return hashlib.sha256(SOURCE.read_bytes()).hexdigest()


def main():
    with tempfile.TemporaryDirectory() as scratch:
        flags = ["--p4runtime-files", f"{scratch}/p4info.txt", "-o", f"{scratch}/features.json"]
        subprocess.run([COMPILER, *flags, SOURCE.name], cwd=FOLDER, check=True)
        P4INFO.write_text(Path(scratch, "p4info.txt").read_text())
        text = Path(scratch, "features.json").read_text()
    pipeline = json.loads(text, object_pairs_hook=lambda pairs: {k: v for k, v in pairs if k != "source_info"})
    PIPELINE.write_text(json.dumps({**pipeline, "source_sha256": source_hash()}, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main()
