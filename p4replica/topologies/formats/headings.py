"""What the heading of a column, or the name of an attribute, means. Links and traffic share this one vocabulary."""

import re
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from p4replica.topologies.units import TIME_UNITS


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


def _keyed(**words_by_key: str) -> dict[str, str]:
    return {word: key for key, words in words_by_key.items() for word in words.split()}


_SIDES = _keyed(
    src="src source from origin orig ingress sender s o u a 1",
    dst="dst dest destination to target sink egress receiver resp d t v b z 2",
)
# These name an end only where no word above does, since "start" may be a time and "client" a customer.
_LOOSE_SIDES = _keyed(
    src="start begin local near left first head parent upstream client",
    dst="end remote far right second tail child downstream server peer neighbor neighbour",
)
_DEVICES = _set("node switch router host device dev vertex system sys chassis equipment endpoint")
_FILLERS = _set("name label id index side termination")
_PLACES = _set("city site pop location")
_ADDRESSES = _set("ip addr address")
_PORTS = _set("port pt interface intf iface if")
_OF_PORTS = _set("number num no transport tcp udp")
_NOUNS = _DEVICES | _FILLERS | _PLACES | _ADDRESSES

_FLOW_KEYS = _keyed(
    demand="demand demands traffic rate volume load amount value weight bandwidth bw throughput size "
    "bps kbps mbps gbps pps bytes octets packets pkts",
    states="states state chain",
    start="start begin",
    stop="stop end",
    proto="proto protocol prot",
    time="time timestamp date datetime ts epoch year month week day hour minute slot timeslot interval period step "
    "timestep snapshot",
)
# The field names of nfdump, NetFlow, IPFIX, Zeek and Argus that are not made of the words above.
_EXPORTED = _keyed(
    src="sa idorigh",
    dst="da idresph",
    sport="sp idorigp",
    dport="dp idrespp dsport",
    proto="pr ipproto ipprotocol protocolidentifier",
    demand="byt ibyt inbytes doctets octetdeltacount octettotalcount origbytes sbytes totbytes totalbytes ipkt inpkts",
    reply="obyt outbytes respbytes dbytes",
)
_BYTES = re.compile("byt|octet", re.IGNORECASE)

_QUANTITIES = _keyed(
    capacity="capacity bandwidth bw speed datarate bitrate",
    delay="delay latency",
    weight="weight cost metric ospf igp",
)
_SHORT_FOR_CAPACITY = _set("cap rate kbps mbps gbps")
_OF_LINKS = _set("link edge data")
_UNIT_WORDS = _set("in per second seconds sec s bit bits kbit mbit gbit mb gb b bps kbps mbps gbps")
_DELAY_UNITS = {"seconds": "s", "milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
_DELAY_UNITS |= {unit: unit for unit in TIME_UNITS}
_SPEED_UNIT = re.compile(
    r"(?<![a-z])(?:([kmgt])(?:ilo|ega|iga|era)?)?(b)(?:ps|[/_]s|it|ytes?(?:[/_]| per )s)", re.IGNORECASE
)
_SPEED_PREFIX = re.compile(r"(?:^|[ _(\[](?!t))([kmgt])b?[)\]]?$", re.IGNORECASE)
_MEGABITS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}

_VOCABULARY = {*_SIDES, *_LOOSE_SIDES, *_NOUNS, *_PORTS, *_QUANTITIES, *_OF_LINKS, "time", "unit", "units"}
_IN_BRACKETS = re.compile(r"[(\[].*")
_LAYERS = re.compile(r"v4|(?<![a-z])l4", re.IGNORECASE)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_LONGEST_HEADING = 100


class Rank(IntEnum):
    """How surely a heading names the node at one end. Of two headings for one end, the lower rank wins."""

    NODE = 0
    ADDRESS = 1
    PLACE = 2
    LOOSE = 3
    LETTER = 4


class End(NamedTuple):
    """The meaning of a heading such as "Source Node" or "dst_port"."""

    side: str
    """`src` or `dst`."""
    rank: Rank
    is_port: bool


class Quantity(NamedTuple):
    """The meaning of a heading such as "bandwidth (Gbps)" or "delay_unit"."""

    key: str
    """`capacity`, `delay` or `weight`."""
    is_plain: bool
    """Whether nothing but a unit stands beside that word. "Used bandwidth" may be something else."""
    is_unit: bool
    """Whether the column holds the unit of another."""


@lru_cache(maxsize=1024)
def words_of(heading: str) -> tuple[str, ...]:
    """Split a heading into lower-case words, without a unit in brackets: "srcIPv4Addr" is src, ip and addr."""
    text = _LAYERS.sub("_", _IN_BRACKETS.sub("", heading[:_LONGEST_HEADING]))
    written = [word.lower() for word in _WORD.findall(text)]
    return tuple(part for word in written for part in _parts(word) or [word])


def _parts(word: str, most: int = 3) -> list[str]:
    """Split a word such as "srcport" into known ones, or return nothing."""
    if word in _VOCABULARY:
        return [word]
    for length in range(len(word) - 1, 0, -1) if most > 1 else ():
        if word[:length] in _VOCABULARY and (rest := _parts(word[length:], most - 1)):
            parts = [word[:length], *rest]
            long = [part for part in parts if len(part) > 1]
            # A letter joins only a noun, as in "sport" and "nodea".
            if long == parts or (len(long) == len(parts) - 1 and set(long) <= _NOUNS | _PORTS):
                return parts
    return []


def end_of(heading: str) -> End | None:
    """Tell which end of a link or a flow a heading names, if it names the node or the port of one."""
    words = words_of(heading)
    markers = [word for word in words if word in _SIDES] or [word for word in words if word in _LOOSE_SIDES]
    sides = {_SIDES.get(word) or _LOOSE_SIDES[word] for word in markers}
    # Beside a marker, as in "A end", the word "end" is none itself.
    rest = {word for word in words if word not in markers and word != "end"}
    is_port = bool(rest & _PORTS)
    known = _NOUNS | _PORTS | _OF_PORTS if is_port else _NOUNS
    if len(sides) != 1 or not rest <= known:
        return None
    # "1" and "s1" are names, and so are two markers such as "a_1".
    is_short = all(len(word) == 1 for word in words)
    if is_short and (len(words) > 1 or words[0].isdigit()):
        return None
    return End(sides.pop(), Rank.LETTER if is_short else _rank(markers, rest), is_port)


def _rank(markers: list[str], rest: set[str]) -> Rank:
    if rest & _PLACES:
        return Rank.PLACE
    if rest & _ADDRESSES:
        return Rank.ADDRESS
    return Rank.LOOSE if markers[0] in _LOOSE_SIDES and not rest else Rank.NODE


def heads_ports(heading: str) -> bool:
    """Whether a column holds ports or interfaces, of whichever end."""
    return not _PORTS.isdisjoint(words_of(heading))


def heads_nodes(heading: str) -> bool:
    """Whether a heading such as "Device name" names nodes, and neither end."""
    words = set(words_of(heading))
    return words <= _DEVICES | _FILLERS and bool(words & _DEVICES)


def heads_addresses(heading: str) -> bool:
    """Whether the heading of an end says that it is given by address."""
    return _squeezed(heading) in _EXPORTED or not _ADDRESSES.isdisjoint(words_of(heading))


def heads_bytes(heading: str) -> bool:
    """Whether the heading of a demand says that it is a count of bytes."""
    return _BYTES.search(heading) is not None and speed_unit_in(heading) is None


def column_of(heading: str) -> str | None:
    """The key of a flow that a heading stands for: "Source Node" is src, and "Traffic (Mbit/s)" is demand.

    Besides the keys of a flow, there are `time` for the moment of a row and `reply` for the bytes that came back.
    """
    if exported := _EXPORTED.get(_squeezed(heading)):
        return exported
    words = [word for word in words_of(heading) if word not in _FILLERS]
    key = _FLOW_KEYS.get(words[0]) if words else None
    units = _UNIT_WORDS.union(_DELAY_UNITS) if key in ("time", "start", "stop") else _UNIT_WORDS
    if key and all(word in units or _FLOW_KEYS.get(word) in (key, "time") for word in words[1:]):
        return key
    end = end_of(heading)
    if end and end.is_port:
        return "sport" if end.side == "src" else "dport"
    return end.side if end else None


def _squeezed(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


@lru_cache(maxsize=1024)
def quantity_of(heading: str) -> Quantity | None:
    """Tell whether a heading names a link's speed, delay or weight. A bare "unit" is that of the speed."""
    words = [word for word in words_of(heading) if word not in _OF_LINKS]
    if words[:2] == ["band", "width"]:
        words[:2] = ["bandwidth"]
    is_unit = bool(words) and words[-1] in ("unit", "units")
    if is_unit:
        words = words[:-1] or ["capacity"]
    if words and words[0] in _SHORT_FOR_CAPACITY:
        words[0] = "capacity"
    key = next((key for known, key in _QUANTITIES.items() if _has_word(words, known)), None)
    if key is None:
        return None
    is_plain = all(_QUANTITIES.get(word) == key or word in _UNIT_WORDS or word in _DELAY_UNITS for word in words)
    return Quantity(key, is_plain, is_unit)


def _has_word(words: list[str], known: str) -> bool:
    """A long word may be glued to an unknown one, as in "maxbandwidth". So may a short one that ends it."""
    return any(known in word if len(known) > 3 else word.endswith(known) for word in words)


@lru_cache(maxsize=1024)
def speed_unit_in(heading: str) -> float | None:
    """Return the unit that a text such as "bw (Gbps)" or "MB/s" names, in Mbit/s."""
    spaced = re.sub(r"(?<=[a-z])(?=[KMGT]b)", " ", heading)
    unit = _SPEED_UNIT.search(spaced)
    if not unit:
        return None
    # In a heading that is all capitals, MBPS means bits.
    is_bytes = "byte" in unit[0].lower() or (unit[2] == "B" and unit[0].endswith(("/s", "ps", "_s")))
    return _MEGABITS[(unit[1] or "").lower()] * (8 if is_bytes else 1)


@lru_cache(maxsize=1024)
def link_speed_unit_in(text: str) -> float | None:
    """As `speed_unit_in`, but for a link a prefix is enough, as in "speed (G)" or the Topology Zoo's "M"."""
    prefix = _SPEED_PREFIX.search(text.strip())
    return speed_unit_in(text) or (_MEGABITS[prefix[1].lower()] if prefix else None)


@lru_cache(maxsize=1024)
def figure_measured_in(unit: str) -> str | None:
    """Tell whether a text is nothing but a unit of `capacity`, such as "Gb/s" or "G", or one of `delay`."""
    if unit.lower() in _DELAY_UNITS:
        return "delay"
    return "capacity" if _SPEED_UNIT.match(unit) or _SPEED_PREFIX.match(unit) else None


@lru_cache(maxsize=1024)
def delay_unit_in(heading: str) -> str | None:
    """Return the unit of time that a text such as "delay (us)" names."""
    words = [*re.findall(r"[^\W\d_]+", heading.lower()), *words_of(heading)]
    return next((_DELAY_UNITS[word] for word in words if word in _DELAY_UNITS), None)
