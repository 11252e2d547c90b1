"""Read XML strictly into a tree whose elements know their lines: no entities, and no runaway nesting or size."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from p4replica.errors import InputError
from p4replica.topologies.fields import Field
from p4replica.topologies.limits import (
    MAX_FLOWS,
    MAX_LINKS,
    MAX_NESTING,
    MAX_SWITCHES,
    MAX_XML_ELEMENTS,
    TOO_DEEP,
    check_count,
)

# The text is decoded already, and a DOCTYPE that declares nothing itself is of no use.
_PROLOGUE = re.compile(r"<\?xml\s[^<>]*\?>|<!DOCTYPE[^<>\[]*>")
_LIMITS = {
    "node": (MAX_SWITCHES, "switches"),
    "edge": (MAX_LINKS, "links"),
    "demand": (MAX_FLOWS, "flows"),
    "dst": (MAX_FLOWS, "flows"),
}


@dataclass(slots=True)
class Element:
    """An element, with its tag stripped of any namespace."""

    tag: str
    attributes: Mapping[str, str]
    origin: str
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    @property
    def content(self) -> Field:
        """The text inside the element."""
        return self.holding(self.text)

    def holding(self, value: object) -> Field:
        """A value that messages place at this element."""
        return Field(value, f"{self.origin}, line {self.line}")

    def attribute(self, key: str) -> Field:
        """An attribute that must be there."""
        if key not in self.attributes:
            raise self.content.error(f"this <{self.tag}> has no {key}")
        return self.holding(self.attributes[key])

    def child(self, tag: str) -> "Element":
        """A child that must be there."""
        for child in self.all(tag):
            return child
        raise self.content.error(f"this <{self.tag}> has no <{tag}>")

    def all(self, *path: str) -> list["Element"]:
        """The elements at the end of a path of tags."""
        found = [self]
        for tag in path:
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def text_at(self, *path: str) -> str:
        """The text of the first element at the end of a path, if there is one."""
        return next((element.text for element in self.all(*path)), "")

    def descendants(self) -> Iterator["Element"]:
        """Every element inside this one, in the order of the file."""
        for child in self.children:
            yield child
            yield from child.descendants()


def without_prologue(text: str) -> str:
    """XML without its declaration. Every line keeps its number."""
    return _PROLOGUE.sub(lambda match: "\n" * match[0].count("\n"), text, count=2)


def parse_xml(text: str, origin: str) -> Element:
    """The root element of XML text."""
    return _Tree(origin).build(without_prologue(text))


class _Tree(ContentHandler):
    def __init__(self, origin: str) -> None:
        # This takes longer to import than most files take to read.
        from defusedxml.expatreader import create_parser

        super().__init__()
        self._origin = origin
        self._parser = create_parser(forbid_dtd=True)
        self._open: list[tuple[Element, list[str]]] = [(Element("", {}, origin, 0), [])]
        self._counts: Counter[str] = Counter()

    def build(self, text: str) -> Element:
        from defusedxml import DefusedXmlException

        self._parser.setContentHandler(self)
        try:
            self._parser.feed(text)
            self._parser.close()
        except DefusedXmlException:
            raise self._error("XML entities and other DOCTYPE declarations are refused; remove them") from None
        except SAXParseException as error:
            cut_off = "; is the file cut off?" if error.getMessage().startswith(("no element", "unclosed")) else ""
            raise self._error(f"not valid XML: {error.getMessage()}{cut_off}", error.getLineNumber()) from None
        return self._open[0][0].children[0]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        if len(self._open) > MAX_NESTING:
            raise self._error(TOO_DEEP)
        tag = name.rpartition(":")[2]
        self._counts[""] += 1
        check_count(self._counts[""], MAX_XML_ELEMENTS, "XML elements", self._origin)
        if tag in _LIMITS:
            self._counts[tag] += 1
            check_count(self._counts[tag], *_LIMITS[tag], self._origin)
        element = Element(tag, dict(attrs.items()), self._origin, self._parser.getLineNumber())
        self._open[-1][0].children.append(element)
        self._open.append((element, []))

    def characters(self, content: str) -> None:
        self._open[-1][1].append(content)

    def endElement(self, name: str) -> None:
        element, pieces = self._open.pop()
        element.text = "".join(pieces).strip()

    def _error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self._origin}, line {line or self._parser.getLineNumber()}: {problem}")
