"""Which packets a flow consists of: its `proto`, `sport`, `dport` and `pattern`."""

from collections.abc import Mapping
from typing import Any

from p4replica.policy.statements import PROTOCOLS
from p4replica.topologies.fields import Field
from p4replica.topologies.model import Flow

SERVICE_KEYS = ("proto", "sport", "dport", "pattern")
SCAN, SYN_FLOOD = "scan", "syn-flood"
TCP, UDP = PROTOCOLS["tcp"], PROTOCOLS["udp"]

_VARIED = {SCAN: "dport", SYN_FLOOD: "sport"}


def read_service(entry: Mapping[str, Field]) -> dict[str, Any]:
    """As arguments of a Flow."""
    given = {key: entry[key] for key in SERVICE_KEYS if key in entry and not entry[key].is_null}
    values: dict[str, Any] = {key: given[key].whole(most=65535) for key in ("sport", "dport") if key in given}
    if "proto" in given:
        word = given["proto"].text("a protocol").lower()
        if word[0].isalpha() and word not in PROTOCOLS:
            raise given["proto"].expected(f"{', '.join(PROTOCOLS)} or a protocol's number")
        values["proto"] = PROTOCOLS.get(word) or given["proto"].whole(least=1, most=254)
    if "pattern" in given:
        pattern = values["pattern"] = given["pattern"].choice(_VARIED, "pattern")
        if values.setdefault("proto", TCP) not in ((TCP, UDP) if pattern == SCAN else (TCP,)):
            raise given["proto"].expected(f"{'tcp or udp' if pattern == SCAN else 'tcp'} for a {pattern}")
        if _VARIED[pattern] in given:
            raise given[_VARIED[pattern]].error(f"a {pattern} changes this port with every packet; leave it out")
    if values.get("proto", TCP) not in (TCP, UDP) and (port := given.get("dport") or given.get("sport")):
        raise port.error("only tcp and udp have ports")
    return values


def service_document(flow: Flow) -> dict[str, Any]:
    """What `read_service` would read, less what is unset."""
    names = {number: name for name, number in PROTOCOLS.items()}
    document: dict[str, Any] = {**flow.service, **({"pattern": flow.pattern} if flow.pattern else {})}
    return document | ({"proto": names[flow.proto]} if flow.proto in names else {})


def has_spare_port(flow: Flow) -> bool:
    """Whether its packets can be told from those of a twin between the same hosts."""
    return flow.proto in (None, TCP, UDP) and (flow.sport is None or (flow.dport is None and flow.pattern != SCAN))
