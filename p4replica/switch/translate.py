"""Translate a BMv2 JSON into two Python functions, `ingress` and `egress`, joined the way simple_switch joins them.

Everything that a packet carries is a local variable. Copies and further passes are queued with `later`. The names that
the code takes from outside are those that `pipeline` supplies.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from operator import index
from types import CodeType

from p4replica.switch.actions import DROP_PORT, Actions, Lines, indent
from p4replica.switch.controls import Controls
from p4replica.switch.expressions import Expressions
from p4replica.switch.parsers import Parser
from p4replica.switch.refusals import invalid, unsupported
from p4replica.switch.tables import TableShape
from p4replica.switch.variables import Json, Layout, Value, ones

# The values of standard_metadata.instance_type.
_NORMAL, _INGRESS_CLONE, _EGRESS_CLONE, _RECIRCULATED, _REPLICATED, _RESUBMITTED = 0, 1, 2, 4, 5, 6
# The length that `truncate` has asked for, until it does. Copies of a packet do not inherit it.
_NO_LIMIT = str(2**30 - 1)

_SECTIONS = (
    "actions",
    "calculations",
    "checksums",
    "counter_arrays",
    "deparsers",
    "errors",
    "field_lists",
    "header_stacks",
    "header_types",
    "headers",
    "parsers",
    "pipelines",
    "register_arrays",
)
"""The parts of a BMv2 JSON that a translation depends on."""

_LACKING = {
    "header_unions": "header unions",
    "header_union_stacks": "header unions",
    "parse_vsets": "value sets",
    "meter_arrays": "meters",
    "learn_lists": "digests",
    "extern_instances": "custom externs",
}


@dataclass(frozen=True)
class Translation:
    """A program as Python, and the state that it expects to find. Switches that run the same program share one."""

    code: CodeType
    tables: Sequence[TableShape]
    register_sizes: Sequence[int]
    counters: Mapping[str, int]
    """The size of each, by name."""
    messages: Sequence[str]


def _metadata_in(lines: Lines) -> list[str]:
    return sorted(set(re.findall(r"\bm\d+\b", "\n".join(lines))))


class _Translator:
    def __init__(self, program: Json) -> None:
        self._program = program
        self._layout = Layout(program)
        self._expressions = Expressions(program, self._layout)
        self.actions = Actions(program, self._layout, self._expressions)
        self.controls = Controls(program, self._layout, self._expressions, self.actions)
        self._headers = [name for header in self._layout.headers.values() for name in (header.valid, header.variable)]
        self._lists = self._field_lists()
        parser = Parser(program, self._layout, self._expressions, self.actions)
        self._parse = parser.lines() + self._checksums("verify")
        self._ingress = self.controls.lines("ingress")
        self._egress = self.controls.lines("egress")
        self._deparse = self._checksums("update") + self._deparser()
        decisive = [self._standard("egress_spec"), self._standard("priority"), *self._lists]
        self._carried = _metadata_in(self._egress + self._deparse + decisive)
        self._used = _metadata_in(self._parse + self._ingress + self._carried + [self._standard("mcast_grp")])

    def source(self) -> str:
        egress = ", ".join(["port, payload, size, length, limit", *self._headers, *self._carried])
        lines = ["def ingress(frame, port, instance_type=0, kept=None, copies=None):", *indent(self._ingress_body())]
        return "\n".join([*lines, f"def egress({egress}):", *indent(self._egress_body())])

    def _standard(self, name: str) -> str:
        return self._layout.standard(name).variable

    def _set(self, **values: str) -> Lines:
        """Fill in the fields of standard_metadata that the program cares about."""
        fields = ((self._layout.standard(name), code) for name, code in values.items())
        return [field.write(Value(code)) for field, code in fields if field.variable in self._used]

    def _field_lists(self) -> dict[str, list[int]]:
        """The lists that each preserved variable is in."""
        lists: dict[str, list[int]] = {}
        for field_list in self._program.get("field_lists", []):
            for element in field_list["elements"]:
                if element["type"] != "field" or element["value"][0] not in self._layout.metadata:
                    raise unsupported(f"preserving anything but metadata, as in {field_list['name']}")
                lists.setdefault(self._layout.field(element["value"]).variable, []).append(index(field_list["id"]))
        return lists

    def _kept(self, chosen: str) -> dict[str, str]:
        return {name: f"({name} if {chosen} in {tuple(lists)} else 0)" for name, lists in self._lists.items()}

    def _again(self, instance_type: int, chosen: str, port: str = "0", copies: str = "None") -> str:
        """Queue `frame` for the parser. A further pass finds 0 in the port and the timestamp, as it does on BMv2."""
        kept = "".join(f"{code}, " for code in self._kept(chosen).values())
        return f"later((ingress, (frame, {port}, {instance_type}, ({kept}), {copies})))"

    def _to_egress(
        self, instance_type: int, limit: str = _NO_LIMIT, rid: str = "rid", only: Mapping[str, str] | None = None
    ) -> str:
        """The arguments of `egress` after the port. A clone has `only` the metadata that is given."""
        values = {name: name if only is None else only.get(name, "0") for name in self._carried}
        values |= {self._standard("instance_type"): str(instance_type), self._standard("egress_rid"): rid}
        metadata = (values[name] for name in self._carried)
        return ", ".join(["payload, size, length", limit, *self._headers, *metadata])

    def _ingress_body(self) -> Lines:
        group, spec = self._standard("mcast_grp"), self._standard("egress_spec")
        restore = f"[{', '.join(self._lists)}] = kept"
        arrive = self._set(ingress_port="port", ingress_global_timestamp="clock()")
        clone = self._to_egress(_INGRESS_CLONE, only={name: name for name in self._lists})
        cloning = self._again(_INGRESS_CLONE, "clone[1]", "port", "copies")
        unicast = self._to_egress(_NORMAL, "limit", self._standard("egress_rid"))
        return [
            " = ".join([*self._headers, *self._used, "clone = resubmit = 0"]),
            f"size = length = len(frame); limit = {_NO_LIMIT}",
            "if kept is None:",
            *indent(arrive),
            "else:",
            *indent([restore, *self._set(ingress_port="port")]),
            *self._set(packet_length="size", instance_type="instance_type"),
            *self._parse,
            "if copies:",
            *indent([restore, f"for port, rid in copies: egress(port, {clone})", "return"]),
            *self._set(parser_error="error"),
            *self._ingress,
            f"if clone and (copies := sessions.get(clone[0])): {cloning}",
            f"if resubmit: {self._again(_RESUBMITTED, 'resubmit')}",
            f"elif {group}:",
            f"    for port, rid in groups.get({group}, ()): egress(port, {self._to_egress(_REPLICATED)})",
            f"elif {spec} != {DROP_PORT}: egress({spec}, {unicast})",
        ]

    def _egress_body(self) -> Lines:
        spec = self._standard("egress_spec")
        clone = self._to_egress(_EGRESS_CLONE, only=self._kept("clone[1]"))
        return [
            # BMv2 has one queue a port unless it is told otherwise, and drops what is meant for another.
            f"if {self._standard('priority')}: return",
            f"clone = recirculate = {spec} = 0",
            *self._set(egress_port="port", packet_length="length"),
            *self._set(enq_timestamp="clock()", egress_global_timestamp="clock()"),
            *self._egress,
            "if clone:",
            f"    for copy, rid in sessions.get(clone[0], ()): later((egress, (copy, {clone})))",
            f"if {spec} == {DROP_PORT}: return",
            *self._deparse,
            f"if recirculate: {self._again(_RECIRCULATED, 'recirculate')}",
            "else: transmit(port, frame[:limit])",
        ]

    def _checksums(self, step: str) -> Lines:
        lines = ["payload = frame[at:]"] if step == "verify" else []
        for checksum in self._program.get("checksums", []):
            if checksum["type"] != "generic":
                raise unsupported(f"the checksum type {checksum['type']!r}")
            if not checksum.get(step, True):
                continue
            target = self._layout.field(checksum["target"])
            digest = self._expressions.calculation(checksum["calculation"]).masked(ones(target.width))
            condition = self._expressions.value(checksum["if_cond"]).code if checksum.get("if_cond") else "1"
            if step == "update":
                lines.append(f"if {condition}: {target.write(digest)}")
            else:
                wrong = f"{target.valid} and {condition} and {target.raw().code} != {digest.code}"
                lines.append(f"if {wrong}: {self._standard('checksum_error')} = 1")
        return lines

    def _deparser(self) -> Lines:
        (deparser,) = self._program["deparsers"]
        if deparser.get("primitives"):
            raise unsupported("statements other than emit in a deparser")
        headers = [self._layout.headers[name] for name in deparser["order"]]
        emit = [f"if {h.valid}: frame += {h.variable}.to_bytes({h.size}, 'big')" for h in headers]
        return ["frame = b''", *emit, "frame += payload"]


@lru_cache(maxsize=4)
def translate(device_config: bytes) -> Translation:
    """Translate a BMv2 JSON, or raise a Refusal that names what stands in the way."""
    try:
        program = json.loads(device_config)
        for section, construct in _LACKING.items():
            if program.get(section):
                raise unsupported(f"{construct}, such as {program[section][0]['name']}")
        sizes = [index(array.pop("size")) for array in program.get("register_arrays", [])]
        essentials = json.dumps({section: program[section] for section in _SECTIONS if section in program})
        return replace(_translate_unsized(essentials), register_sizes=sizes)
    except (IndentationError, RecursionError, MemoryError) as error:
        raise unsupported("a program that is nested this deeply") from error
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, SyntaxError) as error:
        raise invalid(f"the device config is not a BMv2 JSON for v1model: {type(error).__name__}: {error}") from error


@lru_cache(maxsize=4)
def _translate_unsized(essentials: str) -> Translation:
    """Programs that differ only in their registers' sizes, or in what a controller has left in them, share this."""
    translator = _Translator(json.loads(essentials))
    code = compile(translator.source(), "<P4 program>", "exec")
    counters = {name: index(array["size"]) for name, array in translator.actions.counters.items()}
    return Translation(code, translator.controls.tables, (), counters, translator.actions.messages)
