"""Imports run one way, as docs/architecture.md says."""

import ast
import subprocess
import sys
from pathlib import Path

import p4replica

PACKAGE = Path(p4replica.__file__).parent
LAYERS = [
    {"errors"},
    {"logs", "output"},
    {"kinds"},
    {"p4"},
    {"topologies"},
    {"controller"},
    {"emulation"},
    {"reports"},
    {"web", "studies", "api"},
    {"cli", "exports"},
    {"__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def test_no_module_imports_from_above():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            names = [node.module] if isinstance(node, ast.ImportFrom) else []
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            layers = {name.split(".")[1] for name in names if name and name.startswith("p4replica.")}
            upward += [(str(path), layer) for layer in layers if layer != own and LEVEL[layer] >= LEVEL[own]]
    assert upward == []


def test_planning_needs_no_network_library():
    program = (
        "import sys, p4replica; from p4replica.cli.main import main; p4replica.plan('ring4'); main(['plan', 'ring4']); "
        "print({'grpc', 'mininet', 'os_ken', 'p4'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.endswith("set()\n")


def test_every_exported_name_exists():
    assert [name for name in p4replica.__all__ if not hasattr(p4replica, name)] == []
