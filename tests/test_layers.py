"""Imports run one way, as docs/architecture.md says."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import p4replica

PACKAGE = Path(p4replica.__file__).parent
LAYERS = [
    {"errors"},
    {"logs", "output", "switch", "captures"},
    {"kinds"},
    {"p4"},
    {"policy"},
    {"topologies"},
    {"planner"},
    {"controller"},
    {"judging"},
    {"emulation"},
    {"reports"},
    {"web", "studies", "api"},
    {"cli", "exports"},
    {"__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}

# The subpackages of a layer, lowest first.
SUBPACKAGES = {
    "planner": ["model", "placement", "routing", "ilp"],
    "controller.core": ["config", "tables", "io", "migration", "liveness", "replanning"],
    "emulation": ["sandbox", "network", "capture", "traffic", "links", "staleness", "tracing", "measure"],
}


def imports():
    """What each module imports of the package, also inside functions. Modules are named without `p4replica.`."""
    paths = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    found = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [package + alias.name for alias in node.names]
                for name in (name.removeprefix("p4replica.") for name in names if name.startswith("p4replica.")):
                    parent = name.rpartition(".")[0]
                    found[module].add(next(m for m in (name, parent, f"{parent}.__init__") if m in paths))
    return found


def test_no_module_imports_from_above():
    steps = {(module.split(".")[0], other.split(".")[0]) for module, others in imports().items() for other in others}
    assert ("emulation", "controller") in steps
    assert [(own, layer) for own, layer in steps if layer != own and LEVEL[layer] >= LEVEL[own]] == []


@pytest.mark.parametrize("layer", SUBPACKAGES)
def test_no_subpackage_imports_from_a_later_one(layer):
    order = SUBPACKAGES[layer]
    folder = PACKAGE.joinpath(*layer.split("."))
    assert {path.parent.name for path in folder.glob("*/__init__.py")} == set(order)

    def subpackage_of(module):
        return next((name for name in order if module.startswith(f"{layer}.{name}.")), None)

    steps = {(subpackage_of(module), subpackage_of(other)) for module, others in imports().items() for other in others}
    inner_steps = [(own, other) for own, other in steps if own and other]
    assert (order[-1], order[0]) in inner_steps
    assert [(own, other) for own, other in inner_steps if order.index(other) > order.index(own)] == []


def test_every_package_says_what_it_is_for():
    assert [path for path in PACKAGE.rglob("__init__.py") if not ast.get_docstring(ast.parse(path.read_text()))] == []


def test_the_switch_imports_nothing_of_the_project_but_its_errors():
    used = {other for module, others in imports().items() if module.startswith("switch.") for other in others}
    assert {other for other in used if not other.startswith("switch.")} == {"errors"}


def test_the_core_imports_nothing_else_of_the_controller():
    used = {other for module, others in imports().items() if module.startswith("controller.core.") for other in others}
    assert {other.split(".")[1] for other in used if other.startswith("controller.")} == {"core"}


def test_the_core_has_no_thread_socket_or_clock():
    """By the libraries that it may use, none of which has any, nor chance or files."""
    libraries = set()
    for path in (PACKAGE / "controller/core").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                libraries |= {name.split(".")[0] for name in names}
    harmless = "collections contextlib dataclasses functools hashlib heapq ipaddress itertools json logging math typing"
    # pathlib only names the type of a certificate's path.
    assert libraries - {*harmless.split(), "base64", "enum", "operator", "pathlib", "zlib"} == {"p4replica"}


def test_no_modules_import_each_other():
    order = list(TopologicalSorter(imports()).static_order())
    assert order.index("cli.options") < order.index("cli.plan")


def test_planning_needs_no_network_library():
    program = (
        "import sys, p4replica; from p4replica.cli.main import main; p4replica.plan('ring4'); main(['plan', 'ring4']); "
        "print({'grpc', 'mininet', 'os_ken', 'p4'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.endswith("set()\n")


def test_every_exported_name_exists():
    assert [name for name in p4replica.__all__ if not hasattr(p4replica, name)] == []
