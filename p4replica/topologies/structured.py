"""Read YAML and JSON strictly: no repeated keys, no runaway nesting or aliases, and no guessing at types.

A YAML scalar stays the text that was written, so `NO` and `010` survive until a Field check says what they must be.
"""

import json
import os
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from p4replica.errors import InputError
from p4replica.topologies.fields import Field, LinedDict, LinedList, Null, show
from p4replica.topologies.limits import MAX_ALIASED_VALUES, MAX_NESTING, MAX_YAML_BYTES, TOO_DEEP
from p4replica.topologies.text import line_at, numbered_lines, read_text

if TYPE_CHECKING:
    from yaml import MarkedYAMLError

_NULLS = {spelling: Null(spelling) for spelling in ("", "~", "null", "Null", "NULL")}
_MERGE_KEY = "<<"


def read_document(path: str | os.PathLike[str]) -> Field:
    """The root of a YAML or JSON file."""
    return parse_document(read_text(path), str(path))


def parse_document(text: str, origin: str) -> Field:
    """The root of YAML or JSON text. `origin` names it in messages, and if that ends in .json only JSON will do."""
    try:
        return Field(_parse_json(text, origin), origin)
    except json.JSONDecodeError as error:
        if origin.lower().endswith((".json", ".json.gz")):
            cut_off = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
            problem = "the file is cut off" if cut_off else f"{error.msg} at {show(text[error.pos :][:20])}"
            raise InputError(f"{origin}, line {error.lineno}: not valid JSON: {problem}") from None
    return Field(_parse_yaml(text, origin), origin)


def _parse_json(text: str, origin: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            # JSON is also YAML, whose parser can say on which line.
            _parse_yaml(text, origin)
            [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{origin}: the key {show(key)} is repeated")
        return mapping

    try:
        root = json.loads(text, object_pairs_hook=unique)
    except RecursionError:
        raise InputError(f"{origin}: {TOO_DEEP}") from None
    except (InputError, json.JSONDecodeError):
        raise
    except ValueError:
        raise InputError(f"{origin}: a number has thousands of digits") from None
    _check_nesting(root, origin)
    return root


def _check_nesting(root: Any, origin: str) -> None:
    """Go down a JSON document one level of lists and mappings at a time, and refuse it if it has too many."""
    level = [root] if isinstance(root, dict | list) else []
    for _ in range(MAX_NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) is dict or type(child) is list
        ]
    if level:
        raise InputError(f"{origin}: {TOO_DEEP}")


def _parse_yaml(text: str, origin: str) -> Any:
    import yaml

    if len(text) > MAX_YAML_BYTES:
        raise InputError(f"{origin}: not valid JSON, and over the limit of {MAX_YAML_BYTES // 2**20} MiB for YAML")
    tree = _Tree(origin)
    try:
        # The events come one by one, so a limit stops the parser before it has built anything large.
        for event in yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            line = event.start_mark.line + 1 if event.start_mark else 1
            if isinstance(event, yaml.ScalarEvent):
                tree.add(event.value if event.style else _NULLS.get(event.value, event.value), line, event.anchor)
            elif isinstance(event, yaml.CollectionStartEvent):
                tree.open(isinstance(event, yaml.MappingStartEvent), line, event.anchor)
            elif isinstance(event, yaml.CollectionEndEvent):
                tree.close()
            elif isinstance(event, yaml.AliasEvent):
                tree.alias(event.anchor, line)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, origin) from None
    except yaml.reader.ReaderError as error:
        character = chr(error.character)
        line = line_at(text, text.find(character))
        raise InputError(f"{origin}, line {line}: YAML does not allow the character {character!r}") from None
    return tree.root


def _syntax_error(error: "MarkedYAMLError", text: str, origin: str) -> InputError:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    context = f" {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
    # Quoting the line shows a tab or a no-break space, which an editor does not.
    quoted = next((content.rstrip() for number, content in numbered_lines(text) if number == line), "")
    where = f"in {show(quoted)}" if quoted else "is the file cut off?"
    return InputError(f"{origin}, line {line}: not valid YAML: {error.problem}{context}; {where}")


@dataclass(slots=True)
class _Open:
    """A list or a mapping whose end has not come yet."""

    value: LinedDict | LinedList
    line: int
    anchor: str | None
    size: int = 1
    """How many values it would hold with every alias written out."""
    key: str | None = None


class _Tree:
    """Builds a document from the events of the YAML parser."""

    def __init__(self, origin: str) -> None:
        self.root: Any = None
        self._origin = origin
        self._open: list[_Open] = []
        self._anchors: dict[str | None, tuple[Any, int]] = {}
        self._aliased = 0

    def open(self, is_mapping: bool, line: int, anchor: str | None) -> None:
        if len(self._open) >= MAX_NESTING:
            raise self._error(line, TOO_DEEP)
        value: LinedDict | LinedList
        if is_mapping:
            value = LinedDict()
            value.lines = {}
        else:
            value = LinedList()
            value.lines = []
        self._open.append(_Open(value, line, anchor))

    def close(self) -> None:
        done = self._open.pop()
        if isinstance(done.value, LinedDict) and _MERGE_KEY in done.value:
            self._merge(done.value)
        self.add(done.value, done.line, done.anchor, done.size)

    def alias(self, anchor: str | None, line: int) -> None:
        if anchor not in self._anchors:
            raise self._error(line, f"the alias *{anchor} has no finished &{anchor} before it")
        value, size = self._anchors[anchor]
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise self._error(line, f"the aliases expand to over the limit of {MAX_ALIASED_VALUES:,} values")
        self.add(value, line, None, size)

    def add(self, value: Any, line: int, anchor: str | None, size: int = 1) -> None:
        if anchor:
            self._anchors[anchor] = value, size
        if not self._open:
            self._set_root(value, line)
            return
        parent = self._open[-1]
        parent.size += size
        if isinstance(parent.value, LinedList):
            parent.value.append(value)
            parent.value.lines.append(line)
        elif parent.key is not None:
            parent.value[parent.key] = value
            parent.key = None
        elif not isinstance(value, str):
            raise self._error(line, f"expected a key, found {show(value)}")
        elif value in parent.value:
            raise self._error(line, f"the key {show(value)} is repeated, after line {parent.value.lines[value]}")
        else:
            parent.key = value
            parent.value.lines[value] = line

    def _set_root(self, value: Any, line: int) -> None:
        # A stray `---` at either end makes an empty document.
        if isinstance(value, Null):
            return
        if self.root is not None:
            raise self._error(line, "a second YAML document starts here; a file holds one")
        self.root = value

    def _merge(self, mapping: LinedDict) -> None:
        merged = mapping.pop(_MERGE_KEY)
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, LinedDict):
                raise self._error(mapping.lines[_MERGE_KEY], f"{_MERGE_KEY} takes a mapping, found {show(source)}")
            for key, value in source.items():
                if key not in mapping:
                    mapping[key], mapping.lines[key] = value, source.lines[key]

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._origin}, line {line}: {problem}")
