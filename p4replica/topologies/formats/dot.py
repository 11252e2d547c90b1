"""Graphviz DOT. pydot, the library for it, takes half a minute over a network of 750 switches."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft, in_order
from p4replica.topologies.fields import Field, show
from p4replica.topologies.formats.graphs import ROLES, draft_from_nodes, switch_names
from p4replica.topologies.formats.headings import figure_measured_in, quantity_of
from p4replica.topologies.formats.host_settings import SPELLINGS
from p4replica.topologies.formats.source import Source
from p4replica.topologies.limits import MAX_LINKS, MAX_NESTING, MAX_SWITCHES, TOO_DEEP, check_count

_TOKEN = re.compile(
    r"""(?P<space>\s+|//.*|\#.*|/\*(?s:.*?)\*/)
      | (?P<quoted>"[^"\\]*(?:\\(?s:.)[^"\\]*)*")
      | (?P<mark>--|->|[{}\[\];,=:+<])
      | (?P<word>-?[0-9]*\.[0-9]+(?:[eE][+-]?[0-9]+)?\w*|-?[0-9]+[eE][+-][0-9]+|-?[0-9]+\.|-?[\w\x80-\U0010ffff]+)""",
    re.VERBOSE,
)
_ANGLE = re.compile("[<>]")
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
# Defaults are copied to every node and edge, so only those that are read are kept.
_NODE_KEYS = (*ROLES, "label", "name", "pos", "x", "y", "longitude", "latitude", "lon", "lat")
_KEYS = {*_NODE_KEYS, *SPELLINGS, "ishost", "style"}

_Attributes = dict[str, str]


def read_dot(source: Source) -> Draft:
    """The network of a graph or a digraph. A node is a host if its type, kind, role or function says so."""
    graph = _Parser(source.text, source.origin)
    graph.parse()
    nodes = {node: _node(graph.nodes[node]) for node in graph.nodes}
    # Invisible edges only steer the layout.
    edges = [edge for edge in graph.edges if "invis" not in edge[2].value.get("style", "")]
    names = switch_names(nodes, ids_are_names=True)
    shared = Field(graph.attributes, source.origin)
    draft = draft_from_nodes(nodes, names, edges, source.origin, speeds=source.speeds, directed=True, shared=shared)
    return replace(draft, switches=in_order(draft.switches))


def _node(attributes: _Attributes) -> dict[str, object]:
    label = attributes.get("label", "")
    return {
        **attributes,
        "label": "" if "\\N" in label or label.startswith("<") else re.sub(r"\\[nlr]", " ", label),
        "pos": attributes.get("pos", "").rstrip("!").split(","),
        "isHost": "host" in (attributes.get(key, "").lower() for key in ROLES) or attributes.get("ishost"),
    }


def _is_read(key: str, value: str) -> bool:
    return key in _KEYS or quantity_of(key) is not None or figure_measured_in(value) is not None


def _tokens(text: str, origin: str) -> Iterator[tuple[str, str, int]]:
    """Yield the kind, the text and the line of each token. A mark or a keyword is its own kind."""
    at = 0
    line = 1
    while at < len(text):
        token = _TOKEN.match(text, at)
        if not token:
            raise InputError(f"{origin}, line {line}: not valid DOT at {show(text[at : at + 20])}")
        end = token.end()
        if token[0] == "<":
            kind, end = _html_string(text, end)
            yield kind, text[at:end], line
        elif token["quoted"]:
            yield "name", token[0][1:-1].replace("\\\n", "").replace('\\"', '"'), line
        elif not token["space"]:
            word = token[0].lower()
            yield word if token["mark"] or word in _KEYWORDS else "name", token[0], line
        line += text.count("\n", at, end)
        at = end
    while True:
        yield "end", "", line


def _html_string(text: str, start: int) -> tuple[str, int]:
    """Return the kind and the end of a token that opened with < before `start`. It is a name only if it is closed."""
    depth = 1
    end = start
    for angle in _ANGLE.finditer(text, start):
        depth += 1 if angle[0] == "<" else -1
        end = angle.end()
        if depth == 0:
            return "name", end
    return "<", end


class _Parser:
    """Follows the grammar of the DOT language, one token ahead."""

    def __init__(self, text: str, origin: str) -> None:
        self.nodes: dict[str, _Attributes] = {}
        self.edges: list[tuple[str, str, Field]] = []
        self.attributes: _Attributes = {}
        self._origin = origin
        self._tokens = _tokens(text, origin)
        self._kind, self._text, self._line = next(self._tokens)
        self._strict = self._directed = False
        self._known: dict[tuple[str, ...], _Attributes] = {}
        self._count = 0

    def parse(self) -> None:
        self._strict = self._skip("strict")
        self._directed = self._skip("digraph")
        if not self._directed:
            self._take("graph")
        if self._kind == "name":
            self._name()
        self._block({"node": {}, "edge": {}}, 1)
        self._skip(";")
        if self._kind != "end":
            raise self._error("a second graph, or other text, starts here; a file holds one graph")

    def _block(self, outer: dict[str, _Attributes], depth: int) -> list[str]:
        """Read statements in braces, and give the nodes that they name."""
        if depth > MAX_NESTING:
            raise self._error(TOO_DEEP)
        self._take("{")
        defaults = {kind: dict(attributes) for kind, attributes in outer.items()}
        named: dict[str, None] = {}
        while not self._skip("}"):
            if self._kind in ("graph", "node", "edge"):
                defaults.get(self._take(self._kind).lower(), self.attributes).update(self._attributes())
            elif not self._skip(";"):
                named |= dict.fromkeys(self._statement(defaults, depth))
        return list(named)

    def _statement(self, defaults: dict[str, _Attributes], depth: int) -> list[str]:
        """Read a statement about nodes, a subgraph or a chain of edges, and return the nodes that it names."""
        place = f"{self._origin}, line {self._line}"
        is_subgraph = self._kind != "name"
        groups = [self._group(defaults, depth)]
        while self._skip("--") or self._skip("->"):
            groups.append(self._group(defaults, depth))
        attributes = self._attributes()
        if len(groups) == 1 and not is_subgraph:
            for node in groups[0]:
                self.nodes[node] |= attributes
        for tails, heads in itertools.pairwise(groups):
            self._count += len(tails) * len(heads)
            check_count(self._count, MAX_LINKS, "links", self._origin)
            for a, b in itertools.product(tails, heads):
                self._add_edge(a, b, defaults["edge"], attributes, place)
        return list(itertools.chain.from_iterable(groups))

    def _add_edge(self, a: str, b: str, defaults: _Attributes, attributes: _Attributes, place: str) -> None:
        """In a strict graph, naming an edge again only adds to its attributes."""
        ends = (a, b) if self._directed else tuple(sorted((a, b)))
        if self._strict and ends in self._known:
            self._known[ends] |= attributes
        else:
            self._known[ends] = defaults | attributes
            self.edges.append((a, b, Field(self._known[ends], place)))

    def _group(self, defaults: dict[str, _Attributes], depth: int) -> list[str]:
        """The nodes on one side of an edge: those of a subgraph, or of a list."""
        if self._kind in ("subgraph", "{"):
            if self._skip("subgraph") and self._kind == "name":
                self._name()
            return self._block(defaults, depth + 1)
        nodes: list[str] = []
        while not nodes or self._skip(","):
            node = self._name()
            if self._skip("="):
                # That was an attribute of the graph.
                self.attributes[node.lower()] = self._name()
                self._skip(",")
                break
            while self._skip(":"):
                self._name()
            if node not in self.nodes:
                self.nodes[node] = dict(defaults["node"])
                check_count(len(self.nodes), MAX_SWITCHES, "switches", self._origin)
            nodes.append(node)
        return nodes

    def _attributes(self) -> _Attributes:
        attributes = {}
        while self._skip("["):
            while not self._skip("]"):
                key = self._name().lower()
                value = self._name() if self._skip("=") else "true"
                if _is_read(key, value):
                    attributes[key] = value
                if not self._skip(","):
                    self._skip(";")
        return attributes

    def _name(self) -> str:
        pieces = [self._take("name")]
        while self._skip("+"):
            pieces.append(self._take("name"))
        return "".join(pieces)

    def _skip(self, kind: str) -> bool:
        if found := self._kind == kind:
            self._take(kind)
        return found

    def _take(self, kind: str) -> str:
        if self._kind != kind:
            wanted = "a name" if kind == "name" else repr(kind)
            found = "the end; is the file cut off?" if self._kind == "end" else show(self._text)
            raise self._error(f"not valid DOT: expected {wanted}, found {found}")
        text = self._text
        self._kind, self._text, self._line = next(self._tokens)
        return text

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._origin}, line {self._line}: {problem}")
