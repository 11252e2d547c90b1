"""Read a traffic table that has a flow a row: a list of flows, a series of them over time, or an exporter's records."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from ipaddress import ip_address

from p4replica.policy.statements import PROTOCOLS
from p4replica.topologies.draft import Demand, Traffic
from p4replica.topologies.fields import Field, show, show_some
from p4replica.topologies.formats.flow_columns import SERVICE, Columns
from p4replica.topologies.formats.mean import added_up
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.table import Numbers, Row, read_rows
from p4replica.topologies.names import Names

_NO_STATES = ("-", "none", "[]")
_STATE_SEPARATORS = re.compile(r"->|[,;|>+→]")
_ANY = ("", "-", "*", "any")
_PROTOCOLS = PROTOCOLS | {"igmp": 2, "gre": 47, "esp": 50, "ah": 51, "ospf": 89, "pim": 103, "vrrp": 112, "sctp": 132}
_WITH_PORTS = (PROTOCOLS["tcp"], PROTOCOLS["udp"])
_REVERSED = {"src": "dst", "dst": "src", "sport": "dport", "dport": "sport", "reply": "demand"}

log = logging.getLogger(__name__)


class FlowRows:
    """The rows of one table from `first_line` on."""

    def __init__(self, source: Source, delimiter: str, first_line: int, columns: Columns, names: Names) -> None:
        self._source = source
        self._delimiter = delimiter
        self._first_line = first_line
        self._columns = columns
        self._names = names
        self._numbers = Numbers(delimiter)
        self._unknown_protocols: dict[str, None] = {}

    def traffic(self) -> Traffic:
        """Return the table's flows. Those of a series are the mean of its times, or of the one that was asked for."""
        unit = self._columns.unit
        if self._columns.is_export:
            return Traffic(added_up(self._records(), self._names))
        times = list(dict.fromkeys(map(self._time, self._rows()))) if self._columns.times else []
        if len(times) < 2:
            # Rows with the same protocol and ports are the same packets, and so one flow.
            has_service = any(key in self._columns.keys for key in SERVICE)
            return Traffic(added_up(self._entries(), self._names) if has_service else self._entries(), unit=unit)
        picked = set(times[self._source.picked])
        return Traffic(added_up(self._entries(picked), self._names, len(picked)), matrices=len(times), unit=unit)

    def _rows(self) -> Iterator[Row]:
        for row in read_rows(self._source.text, self._source.origin, self._delimiter, self._first_line):
            # nfdump ends its records with totals.
            if self._columns.is_export and "Summary" in row.cells and not self._names.knows("Summary"):
                return
            yield row

    def _time(self, row: Row) -> tuple[str, ...]:
        time = tuple(row.cells[index] if index < len(row.cells) else "" for index in self._columns.times)
        if not any(time) and self._has_times:
            raise row.field(self._source.origin).error("this row has no time, though the table is a series")
        return time

    @cached_property
    def _has_times(self) -> bool:
        return any(any(row.cells[index : index + 1]) for row in self._rows() for index in self._columns.times)

    def _entries(self, times: set[tuple[str, ...]] | None = None) -> Iterator[Demand]:
        for row in self._rows():
            if times is None or self._time(row) in times:
                yield self._entry(row)
        self._numbers.check()
        if self._unknown_protocols:
            unknown = show_some(list(map(show, self._unknown_protocols)), most=8)
            log.warning("%s: reading the unknown protocols %s as any protocol", self._source.origin, unknown)

    def _records(self) -> Iterator[Demand]:
        """Yield both directions of each record, but for those that no host could send to another."""
        left_out: Counter[str] = Counter()
        unroutable = cache(self._unroutable)
        for entry in self._entries():
            if cause := unroutable(entry["src"].value) or unroutable(entry["dst"].value):
                left_out[cause] += 1
                continue
            yield entry
            if "reply" in entry and entry["reply"].number():
                yield {_REVERSED.get(key, key): field for key, field in entry.items() if key != "demand"}
        if left_out:
            counts = ", ".join(f"{cause}: {count:,}" for cause, count in left_out.items())
            log.warning("%s: leaving out records that are not between two IPv4 hosts (%s)", self._source.origin, counts)

    def _unroutable(self, end: str) -> str | None:
        with suppress(ValueError):
            address = ip_address(end)
            if address.version == 6 and not self._names.knows(end):
                return "IPv6"
            if address.is_multicast or address.is_unspecified or end == "255.255.255.255":
                return "multicast or broadcast"
        return None

    def _entry(self, row: Row) -> Demand:
        line = row.field(self._source.origin)
        cells = row.cells
        if any(cells[self._columns.width :]):
            raise line.error(self._too_wide(row))
        entry = {}
        for key, index in self._columns.keys.items():
            cell = cells[index] if index < len(cells) else ""
            if key in ("src", "dst"):
                entry[key] = Field(cell, key, line)
            elif key in SERVICE:
                # An exporter writes 0 for what it has aggregated away.
                is_any = cell.lower() in _ANY or (cell == "0" and self._columns.is_export)
                if not is_any:
                    entry[key] = Field(cell, key, line)
            elif key == "states":
                if cell:
                    entry[key] = Field(self._chain(cell), key, line)
            elif cell == "-" and self._columns.is_export:
                entry[key] = Field(0, key, line)
            elif cell or key == "demand":
                entry[key] = self._numbers.field(cell, key, line)
        return self._with_known_protocol(entry) if "proto" in entry else entry

    def _with_known_protocol(self, entry: dict[str, Field]) -> Demand:
        """Give the protocol by number. An exporter fills the ports of other protocols than TCP and UDP with codes."""
        written = entry.pop("proto")
        # pandas writes 6.0 in a column that has empty cells.
        word = written.value.lower().removesuffix(".0")
        protocol = int(word) if re.fullmatch("[0-9]{1,9}", word) else _PROTOCOLS.get(word)
        if not protocol:
            self._unknown_protocols[written.value] = None
            return entry
        if protocol not in _WITH_PORTS:
            entry.pop("sport", None)
            entry.pop("dport", None)
        return entry | {"proto": Field(protocol, written.place)}

    def _too_wide(self, row: Row) -> str:
        hint = "; quote a cell that holds a comma, such as a decimal comma" if self._delimiter == "," else ""
        return f"{show(row.filled[-1])} lies beyond the table's {self._columns.width} columns{hint}"

    def _chain(self, cell: str) -> list[str]:
        """Split a cell such as "a -> b" or "[a, b]" into the names of states."""
        if cell in self._names.states:
            return [cell]
        if cell.lower() in _NO_STATES:
            return []
        chain: list[str] = []
        for part in _STATE_SEPARATORS.split(cell.strip("[]")):
            name = part.strip(" '\"")
            chain += [name] if name in self._names.states or not name.split() else name.split()
        return chain
