"""The lines of formats whose records are words between spaces, in sections that say how many follow."""

from collections.abc import Iterator
from dataclasses import dataclass

from p4replica.topologies.fields import Field
from p4replica.topologies.formats.source import Source
from p4replica.topologies.text import numbered_lines


@dataclass(frozen=True, slots=True)
class Record:
    """A line that is neither blank nor a comment."""

    line: Field
    words: list[str]

    def fields(self, form: str) -> dict[str, Field]:
        """The words by the names in `form`, such as "label x y". Further words are ignored."""
        keys = form.split()
        if len(self.words) < len(keys):
            raise self.line.expected(f"'{form}'")
        return {key: Field(word, key, self.line) for key, word in zip(keys, self.words, strict=False)}

    def attributes(self, fields: dict[str, Field]) -> Field:
        """Gather some fields of this line into one mapping, whose errors name the line."""
        return Field({key: field.value for key, field in fields.items()}, self.line.place)


def records(source: Source) -> Iterator[Record]:
    """Yield each line of a file that is neither blank nor a comment, split into words."""
    for number, line in numbered_lines(source.text):
        if (words := line.split()) and not words[0].startswith("#"):
            yield Record(Field(line.strip(), f"{source.origin}, line {number}"), words)


def counted(lines: Iterator[Record], count: Field, limit: int, things: str) -> Iterator[Record]:
    """The next `count` records, which must all be there."""
    promised = count.whole(most=limit)
    for found in range(promised):
        if (record := next(lines, None)) is None:
            raise count.error(f"{promised:,} {things} should follow, and {found:,} do; is the file cut off?")
        yield record


def refuse_more(lines: Iterator[Record], things: str) -> None:
    """Raise InputError if any record is left after the last section of a file."""
    for record in lines:
        raise record.line.error(f"there are more {things} than the file has counted")
