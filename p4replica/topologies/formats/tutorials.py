"""The topology.json of p4lang/tutorials. The commands of its hosts are searched for a gateway, and never run."""

import re
from collections.abc import Collection, Mapping

from p4replica.topologies.draft import Draft, in_order
from p4replica.topologies.fields import Field, did_you_mean, show
from p4replica.topologies.formats.host_settings import (
    Settings,
    commands_in,
    from_commands,
    from_options,
    with_settings,
)
from p4replica.topologies.formats.links import Links
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.written import read_names
from p4replica.topologies.limits import MAX_LINKS

_PORT = re.compile(r"-p[0-9]+$")


def read_tutorial(source: Source) -> Draft:
    """The network of a topology.json, with its hosts where the file puts them."""
    top = source.document.mapping(["hosts", "switches", "links"], others=True)
    switches = read_names(top["switches"])
    hosts = read_hosts(top["hosts"], switches)
    nodes = switches | hosts
    links = Links(source.origin, source.speeds, hosts)
    for item in top["links"].items(MAX_LINKS):
        a, b, *rest = item.row("[node, node], then perhaps a latency and a bandwidth", 2, 4)
        values = {key: field.value for key, field in zip(("latency", "bandwidth"), rest, strict=False)}
        # A latency of 0 only holds the place before a bandwidth.
        if str(values.get("latency")) in ("0", "0.0", "0ms"):
            del values["latency"]
        links.add(switch_or_host(a, nodes), switch_or_host(b, nodes), Field(values, item.place))
    return with_settings(links.draft(in_order(switches)), host_settings(top["hosts"]))


def host_settings(section: Field) -> dict[str, Settings]:
    """The addresses of each host, where the section gives its hosts options and is no mere list of names."""
    described = section.named_entries() if section.is_mapping else {}
    return {name: from_commands(commands_in(host, "commands")) | from_options(host) for name, host in described.items()}


def read_hosts(section: Field, switches: Mapping[str, None]) -> dict[str, None]:
    """The names of the hosts, none of which may be that of a switch."""
    hosts = read_names(section)
    for name in hosts:
        if name in switches:
            raise section.error(f"{show(name)} names both a host and a switch")
    return hosts


def switch_or_host(field: Field, nodes: Collection[str]) -> str:
    """The node at one end of a link, which may be written with its port, as in s1-p2."""
    end = field.name()
    name = end if end in nodes else _PORT.sub("", end)
    if name not in nodes:
        raise field.error(f"unknown switch or host {show(end)}{did_you_mean(name, nodes)}")
    return name
