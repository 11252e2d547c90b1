"""Check the values of a document or a flag. Each error names the file, the line or key, and the value.

top = read_document(path).mapping(required=["switches"], optional=["timeout"])
for name, switch in top["switches"].entries().items():
    device = switch.mapping(required=["device_id"])["device_id"].whole(least=0)
"""

import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from p4replica.errors import InputError
from p4replica.topologies.limits import MAX_NAME_LENGTH, MAX_NUMBER

UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_ODD_SPACE = re.compile(r"[\u00a0\u2000-\u200a\u202f]")
_SHOWN_LENGTH = 60


class Null(str):
    """A YAML `null`, `~` or blank. It keeps its spelling, because a switch may be called NULL."""


class LinedDict(dict[str, Any]):
    """A mapping that knows the line of each key."""

    __slots__ = ("lines",)
    lines: dict[str, int]


class LinedList(list[Any]):
    """A list that knows the line of each item."""

    __slots__ = ("lines",)
    lines: list[int]


def composed(name: str) -> str:
    """Give accented letters one spelling. Programs store them in two ways that look the same."""
    return unicodedata.normalize("NFC", name)


def with_plain_spaces(name: str) -> str:
    """Replace the no-break spaces that web pages and spreadsheets leave in names, which nobody can see or type."""
    return _ODD_SPACE.sub(" ", name)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """The end of a message that offers the known word nearest to `word`, or nothing where none is near."""
    folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word[:MAX_NAME_LENGTH].casefold(), folded, n=1)
    return f"; did you mean {folded[near[0]]!r}?" if near else ""


def show(value: object) -> str:
    """A value as a message quotes it: short, and on one line."""
    if value is None or isinstance(value, Null):
        return "nothing"
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    text = repr(value)
    return text if len(text) <= _SHOWN_LENGTH else text[:_SHOWN_LENGTH] + "..."


def show_some(names: Collection[str], most: int = 20) -> str:
    """List names for a message: the first `most` of them, and then how many more there are."""
    listed = ", ".join(name for name, _ in zip(names, range(most), strict=False))
    return listed if len(names) <= most else f"{listed} and {len(names) - most:,} more"


class Field:
    """A value and where it came from. `Field(value, "file or flag")` is the root of a document."""

    __slots__ = ("_key", "_parent", "value")

    def __init__(self, value: Any, key: str | int, parent: "Field | None" = None) -> None:
        self.value = value
        self._key = key
        self._parent = parent

    @property
    def place(self) -> str:
        """Where the value stands, as messages say it: "demo.yaml, line 7, flows[2].demand"."""
        path = line = ""
        field = self
        while (parent := field._parent) is not None:
            path = (f"[{field._key}]" if isinstance(field._key, int) else f".{field._key[:_SHOWN_LENGTH]}") + path
            if not line and (lines := getattr(parent.value, "lines", None)):
                line = f"line {lines[field._key]}"
            field = parent
        return ", ".join(filter(None, [str(field._key), line, path.removeprefix(".")]))

    @property
    def is_null(self) -> bool:
        """Whether the value is None, or one of YAML's spellings of it."""
        return self.value is None or isinstance(self.value, Null)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.value, dict | Mapping)

    @property
    def is_list(self) -> bool:
        return isinstance(self.value, list | tuple)

    def error(self, problem: str) -> InputError:
        """An error about this value, for the caller to raise."""
        return InputError(f"{self.place}: {problem}")

    def expected(self, what: str) -> InputError:
        """The error for a value that is not `what`, for the caller to raise."""
        return self.error(f"expected {what}, found {show(self.value)}")

    def entries(self) -> dict[str, "Field"]:
        """A mapping with any keys."""
        if not self.is_mapping:
            raise self.expected("a mapping of keys to values")
        return {str(key): Field(value, str(key), self) for key, value in self.value.items()}

    def named_entries(self) -> dict[str, "Field"]:
        """A mapping whose keys are names."""
        named: dict[str, Field] = {}
        for key, field in self.entries().items():
            name = Field(key, key, self).name()
            if named.setdefault(name, field) is not field:
                raise field.error(f"the name {show(name)} is repeated")
        return named

    def mapping(
        self, required: Collection[str] = (), optional: Collection[str] = (), *, others: bool = False
    ) -> dict[str, "Field"]:
        """A mapping with all the `required` keys, and none but those and the `optional` unless `others` is set."""
        entries = self.entries()
        for key, field in entries.items():
            if key not in required and key not in optional and not others:
                known = [*required, *optional]
                hint = did_you_mean(key, known) or f"; the keys here are {', '.join(known)}"
                raise field.error(f"unknown key {show(key)}{hint}")
        for key in required:
            if key not in entries:
                raise self.error(f"the key {key!r} is missing")
        return entries

    def items(self, limit: int | None = None) -> Iterator["Field"]:
        """The items of a list of at most `limit`."""
        if not self.is_list:
            raise self.expected("a list")
        if limit is not None and len(self.value) > limit:
            raise self.error(f"{len(self.value):,} items are over the limit of {limit:,}")
        return (Field(value, index, self) for index, value in enumerate(self.value))

    def row(self, form: str, least: int, most: int) -> list["Field"]:
        """A short list, such as a link. `form` shows the user how one is written."""
        if not self.is_list or not least <= len(self.value) <= most:
            raise self.expected(form)
        return list(self.items())

    def text(self, what: str = "text") -> str:
        """One line of text without the space around it. A number counts as its spelling."""
        if isinstance(self.value, bool) or not isinstance(self.value, str | numbers.Real):
            raise self.expected(what)
        text = str(self.value).strip()
        if not text or UNPRINTABLE.search(text):
            raise self.expected(what)
        return text

    def name(self) -> str:
        """The name of a switch, a host or a state."""
        name = composed(self.text("a name"))
        if len(name) > MAX_NAME_LENGTH:
            raise self.error(f"the name {show(name)} is over the limit of {MAX_NAME_LENGTH} characters")
        return name

    def choice(self, choices: Collection[str], what: str = "value") -> str:
        """One of `choices`. `what` says what they are, as in "unknown state"."""
        word = composed(self.text(f"a {what}"))
        if word not in choices:
            hint = did_you_mean(word, choices) or f"; choose from {show_some(choices)}"
            raise self.error(f"unknown {what} {show(word)}{hint}")
        return word

    def number(self, least: float = 0, most: float = MAX_NUMBER) -> float:
        """A number from `least` to `most`, so never NaN or infinite."""
        return self._in_range("a number", least, most)

    def positive(self, most: float = MAX_NUMBER) -> float:
        """A number above 0."""
        if self._float() <= 0:
            raise self.expected("a number above 0")
        return self.number(most=most)

    def whole(self, least: float = 0, most: float = MAX_NUMBER) -> int:
        """A whole number from `least` to `most`."""
        number = self._in_range("a whole number", least, most)
        if not number.is_integer():
            raise self.expected("a whole number")
        return int(number)

    def _float(self) -> float:
        try:
            return math.nan if isinstance(self.value, bool) else float(self.value)
        except (TypeError, ValueError):
            return math.nan
        except OverflowError:
            return math.inf

    def _in_range(self, what: str, least: float, most: float) -> float:
        number = self._float()
        if least <= number <= most:
            return number + 0.0  # No negative zero.
        if number < least:
            raise self.expected(f"{what} of at least {least:.10g}")
        raise self.expected(f"{what} of at most {most:.10g}" if number > most else what)
