"""GraphML. networkx parses it, after a streaming pass for what it would let through or spend memory on."""

import re
import warnings
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft
from p4replica.topologies.fields import did_you_mean, show
from p4replica.topologies.formats.graphs import draft_from_graph
from p4replica.topologies.limits import MAX_LINKS, MAX_NESTING, MAX_SWITCHES, TOO_DEEP, check_count

# The text is decoded already, and a DOCTYPE that declares nothing itself is of no use.
_PROLOGUE = re.compile(r"<\?xml\s[^<>]*\?>|<!DOCTYPE[^<>\[]*>")


def parse_graphml(text: str, origin: str, speeds: bool) -> Draft:
    """The network of a GraphML file."""
    import networkx

    text = _PROLOGUE.sub(lambda match: "\n" * match[0].count("\n"), text, count=2)
    _Check(origin).run(text)
    try:
        with warnings.catch_warnings():
            # They are about ports and untyped keys, which do not matter here.
            warnings.simplefilter("ignore")
            graph = networkx.parse_graphml(text, edge_key_type=lambda _: None, force_multigraph=True)
    except KeyError as error:
        raise InputError(f"{origin}: not valid GraphML: unknown type or truth value {show(error.args[0])}") from None
    except (networkx.NetworkXError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"{origin}: not valid GraphML: {str(error)[:160]}") from None
    for _, _, data in graph.edges(data=True):
        data.update(graph.graph.get("edge_default", {}) | data)
    return draft_from_graph(graph, origin, speeds=speeds)


class _Check(ContentHandler):
    """Refuses entities, sizes over the limits, and the ids that networkx would silently merge or invent."""

    def __init__(self, origin: str) -> None:
        super().__init__()
        self._origin = origin
        self._parser = create_parser(forbid_dtd=True)
        self._depth = self._graphs = self._edges = 0
        self._nodes: dict[str, None] = {}
        self._ends: dict[str, int] = {}

    def run(self, text: str) -> None:
        self._parser.setContentHandler(self)
        try:
            self._parser.feed(text)
            self._parser.close()
        except DefusedXmlException:
            raise self._error("XML entities and other DOCTYPE declarations are refused; remove them") from None
        except SAXParseException as error:
            cut_off = "; is the file cut off?" if error.getMessage().startswith(("no element", "unclosed")) else ""
            raise self._error(f"not valid XML: {error.getMessage()}{cut_off}", error.getLineNumber()) from None
        for end, line in self._ends.items():
            if end not in self._nodes:
                raise self._error(f"an edge ends at the unknown node {show(end)}{did_you_mean(end, self._nodes)}", line)

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self._depth += 1
        tag = name.rpartition(":")[2]
        if self._depth > MAX_NESTING:
            raise self._error(TOO_DEEP)
        if self._depth == 1 and tag != "graphml":
            hint = "; of SNDlib's formats, use the native text one" if tag == "network" else ""
            raise self._error(f"expected <graphml>, found {show(f'<{name}>')}{hint}")
        if self._depth == 2 and tag == "graph":
            self._graphs += 1
            if self._graphs > 1:
                raise self._error("a second graph starts here; a file holds one")
        elif tag == "node":
            node = self._attribute(attrs, tag, "id")
            if node in self._nodes:
                raise self._error(f"the node id {show(node)} is repeated")
            self._nodes[node] = None
            check_count(len(self._nodes), MAX_SWITCHES, "switches", self._origin)
        elif tag == "edge":
            for key in ("source", "target"):
                self._ends.setdefault(self._attribute(attrs, tag, key), self._parser.getLineNumber())
            self._edges += 1
            check_count(self._edges, MAX_LINKS, "links", self._origin)

    def endElement(self, name: str) -> None:
        self._depth -= 1

    def _attribute(self, attributes: AttributesImpl, tag: str, key: str) -> str:
        if key not in attributes:
            raise self._error(f"this <{tag}> has no {key}")
        return attributes[key]

    def _error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self._origin}, line {line or self._parser.getLineNumber()}: {problem}")
