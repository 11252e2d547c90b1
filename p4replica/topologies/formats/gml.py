"""GML, as the Internet Topology Zoo publishes it. networkx parses it, after one pass that makes it acceptable."""

import re
from collections import Counter

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft
from p4replica.topologies.formats.graphs import draft_from_graph
from p4replica.topologies.formats.source import Source
from p4replica.topologies.limits import MAX_LINKS, MAX_NESTING, MAX_SWITCHES, TOO_DEEP, check_count
from p4replica.topologies.text import line_at

_TOKEN = re.compile(
    r"""(?P<string>"[^"]*")
      | (?P<comment>\#.*)
      | (?P<open>(?:\b(?P<key>graph|node|edge)\s*)?\[)
      | (?P<close>\])
      | (?P<exponent>(?<![\w.])[0-9]+(?=[eE][+-]?[0-9]))
      | (?P<special>\b(?:NaN|Inf)\b)""",
    re.VERBOSE,
)
_LIMITS = {"node": (MAX_SWITCHES, "switches"), "edge": (MAX_LINKS, "links")}


def read_gml(source: Source) -> Draft:
    """The network of a GML file."""
    import networkx

    origin = source.origin
    prepared = _prepare(source.text, origin)
    try:
        graph = networkx.parse_gml(prepared.split("\n"), label=None)
    except networkx.NetworkXError as error:
        problem = re.sub(r" at \((\d+), \d+\)$", r" on line \1", str(error).partition("\n")[0])
        raise InputError(f"{origin}: not valid GML: {problem[:80]}{problem[80:][-80:]}") from None
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(f"{origin}: not valid GML: expected graph [ node [ id ... ] edge [ source ... ] ]") from None
    return draft_from_graph(graph, origin, speeds=source.speeds)


def _prepare(text: str, origin: str) -> str:
    """Check the limits, and rewrite what networkx would refuse or misread. Every line keeps its number."""
    opened: list[int] = []
    counts: Counter[str] = Counter()

    def rewrite(token: re.Match[str]) -> str:
        match token.lastgroup:
            case "string":
                return token[0].replace("\n", " ") + "\n" * token[0].count("\n")
            case "comment":
                return ""
            case "exponent":
                # networkx reads 1e+10 as 1, followed by a key named e.
                return token[0] + ".0"
            case "special":
                return token[0].upper()
            case "close":
                del opened[-1:]
                return token[0]
        opened.append(token.start())
        if len(opened) > MAX_NESTING:
            raise InputError(f"{origin}, line {line_at(text, token.start())}: {TOO_DEEP}")
        if token["key"] in _LIMITS:
            counts[token["key"]] += 1
            check_count(counts[token["key"]], *_LIMITS[token["key"]], origin)
        # The Zoo has parallel links in graphs that do not declare them.
        return token[0] + " multigraph 1 " if token["key"] == "graph" else token[0]

    prepared = _TOKEN.sub(rewrite, text)
    if opened:
        raise InputError(f"{origin}, line {line_at(text, opened[-1])}: this [ is never closed; is the file cut off?")
    return prepared
