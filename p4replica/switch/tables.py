"""Match-action tables.

The server's threads write them while the forwarding thread looks up, with no lock: each change is a single store.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import index
from typing import NamedTuple

from p4replica.switch.refusals import unsupported
from p4replica.switch.variables import Json, Layout, ones

Call = tuple[int, tuple[int, ...]]
"""An action, by its position in the table's list, and its arguments."""

# In the JSON the lowest priority wins, and in P4Runtime the highest. BMv2 subtracts one from this to get the other.
_TOP_PRIORITY = 2**31 - 1


class Match(NamedTuple):
    """What tells an entry from the others of its table."""

    fields: tuple[tuple[int, int], ...]
    """(low, high) for a range, and (value, mask) for every other kind of match."""
    priority: int


@dataclass(frozen=True)
class KeyField:
    """One field of a table's key."""

    kind: str
    width: int
    mask: int
    """The bits that the program looks at."""


@dataclass(frozen=True)
class TableShape:
    """What the program says of a table."""

    name: str
    key: Sequence[KeyField]
    actions: Sequence[str]
    widths: Sequence[Sequence[int]]
    """Of each action's parameters."""
    size: int
    counted: bool
    default: Call
    entries: Mapping[Match, Call]

    @property
    def prioritised(self) -> bool:
        """Whether entries may overlap, and so need a priority."""
        return _prioritised(self.key)


def _prioritised(key: Sequence[KeyField]) -> bool:
    return any(field.kind in ("ternary", "range") for field in key)


def prefix_mask(width: int, length: int) -> int:
    """The first `length` bits of a field."""
    return ones(width) ^ ones(width - length)


def _declared_match(field: KeyField, match: Json) -> tuple[int, int]:
    if field.kind == "range":
        return int(match["start"], 16), int(match["end"], 16)
    mask = ones(field.width)
    if field.kind == "lpm":
        mask = prefix_mask(field.width, match["prefix_length"])
    elif field.kind == "ternary":
        mask &= int(match["mask"], 16)
    return int(match["key"], 16) & mask, mask


def table_shape(table: Json, actions: Sequence[Json], layout: Layout) -> TableShape:
    """Read a table of the JSON, given the definitions of its actions."""

    def call(entry: Json) -> Call:
        return table["action_ids"].index(entry["action_id"]), tuple(int(value, 16) for value in entry["action_data"])

    key = []
    for field in table["key"]:
        if field["match_type"] not in ("exact", "lpm", "ternary", "range"):
            raise unsupported(f"the match kind {field['match_type']!r}, as in table {table['name']}")
        width = layout.field(field["target"]).width
        key.append(KeyField(field["match_type"], width, int(field["mask"], 16) if field.get("mask") else ones(width)))
    if "default_entry" not in table:
        raise unsupported(f"a table without a default action, such as {table['name']}")
    entries = {}
    for entry in table.get("entries", []):
        fields = tuple(_declared_match(*pair) for pair in zip(key, entry["match_key"], strict=True))
        priority = _TOP_PRIORITY - index(entry["priority"]) if _prioritised(key) else 0
        entries[Match(fields, priority)] = call(entry["action_entry"])
    return TableShape(
        name=table["name"],
        key=key,
        actions=[action["name"] for action in actions],
        widths=[[index(parameter["bitwidth"]) for parameter in action["runtime_data"]] for action in actions],
        size=index(table["max_size"]),
        counted=bool(table["with_counters"]),
        default=call(table["default_entry"]),
        entries=entries,
    )


@dataclass(slots=True, eq=False)
class Entry:
    """What a lookup finds."""

    call: Call
    packets: int = 0
    octets: int = 0
    remarks: bytes = b""
    """The controller's own metadata, serialized."""


class _Pattern(NamedTuple):
    """A match, against the key as one number."""

    value: int
    mask: int
    ranges: Sequence[tuple[int, int, int]]
    """(mask, low, high), all in the field's place."""


class Table:
    """The entries of one table. The code looks up with `find`, passing the key's fields joined into one number."""

    def __init__(self, shape: TableShape) -> None:
        self.shape = shape
        self.default = Entry(shape.default)
        self.entries: dict[Match, Entry] = {}
        self._by_mask: dict[int, dict[int, Entry]] = {}
        self._by_priority: list[tuple[int, _Pattern, Entry]] = []
        self.find: Callable[[int], Entry | None] = self._find_longest
        if shape.prioritised:
            self.find = self._find_highest
        elif all(field.kind == "exact" for field in shape.key):
            everything = Match(tuple((0, field.mask) for field in shape.key), 0)
            self.find = self._by_mask.setdefault(self._pattern(everything).mask, {}).get
        for match, call in shape.entries.items():
            self.insert(match, Entry(call))

    def insert(self, match: Match, entry: Entry) -> None:
        """Add an entry that is not there yet."""
        self.entries[match] = entry
        pattern = self._pattern(match)
        if self.shape.prioritised:
            self._by_priority = sorted([*self._by_priority, (match.priority, pattern, entry)], key=lambda row: -row[0])
            return
        if pattern.mask not in self._by_mask:
            self._by_mask = dict(sorted([*self._by_mask.items(), (pattern.mask, {})], reverse=True))
        self._by_mask[pattern.mask][pattern.value] = entry

    def delete(self, match: Match) -> None:
        """Remove an entry that is there."""
        entry = self.entries.pop(match)
        if self.shape.prioritised:
            self._by_priority = [row for row in self._by_priority if row[2] is not entry]
        else:
            pattern = self._pattern(match)
            self._by_mask[pattern.mask].pop(pattern.value, None)

    def _pattern(self, match: Match) -> _Pattern:
        value = mask = shift = 0
        ranges = []
        for field, (first, second) in zip(reversed(self.shape.key), reversed(match.fields), strict=True):
            if field.kind == "range":
                ranges.append((ones(field.width) << shift, first << shift, second << shift))
            else:
                value |= (first & field.mask) << shift
                mask |= (second & field.mask) << shift
            shift += field.width
        return _Pattern(value, mask, ranges)

    def _find_longest(self, key: int) -> Entry | None:
        for mask, entries in self._by_mask.items():
            if entry := entries.get(key & mask):
                return entry
        return None

    def _find_highest(self, key: int) -> Entry | None:
        for _, (value, mask, ranges), entry in self._by_priority:
            if key & mask == value and all(low <= key & bits <= high for bits, low, high in ranges):
                return entry
        return None
