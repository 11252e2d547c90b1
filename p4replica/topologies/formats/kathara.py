"""The lab.conf of Kathará and Netkit: each device's interfaces, by the collision domain that they are on.

A host's addresses are in the file DEVICE.startup beside it, which is never run.
"""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft
from p4replica.topologies.fields import Field, show_some
from p4replica.topologies.formats.host_settings import from_commands, with_settings
from p4replica.topologies.formats.labs import draft_lab, hosts_among, is_plain
from p4replica.topologies.formats.records import records
from p4replica.topologies.formats.source import Source
from p4replica.topologies.text import read_bytes

_SETTING = re.compile(r"""([\w.-]+)\[(\w+)\]\s*=\s*(?:"([^"]*)"\s*|'([^']*)'\s*|([^\s"'#][^"'#]*))(?:#.*)?""")
_OF_THE_LAB = re.compile(r"(LAB_\w+|machines)\s*=")

_Interfaces = dict[tuple[str, str], Field]
"""The collision domain of each interface, by its device and its number."""

log = logging.getLogger(__name__)


def read_kathara(source: Source) -> Draft:
    """Read the network of a lab. A domain that is neither a cable nor one switch's hosts becomes a switch itself."""
    plain, interfaces, commands = _read_devices(source)
    hosts = hosts_among(plain, (device for device, _ in interfaces))
    cables = []
    hubs: dict[str, None] = {}
    for domain, members in _shared_domains(interfaces).items():
        centre = _central_switch(members, hosts)
        if centre is None:
            centre = _unused_name(domain, plain, hubs)
            hubs[Field(centre, source.origin).name()] = None
        cables += [(centre, device, place) for device, place in members.items() if device != centre]
    if hubs:
        log.warning("%s: making a switch of each shared collision domain: %s", source.origin, show_some(hubs))
    settings = {
        device: from_commands([*commands[device], *_startup_lines(source, device)], f"eth{number}")
        for device, number in interfaces
        if device in hosts
    }
    return with_settings(draft_lab([*plain, *hubs], hosts, cables, source.origin), settings)


def _startup_lines(source: Source, device: str) -> list[Field]:
    path = Path(source.origin).with_name(f"{device}.startup")
    if not os.path.isfile(path):
        return []
    try:
        data = read_bytes(path)
        return [record.line for record in records(Source(str(path), data))] if data.strip() else []
    except InputError as error:
        log.warning("%s; so it gives %s no addresses", error, device)
        return []


def _read_devices(source: Source) -> tuple[dict[str, bool], _Interfaces, Mapping[str, list[Field]]]:
    """Return whether each device runs a plain image, as a host would, all interfaces, and each device's commands."""
    commands: defaultdict[str, list[Field]] = defaultdict(list)
    plain: dict[str, bool] = {}
    interfaces: _Interfaces = {}
    for record in records(source):
        if _OF_THE_LAB.match(record.line.value):
            continue
        device, key, value = _read_setting(record.line)
        plain.setdefault(device, True)
        if key == "image":
            plain[device] = is_plain(value)
        elif key == "exec":
            commands[device].append(Field(value, record.line.place))
        elif key.isdecimal():
            if (device, key) in interfaces:
                raise record.line.error(f"{device} has its interface {key} twice")
            # A MAC address may follow the domain, and in Netkit the addresses of a tap.
            interfaces[device, key] = Field(re.split("[/,]", value)[0], "domain", record.line)
            if mac := value.partition("/")[2]:
                commands[device].append(Field(f"ip link set dev eth{key} address {mac}", record.line.place))
    return plain, interfaces, commands


def _read_setting(line: Field) -> tuple[str, str, str]:
    """Split a line of the form device[key]=value. The value may be in either kind of quotes."""
    setting = _SETTING.fullmatch(line.value)
    if not setting:
        raise line.expected("'device[0]=domain' or 'device[option]=value'")
    device = Field(setting[1], "device", line).name()
    value = setting[3] or setting[4] or setting[5] or ""
    return device, setting[2], value


def _shared_domains(interfaces: _Interfaces) -> dict[str, dict[str, Field]]:
    """Return the devices on each domain that has more than one, each with the place in the file that puts it there."""
    domains: dict[str, dict[str, Field]] = {}
    for (device, _), domain in interfaces.items():
        domains.setdefault(domain.name(), {})[device] = domain
    return {name: members for name, members in domains.items() if len(members) > 1}


def _central_switch(members: Collection[str], hosts: Collection[str]) -> str | None:
    """Return the switch to which a domain's other members are cabled, or None if the domain needs one of its own."""
    switches = [device for device in members if device not in hosts]
    is_cable = len(switches) == len(members) == 2
    return switches[0] if len(switches) == 1 or is_cable else None


def _unused_name(name: str, devices: Collection[str], hubs: Collection[str]) -> str:
    while name in devices or name in hubs:
        name += "_"
    return name
