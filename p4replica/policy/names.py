"""What the names and constants of a policy stand for."""

import ast
import difflib
import keyword
import re
import unicodedata
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Network

from p4replica.policy.statements import CALLS, PROTOCOLS, RARE_FIELDS, WIDTHS, Ranges, merged

_RESERVED = {*WIDTHS, *PROTOCOLS, "drop", "alarm"} - {*RARE_FIELDS}
"""No group or state may have these names. The list must not grow, or scenarios that users have would be refused."""

_ADDRESS = re.compile(r"[0-9]+(\.[0-9]*)+(/.*)?")


def nearest(word: str, known: Iterable[str]) -> str:
    """Suggest the known word that is most like a misspelled one, or return "" if none is close."""
    near = difflib.get_close_matches(word[:100], list(known), n=1)
    return f"did you mean {near[0]}?" if near else ""


def as_python_reads(name: str) -> str:
    """Spell a name as Python's parser does, which turns look-alike Unicode letters into their plain forms."""
    return unicodedata.normalize("NFKC", name)


def is_free_word(name: str) -> bool:
    """Whether a group or a state may have this name: it must be an identifier that the language does not use."""
    return name.isidentifier() and not keyword.iskeyword(name) and as_python_reads(name) not in _RESERVED


def addresses_of(text: str, hosts: Mapping[str, int]) -> tuple[int, int] | None:
    """Return the first and last address of a host, an address or a prefix, or None if the text is none of these.

    Raises ValueError for an address or a prefix that is miswritten.
    """
    if text in hosts:
        return hosts[text], hosts[text]
    if not _ADDRESS.fullmatch(text):
        return None
    try:
        network = IPv4Network(text, strict=False)
    except ValueError:
        raise ValueError(f"{text!r} is no IPv4 address or prefix; those are like 10.0.0.1 and 10.0.0.8/30") from None
    if str(network.network_address) != text.partition("/")[0]:
        raise ValueError(f"{text!r} has bits set beyond its prefix; write {network}")
    return int(network.network_address), int(network.broadcast_address)


@dataclass(frozen=True)
class Names:
    """The hosts, groups and states that a policy can name, each under the spelling that Python's parser gives it."""

    hosts: Mapping[str, int]
    groups: Mapping[str, Ranges]
    states: Mapping[str, tuple[str, str]]
    """Each state's name as the scenario spells it, and its kind."""

    @classmethod
    def of(
        cls,
        hosts: Iterable[tuple[str, int]],
        groups: Iterable[tuple[str, Iterable[str]]],
        states: Iterable[tuple[str, str]],
    ) -> "Names":
        """Build the names from hosts with their addresses, groups with their members, and states with their kinds."""
        known = dict(hosts)
        return cls(
            hosts={as_python_reads(name): address for name, address in known.items()} | known,
            groups={as_python_reads(name): _addresses_of_group(members, known) for name, members in groups},
            states={as_python_reads(name): (name, kind) for name, kind in states},
        )

    def field_in(self, node: ast.expr) -> str | None:
        """Return the field that a node names, if it names one."""
        return node.id if isinstance(node, ast.Name) and node.id in WIDTHS else None

    def is_address(self, node: ast.expr) -> bool:
        """Whether a node names a host or a group, also one that is named like one of the RARE_FIELDS."""
        if not isinstance(node, ast.Name) or (node.id in WIDTHS and node.id not in RARE_FIELDS):
            return False
        return node.id in self.hosts or node.id in self.groups

    def meaning_of(self, word: str) -> str | None:
        """Say what a word stands for, such as "a host", or return None if it is free."""
        meanings: dict[str, Container[str]] = {
            "a field": WIDTHS,
            "a protocol": PROTOCOLS,
            "a state": self.states,
            "a group": self.groups,
            "a host": self.hosts,
            "a word of the language": (*CALLS, "range"),
        }
        return next((meaning for meaning, words in meanings.items() if word in words), None)


def _addresses_of_group(members: Iterable[str], hosts: Mapping[str, int]) -> Ranges:
    ranges = (addresses_of(member, hosts) for member in members)
    return merged(filter(None, ranges), 2**32 - 1)
