"""The lab.conf of Kathará and Netkit: each device's interfaces, by the collision domain that they are on."""

import logging
import re

from p4replica.topologies.draft import Draft
from p4replica.topologies.fields import Field, show_some
from p4replica.topologies.formats.labs import draft_lab, hosts_among, is_plain
from p4replica.topologies.formats.records import records
from p4replica.topologies.formats.source import Source

_SETTING = re.compile(r"""([\w.-]+)\[(\w+)\]\s*=\s*(?:"([^"]*)"\s*|'([^']*)'\s*|([^\s"'#][^"'#]*))(?:#.*)?""")
_OF_THE_LAB = re.compile(r"(LAB_\w+|machines)\s*=")


def read_kathara(source: Source) -> Draft:
    """The network of a lab. A domain that is neither a cable nor one switch's hosts becomes a switch itself."""
    plain: dict[str, bool] = {}
    interfaces: dict[tuple[str, str], Field] = {}
    for record in records(source):
        if _OF_THE_LAB.match(record.line.value):
            continue
        if not (setting := _SETTING.fullmatch(record.line.value)):
            raise record.line.expected("'device[0]=domain' or 'device[option]=value'")
        device, key = Field(setting[1], "device", record.line).name(), setting[2]
        value = setting[3] or setting[4] or setting[5] or ""
        plain.setdefault(device, True)
        if key == "image":
            plain[device] = is_plain(value)
        elif key.isdecimal():
            # A MAC address may follow the domain, and in Netkit the addresses of a tap.
            domain = Field(re.split("[/,]", value)[0], "domain", record.line)
            if interfaces.setdefault((device, key), domain) is not domain:
                raise record.line.error(f"{device} has its interface {key} twice")
    hosts = hosts_among(plain, (device for device, _ in interfaces))
    domains: dict[str, dict[str, Field]] = {}
    for (device, _), domain in interfaces.items():
        domains.setdefault(domain.name(), {})[device] = domain

    cables = []
    hubs: dict[str, None] = {}
    for name, members in domains.items():
        switches = [device for device in members if device not in hosts]
        if len(members) == 1:
            continue
        if len(switches) == 1 or len(switches) == len(members) == 2:
            centre = switches[0]
        else:
            centre = name
            while centre in plain or centre in hubs:
                centre += "_"
            hubs[Field(centre, source.origin).name()] = None
        cables += [(centre, device, place) for device, place in members.items() if device != centre]
    if hubs:
        logging.getLogger(__name__).warning(
            "%s: making a switch of each shared collision domain: %s", source.origin, show_some(hubs)
        )
    return draft_lab([*plain, *hubs], hosts, cables, source.origin)
