"""The file that tells a controller how to reach its switches. docs/controller.md gives the format."""

import re
import ssl
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from p4replica.controller.core.config.wiring import HostPort, SwitchAccess, Tls, all_hosts, plugged_in
from p4replica.output import replacing
from p4replica.p4.program import constant
from p4replica.topologies.address_keys import ADDRESS_KEYS, mac_text, read_address_keys
from p4replica.topologies.addresses import DEFAULT_PREFIX_LENGTH, check_addresses
from p4replica.topologies.fields import Field, did_you_mean
from p4replica.topologies.model import Host, Network
from p4replica.topologies.structured import read_document

FORMAT_VERSION = 1
PROBED_PORTS = range(33)

_ADDRESS = re.compile(r"unix(-abstract)?:.+|\S+:\d{1,5}")


@dataclass(frozen=True)
class SwitchesFile:
    """What a switches file says: how to reach each switch, and the unit rate if it gives one."""

    switches: tuple[SwitchAccess, ...]
    unit_rate: float | None = None


def write_switches(path: Path, switches: Collection[SwitchAccess], unit_rate: float) -> None:
    """Write a file by which another controller can reach these switches."""

    def describe(switch: SwitchAccess) -> dict[str, Any]:
        hosts = [_host_document(host) for host in switch.hosts]
        where = {"address": switch.address, "device_id": switch.device_id}
        return {**where, "hosts": hosts, "ports": list(switch.ports), "ticker": switch.ticker}

    document = {"version": FORMAT_VERSION, "unit_rate": unit_rate, "switches": {s.name: describe(s) for s in switches}}
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)
    with replacing(path) as file:
        file.write(text.encode())


def _host_document(host: HostPort) -> dict[str, Any]:
    ip = str(host.ip) if host.prefix_length == DEFAULT_PREFIX_LENGTH else f"{host.ip}/{host.prefix_length}"
    document = {"port": host.port, "name": host.name, "ip": ip, "mac": mac_text(host.mac)}
    if host.gateway:
        document["gateway"] = str(host.gateway)
    if host.behind:
        document["behind"] = [str(prefix) for prefix in host.behind]
    return document


def read_switches(path: Path, network: Network) -> SwitchesFile:
    """Read and check a switches file.

    Hosts take the names, and unless the file says otherwise the addresses, that they have in `network`.
    """
    top = read_document(path).mapping(required=["switches"], optional=["version", "unit_rate"])
    if "version" in top and top["version"].whole(least=1) > FORMAT_VERSION:
        raise top["version"].error(f"this p4replica reads up to version {FORMAT_VERSION}; upgrade it")
    fields = top["switches"].named_entries()
    for name in network.switches:
        if name not in fields:
            hint = did_you_mean(name, set(fields) - set(network.switches)).replace("did you mean", "is it")
            raise top["switches"].error(f"the scenario's switch {name!r} is missing{hint}")
    switches = tuple(_switch(name, field, network, path.parent) for name, field in fields.items())
    _check_unique(switches, top["switches"])
    return SwitchesFile(switches, top["unit_rate"].positive() if "unit_rate" in top else None)


def _check_unique(switches: Collection[SwitchAccess], field: Field) -> None:
    hosts = all_hosts(switches)
    must_differ = {
        "address and device id": [f"{switch.address} {switch.device_id}" for switch in switches],
        "host name": [host.name for host in hosts],
        "host address": [str(host.ip) for host in hosts],
    }
    for what, values in must_differ.items():
        for index, value in enumerate(values):
            if value in values[:index]:
                raise field.error(f"the {what} {value!r} is given twice")
    check_addresses(hosts, field.place)


def _switch(name: str, field: Field, network: Network, folder: Path) -> SwitchAccess:
    keys = field.mapping(required=["address", "device_id", "hosts"], optional=["ports", "ticker", "tls"])
    if not _ADDRESS.fullmatch(keys["address"].text()):
        raise keys["address"].expected("HOST:PORT or unix:PATH")
    known = [(number, host) for number, host in enumerate(network.hosts, 1) if host.switch == name]
    hosts = tuple(_host(item, name, known, index) for index, item in enumerate(keys["hosts"].items()))
    host_ports = {host.port for host in hosts}
    if len(host_ports) < len(hosts):
        raise keys["hosts"].error("two hosts have the same port")
    ports = {_port(item) for item in keys["ports"].items()} if "ports" in keys else set(PROBED_PORTS) - host_ports
    if ports & host_ports:
        raise keys["ports"].error(f"port {min(ports & host_ports)} is a host's")
    return SwitchAccess(
        name,
        keys["address"].text(),
        keys["device_id"].whole(most=2**53),
        hosts,
        tuple(sorted(ports)),
        ticker="ticker" in keys and _flag(keys["ticker"]),
        tls=_tls(keys["tls"], folder) if "tls" in keys else None,
    )


def _port(field: Field) -> int:
    return field.whole(most=constant("FIRST_STATE_STEP") - 1)


def _flag(field: Field) -> bool:
    word = str(field.value).lower()
    if word not in ("true", "false", "yes", "no"):
        raise field.expected("true or false")
    return word in ("true", "yes")


def _host(field: Field, switch: str, known: list[tuple[int, Host]], index: int) -> HostPort:
    """Read the host at this index of a switch's list. `known` has the scenario's hosts there, with their numbers."""
    keys = field.mapping(required=["port"], optional=["name", *ADDRESS_KEYS]) if field.is_mapping else {"port": field}
    port = _port(keys["port"])
    name = keys["name"].name() if "name" in keys else None
    listed = read_address_keys(keys, any_mac=True)
    described = [(number, host) for number, host in known if host.name == name] or known[index : index + 1]
    if not described and not ("ip" in listed and "mac" in listed):
        raise field.error("the scenario has no such host, so give its `ip` and `mac`")
    number, host = described[0] if described else (0, Host(f"{switch} port {port}", switch))
    return plugged_in(replace(host, name=name or host.name), port, number, listed)


def _tls(field: Field, folder: Path) -> Tls:
    keys = field.mapping(optional=["ca", "cert", "key"])
    if ("cert" in keys) != ("key" in keys):
        raise field.error("`cert` and `key` go together")
    tls = Tls(**{key: folder / Path(value.text("a path")).expanduser() for key, value in keys.items()})
    # gRPC would report a bad file only as a failure to connect.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if tls.ca:
            context.load_verify_locations(tls.ca)
    except OSError as error:
        raise keys["ca"].error(f"cannot use {tls.ca}: {error.strerror}") from None
    try:
        if tls.cert:
            context.load_cert_chain(tls.cert, tls.key, password="")
    except OSError as error:
        raise keys["cert"].error(f"cannot use {tls.cert} with {tls.key}: {error.strerror}") from None
    return tls
