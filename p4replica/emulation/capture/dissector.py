"""The Wireshark dissector, whose header layouts and constants are those of the compiled program."""

from collections.abc import Mapping
from pathlib import Path

from p4replica.p4.program import constant, header_layout, header_size, manifest
from p4replica.p4.route import FURTHER_HEADERS

DISSECTOR_FILE = "p4replica.lua"
_REQUEST = ("answer", "value")
_BEHIND_OP = {
    **dict.fromkeys(("OP_SCHEDULE", "OP_CONFIRM"), ()),
    **dict.fromkeys(("OP_PROBE", "OP_HELLO", "OP_HEARD"), ("probe",)),
    "OP_TICK": ("tick", "more_tick"),
    "OP_ALARM": ("alarm",),
}


def dissector() -> str:
    """Return the dissector as the text of a Lua script."""
    ops = {name: _BEHIND_OP.get(name, _REQUEST) for name in manifest()["constants"] if name.startswith("OP_")}
    behind_ops = (header for behind in ops.values() for header in behind)
    headers = sorted({"route", *FURTHER_HEADERS, "sum", "control", *behind_ops})
    program = {
        "ethertypes": {kind: constant(f"ETHERTYPE_{kind.upper()}") for kind in ("data", "sync", "control")},
        "first_state_step": constant("FIRST_STATE_STEP"),
        "cell_bytes": constant("CELL_BITS") // 8,
        "further_headers": FURTHER_HEADERS,
        "ops": [
            {"number": constant(op), "name": op.removeprefix("OP_").lower(), "headers": behind}
            for op, behind in ops.items()
        ],
        "layouts": {
            header: {
                "bytes": header_size(header),
                "fields": [{"name": name, "bits": bits} for name, bits in header_layout(header).items()],
            }
            for header in headers
        },
    }
    script = Path(__file__).with_suffix(".lua").read_text(encoding="utf-8")
    entries = "".join(f"    {key} = {_lua(value)},\n" for key, value in program.items())
    return script.replace("local PROGRAM = nil", f"local PROGRAM = {{\n{entries}}}")


def _lua(value: object) -> str:
    """Write a value as a Lua literal. Keys and strings are names from the P4 program, so they need no escapes."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_lua(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "{" + ", ".join(map(_lua, value)) + "}"
    return repr(value)
