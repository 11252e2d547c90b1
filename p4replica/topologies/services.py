"""Which packets a flow consists of: its `proto`, `sport`, `dport` and `pattern`."""

from collections.abc import Mapping
from typing import Any

from p4replica.policy.statements import PROTOCOLS
from p4replica.topologies.fields import Field
from p4replica.topologies.model import Flow

SERVICE_KEYS = ("proto", "sport", "dport", "pattern")
SCAN, SYN_FLOOD = "scan", "syn-flood"
TCP, UDP, ICMP = PROTOCOLS["tcp"], PROTOCOLS["udp"], PROTOCOLS["icmp"]

_VARIED = {SCAN: "dport", SYN_FLOOD: "sport"}


def read_service(entry: Mapping[str, Field]) -> dict[str, Any]:
    """Check those of SERVICE_KEYS that a flow's entry has, and return them as keyword arguments of a Flow."""
    given = {key: entry[key] for key in SERVICE_KEYS if key in entry and not entry[key].is_null}
    values: dict[str, Any] = _read_ports(given)
    if "proto" in given:
        values["proto"] = _read_protocol(given["proto"])
    if "pattern" in given:
        values["pattern"] = given["pattern"].choice(_VARIED, "pattern")
        values.setdefault("proto", TCP)
        _check_pattern(values["pattern"], values["proto"], given)
    port = given.get("dport") or given.get("sport")
    if port and values.get("proto", TCP) not in (TCP, UDP):
        raise port.error("only tcp and udp have ports")
    return values


def _read_ports(given: Mapping[str, Field]) -> dict[str, int]:
    return {key: given[key].whole(most=65535) for key in ("sport", "dport") if key in given}


def _read_protocol(field: Field) -> int:
    word = field.text("a protocol").lower()
    if word[0].isalpha() and word not in PROTOCOLS:
        raise field.expected(f"{', '.join(PROTOCOLS)} or a protocol's number")
    return PROTOCOLS.get(word) or field.whole(least=1, most=254)


def _check_pattern(pattern: str, protocol: int, given: Mapping[str, Field]) -> None:
    """Refuse a protocol that the pattern cannot use, and a fixed value for the port that it varies."""
    usable = ("tcp", "udp") if pattern == SCAN else ("tcp",)
    if protocol not in [PROTOCOLS[name] for name in usable]:
        raise given["proto"].expected(f"{' or '.join(usable)} for a {pattern}")
    if _VARIED[pattern] in given:
        raise given[_VARIED[pattern]].error(f"a {pattern} changes this port with every packet; leave it out")


def service_document(flow: Flow) -> dict[str, Any]:
    """Write a flow's protocol, ports and pattern as `read_service` reads them, leaving out those that are not set."""
    names = {number: name for name, number in PROTOCOLS.items()}
    document: dict[str, Any] = {**flow.service, **({"pattern": flow.pattern} if flow.pattern else {})}
    return document | ({"proto": names[flow.proto]} if flow.proto in names else {})


def has_spare_port(flow: Flow) -> bool:
    """Whether a flow leaves a port open, by which its packets can be told from a like flow's between the same hosts."""
    return flow.proto in (None, TCP, UDP) and (flow.sport is None or (flow.dport is None and flow.pattern != SCAN))
