"""An input flows one way: bytes → text → document → scenario."""

import re
from pathlib import Path

import p4replica.topologies

STEPS = [
    {"__init__", "model", "limits", "fields", "parts", "units", "delays", "crossing", "shapes"},
    {"link_costs", "constraints", "ties", "services", "sync_keys", "load_options", "addresses", "address_keys"},
    {"text"},
    {"structured", "markup", "draft", "names"},
    {"formats"},
    {"tidy", "flows", "sections", "builtin", "traffic", "policies", "captured", "dealing"},
    {"load", "documents"},
]
STEP = {module: number for number, modules in enumerate(STEPS) for module in modules}


def test_no_step_imports_a_later_one():
    folder = Path(p4replica.topologies.__file__).parent
    imports = {
        (path.relative_to(folder).with_suffix("").parts[0], other)
        for path in folder.rglob("*.py")
        for other in re.findall(r"p4replica\.topologies(?:\.| import )(\w+)", path.read_text(encoding="utf-8"))
    }
    assert ("load", "formats") in imports
    assert [(own, other) for own, other in imports if STEP[other] > STEP[own]] == []
