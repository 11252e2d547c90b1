"""The topology.json of p4lang/tutorials. Only names and links are read: its commands and addresses are never used."""

import logging
import re
from collections.abc import Collection

from p4replica.topologies.draft import Draft, in_order
from p4replica.topologies.fields import Field, did_you_mean, show, show_some
from p4replica.topologies.formats.written import read_capacity, read_names
from p4replica.topologies.limits import MAX_LINKS
from p4replica.topologies.model import Host, Link

_PORT = re.compile(r"-p[0-9]+$")


def read_tutorial(root: Field, speeds: bool) -> Draft:
    """The network of a topology.json, with its hosts where the file puts them."""
    top = root.mapping(["hosts", "switches", "links"], others=True)
    switches, hosts = read_names(top["switches"]), read_names(top["hosts"])
    for name in hosts:
        if name in switches:
            raise top["hosts"].error(f"{show(name)} names both a host and a switch")
    nodes = switches | hosts
    links = []
    homes: dict[str, str] = {}
    for item in top["links"].items(MAX_LINKS):
        row = item.row("[node, node], then perhaps a latency and a bandwidth", 2, 4)
        a, b = _node(row[0], nodes), _node(row[1], nodes)
        if a in switches and b in switches:
            links.append(Link(a, b, read_capacity(*row[3:]) if speeds else None))
            continue
        host, switch = (a, b) if a in hosts else (b, a)
        if switch in hosts:
            raise item.error(f"the link joins two hosts, {show(a)} and {show(b)}; a host hangs on a switch")
        if homes.setdefault(host, switch) != switch:
            logging.getLogger(__name__).warning(
                "%s: a host has one link, so %s stays on %s and is not linked to %s",
                item.place,
                host,
                homes[host],
                switch,
            )
    if loose := [host for host in hosts if host not in homes]:
        logging.getLogger(__name__).warning("%s: leaving out hosts without a link: %s", root.place, show_some(loose))
    return Draft(in_order(switches), links, [Host(host, homes[host]) for host in in_order(hosts) if host in homes])


def _node(field: Field, nodes: Collection[str]) -> str:
    end = field.name()
    name = end if end in nodes else _PORT.sub("", end)
    if name not in nodes:
        raise field.error(f"unknown switch or host {show(end)}{did_you_mean(name, nodes)}")
    return name
