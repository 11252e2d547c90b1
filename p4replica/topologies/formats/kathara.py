"""The lab.conf of Kathará and Netkit: each device's interfaces, by the collision domain that they are on.

A host's addresses are in the file DEVICE.startup beside it, which is never run.
"""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft
from p4replica.topologies.fields import Field
from p4replica.topologies.formats.host_settings import from_commands, with_settings
from p4replica.topologies.formats.lab_roles import Device, Segment
from p4replica.topologies.formats.labs import draft_lab
from p4replica.topologies.formats.records import records
from p4replica.topologies.formats.source import Source
from p4replica.topologies.text import read_bytes

_SETTING = re.compile(r"""([\w.-]+)\[(\w+)\]\s*=\s*(?:"([^"]*)"\s*|'([^']*)'\s*|([^\s"'#][^"'#]*))(?:#.*)?""")
_OF_THE_LAB = re.compile(r"(LAB_\w+|machines)\s*=")

_Interfaces = dict[tuple[str, str], Field]
"""The collision domain of each interface, by its device and its number."""

log = logging.getLogger(__name__)


def read_kathara(source: Source) -> Draft:
    """Read the network of a lab."""
    images, interfaces, commands = _read_devices(source)
    domains: defaultdict[str, list[Field]] = defaultdict(list)
    for device, number in sorted(interfaces, key=lambda interface: float(interface[1])):
        domains[device].append(interfaces[device, number])
    devices = {
        name: Device(name, image, [*commands[name], *_startup_lines(source, name)], plugs=domains[name])
        for name, image in images.items()
    }
    draft, plugs = draft_lab(list(devices.values()), _segments(interfaces), source.origin)
    settings = {
        device: from_commands(devices[device].commands, f"eth{number}")
        for (device, number), domain in interfaces.items()
        if plugs.get(device) is domain
    }
    return with_settings(draft, settings)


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


def _read_devices(source: Source) -> tuple[dict[str, str], _Interfaces, Mapping[str, list[Field]]]:
    """Return each device's image, all interfaces, and each device's commands."""
    commands: defaultdict[str, list[Field]] = defaultdict(list)
    images: dict[str, str] = {}
    interfaces: _Interfaces = {}
    for record in records(source):
        if _OF_THE_LAB.match(record.line.value):
            continue
        device, key, value = _read_setting(record.line)
        images.setdefault(device, "")
        if key == "image":
            images[device] = value
        elif key in ("exec", "sysctl"):
            commands[device].append(Field(value, record.line.place))
        elif key.isdecimal():
            if (device, key) in interfaces:
                raise record.line.error(f"{device} has its interface {key} twice")
            # A MAC address may follow the domain, and in Netkit the addresses of a tap.
            interfaces[device, key] = Field(re.split("[/,]", value)[0], "domain", record.line)
            if mac := value.partition("/")[2]:
                commands[device].append(Field(f"ip link set dev eth{key} address {mac}", record.line.place))
    return images, interfaces, commands


def _read_setting(line: Field) -> tuple[str, str, str]:
    """Split a line of the form device[key]=value. The value may be in either kind of quotes."""
    setting = _SETTING.fullmatch(line.value)
    if not setting:
        raise line.expected("'device[0]=domain' or 'device[option]=value'")
    device = Field(setting[1], "device", line).name()
    value = setting[3] or setting[4] or setting[5] or ""
    return device, setting[2], value


def _segments(interfaces: _Interfaces) -> list[Segment]:
    """Return the collision domains, in the order of their first lines."""
    domains: dict[str, dict[str, Field]] = {}
    for (device, _), domain in interfaces.items():
        domains.setdefault(domain.name(), {}).setdefault(device, domain)
    return [Segment(members, name) for name, members in domains.items()]
