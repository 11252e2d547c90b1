"""What the names and constants of a policy stand for."""

import keyword
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Network

from p4replica.policy.statements import PROTOCOLS, WIDTHS, Ranges, merged

_RESERVED = (*WIDTHS, *PROTOCOLS, "drop", "alarm")

_ADDRESS = re.compile(r"[0-9]+(\.[0-9]*)+(/.*)?")


def as_python_reads(name: str) -> str:
    return unicodedata.normalize("NFKC", name)


def is_free_word(name: str) -> bool:
    """Whether a policy can call a group or a state so."""
    return name.isidentifier() and not keyword.iskeyword(name) and as_python_reads(name) not in _RESERVED


def addresses_of(text: str, hosts: Mapping[str, int]) -> tuple[int, int] | None:
    """The first and last address of a host, an address or a prefix. Raises ValueError for one that is miswritten."""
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
    """Each by the spelling that Python's parser gives it."""

    hosts: Mapping[str, int]
    groups: Mapping[str, Ranges]
    states: Mapping[str, tuple[str, str]]
    """A state's own spelling, and its kind."""

    @classmethod
    def of(
        cls,
        hosts: Iterable[tuple[str, int]],
        groups: Iterable[tuple[str, Iterable[str]]],
        states: Iterable[tuple[str, str]],
    ) -> "Names":
        known = dict(hosts)
        return cls(
            {as_python_reads(name): address for name, address in known.items()} | known,
            {
                as_python_reads(name): merged(
                    filter(None, (addresses_of(member, known) for member in members)), 2**32 - 1
                )
                for name, members in groups
            },
            {as_python_reads(name): (name, kind) for name, kind in states},
        )
