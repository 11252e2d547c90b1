"""An input on its way to a reader. Each step from bytes to text to a document is taken once, when first needed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from p4replica.errors import InputError
from p4replica.topologies.fields import Field
from p4replica.topologies.markup import Element, parse_xml
from p4replica.topologies.structured import parse_document
from p4replica.topologies.text import decode, numbered_lines, unpacked

_SNIFFED_CHARACTERS = 2**14
_TEXT = re.compile(r"\S")


class UnknownFormatError(InputError):
    """The file is in no format that has a reader."""


@dataclass(frozen=True)
class Source:
    """A file's bytes, or a document that a program has `given`, and the flags that bear on reading it."""

    origin: str
    data: bytes | bytearray = b""
    given: Mapping[Any, Any] | None = None
    speeds: bool = False
    matrix: int | None = None

    @property
    def file_name(self) -> str:
        """The name of the file in lower case, without its folder and without a .gz."""
        return unpacked(self.origin).name.lower()

    @property
    def picked(self) -> slice:
        """The slice of a file's matrices that is wanted: all of them, or the one that --matrix names."""
        return slice(None) if self.matrix is None else slice(self.matrix - 1, self.matrix)

    @cached_property
    def text(self) -> str:
        """The bytes, decoded."""
        return decode(self.data, self.origin)

    @cached_property
    def start(self) -> str:
        """Enough of the text to tell its format by, from after any opening comments."""
        offset = 0
        for _, line in numbered_lines(self.text):
            if (first := _TEXT.search(line)) and first[0] != "#":
                offset += first.start()
                break
            offset += len(line)
        return self.text[offset : offset + _SNIFFED_CHARACTERS]

    @cached_property
    def document(self) -> Field:
        """The root of the document that was given, or else of the text parsed as YAML or JSON."""
        return parse_document(self.text, self.origin) if self.given is None else Field(self.given, self.origin)

    @cached_property
    def xml(self) -> Element:
        """The root element, if the text is XML. Otherwise this raises InputError."""
        return parse_xml(self.text, self.origin)
