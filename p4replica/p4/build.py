"""Compile the P4 program into the compiled folder. `make p4` runs this module."""

import hashlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

from p4replica.errors import RunError
from p4replica.kinds import kind_sources
from p4replica.p4.passes.optimize import optimize
from p4replica.p4.program import COMPILED, MANIFEST, P4INFO, PIPELINE

SOURCE = Path(__file__).parent
KINDS = SOURCE.with_name("kinds")
SHARED_BY_KINDS = ("hashing.p4", "refusals.p4")
COMPILER = "p4c-bm2-ss"
P4LANG_PACKAGES = "https://github.com/p4lang/p4c#installing-packaged-versions-of-p4c"

_CONSTANT = re.compile(r"^const bit<\d+>\s+(\w+)\s*=\s*(0x[0-9a-f]+|\d+);", re.MULTILINE)
_DECLARATIONS = (r"#define\s+", r"(?:control|struct|header)\s+", r"(?:const|typedef|register)\b[^=;]*\s(?=\w+\s*[=;])")
_DECLARED = re.compile(rf"^\s*(?:{'|'.join(_DECLARATIONS)})(\w+)", re.MULTILINE)


def _kind_numbers() -> dict[str, int]:
    # From the name alone, so that adding a kind renumbers no other.
    return {kind.name: zlib.crc32(kind.name.encode()) & 0xFFFF for kind in kind_sources().values()}


def _without_clashes(text: str, prefix: str, taken: set[str]) -> str:
    """Put a prefix before each name that a kind declares and that is `taken`. P4 and its macros have one namespace."""
    for name in taken.intersection(_DECLARED.findall(text)):
        text = re.sub(rf"(?<![\w.]){name}\b", prefix + name, text)
    return text


def program_sources() -> dict[str, str]:
    """The text of every file that the compiler reads, by the path under which it is included."""
    numbers = _kind_numbers()
    if len(set(numbers.values())) < len(numbers):
        raise RunError(f"two state kinds share a number ({numbers}): rename the new one")
    sources = {path.relative_to(SOURCE).as_posix(): path.read_text() for path in SOURCE.rglob("*.p4")}
    sources |= {f"kinds/{name}": (KINDS / name).read_text() for name in SHARED_BY_KINDS}
    texts = {f"kinds/{path.name}": path.read_text() for path in kind_sources()}
    includes = [f'#include "kinds/{name}"' for name in SHARED_BY_KINDS]
    branches = []
    for path, kind in sorted(kind_sources().items()):
        file = f"kinds/{path.name}"
        others = [text for other, text in {**sources, **texts}.items() if other != file]
        taken = set(_DECLARED.findall("\n".join(others)))
        prefix = f"{path.stem}_"
        sources[file] = _without_clashes(texts[file], prefix, taken)
        control = prefix + kind.control if kind.control in taken else kind.control
        includes.append(f'#include "{file}"')
        branches.append(f"if (kind == {numbers[kind.name]}) {{ {control}.apply(hdr, visit); }}")
    dispatch = "control Kinds(in bit<16> kind, in headers_t hdr, inout visit_t visit)"
    sources["kinds.p4"] = "\n".join([*includes, f"{dispatch} {{ apply {{ {' else '.join(branches)} }} }}\n"])
    return sources


def source_hash() -> str:
    """Changes whenever the compiled files would."""
    return hashlib.sha256(json.dumps(program_sources(), sort_keys=True).encode()).hexdigest()


def _without_source_info(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _without_source_info(value) for key, value in node.items() if key != "source_info"}
    return [_without_source_info(item) for item in node] if isinstance(node, list) else node


def run_compiler(sources: dict[str, str]) -> tuple[dict[str, Any], str]:
    """Compile switch.p4 among these files, and return the BMv2 JSON and the text of the P4Info."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in sources.items():
            (folder / file).parent.mkdir(exist_ok=True)
            (folder / file).write_text(text)
        # p4c cannot see that a packet's job implies which headers it has, and would warn at each use of them.
        flags = ["--Wdisable=invalid_header", "--p4runtime-files", "p4info.txt", "-o", "switch.json"]
        if subprocess.run([COMPILER, *flags, "switch.p4"], cwd=folder, check=False).returncode:
            raise RunError("the P4 program does not compile")
        pipeline = json.loads((folder / "switch.json").read_text())
        return _without_source_info(pipeline), (folder / "p4info.txt").read_text()


def compile_program(into: Path = COMPILED) -> None:
    """Write the BMv2 JSON, the P4Info, and a manifest with the source's hash and constants."""
    if not shutil.which(COMPILER):
        raise RunError(f"{COMPILER} is not on PATH; install p4lang's p4c package: {P4LANG_PACKAGES}")
    sources = program_sources()
    pipeline, p4info = run_compiler(sources)
    optimize(pipeline)
    manifest = {
        "source_sha256": source_hash(),
        "kinds": _kind_numbers(),
        "constants": {name: int(value, 0) for text in sources.values() for name, value in _CONSTANT.findall(text)},
    }
    into.mkdir(exist_ok=True)
    (into / PIPELINE.name).write_text(json.dumps(pipeline, separators=(",", ":")) + "\n")
    (into / P4INFO.name).write_text(p4info)
    (into / MANIFEST.name).write_text(json.dumps(manifest, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    try:
        compile_program()
    except RunError as error:
        sys.exit(f"error: {error}")
