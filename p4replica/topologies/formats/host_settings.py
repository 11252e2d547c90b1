"""The addresses that other programs' files give a host, as settings or in the commands that it would run.

Commands are only searched for addresses, and never run.
"""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from p4replica.topologies.address_keys import read_address_keys
from p4replica.topologies.draft import Draft
from p4replica.topologies.fields import Field, show

Settings = dict[str, Field]
"""What a file says of one host, unchecked, by the keys of a scenario file."""

SPELLINGS = {
    "ip": "ip",
    "ipv4": "ip",
    "mac": "mac",
    "gateway": "gateway",
    "gw": "gateway",
    "defaultroute": "gateway",
    "behind": "behind",
}
"""Our key for each that other programs use, in lower case."""

_LEFT_TO_THE_PROGRAM = ("", "auto", "dhcp", "none")

_ADDRESS = r"\d+\.\d+\.\d+\.\d+"
_VIA = re.compile(rf"\bvia\s+({_ADDRESS})")
_COMMAND_ENDS = re.compile(r"[;\n]|&&")
_IP = r"\bip\s+(?:-4\s+)?"
# A shell variable may stand for a part of an address, and then the rest is none.
_WHOLE_ADDRESS = rf"(?<![\w.:])(?<!netmask )(?<!broadcast )({_ADDRESS}(?:/[\d.]+)?)(?![\w./$])"
_COMMANDS = {
    "ip": re.compile(rf"(?:{_IP}a\w*\s+(?:a|add|replace)\s.*?|\bifconfig\s.*?){_WHOLE_ADDRESS}"),
    "mac": re.compile(rf"(?:{_IP}l\w*\s+set\s.*\baddr\w*|\bifconfig\s.*\bhw\s+ether)\s+([0-9a-fA-F:]{{17}})"),
    "gateway": re.compile(rf"(?:{_IP}r\w*|\broute)\s+(?:a|add|replace|change)\s.*\b(?:via|gw)\s+{_WHOLE_ADDRESS}"),
}
_NETMASK = re.compile(rf"\bnetmask\s+({_ADDRESS})")
_DEFAULT_ROUTE = re.compile(r"\bdefault\b|\s0\.0\.0\.0\b")
_INTERFACE = re.compile(r"\b(?:dev|ifconfig|set(?!\s+dev\b))\s+([\w.:-]+)")
_LONGEST_COMMAND = 500

log = logging.getLogger(__name__)


def from_options(options: Field) -> Settings:
    """Find the addresses among a host's options. What it leaves to its program, or gives for IPv6, is passed over."""
    settings = {}
    for key, field in options.entries().items() if options.is_mapping else ():
        ours = SPELLINGS.get(key.lower())
        text = field.value.strip() if isinstance(field.value, str) else None
        if ours is None or field.is_null or (text is not None and text.lower() in _LEFT_TO_THE_PROGRAM):
            continue
        if text and ours != "mac" and ":" in text:
            log.warning("%s: leaving out %s, since hosts have only IPv4", field.place, show(text))
        elif text and ours == "behind":
            settings[ours] = Field(text.replace(",", " ").split(), field.place)
        elif text and key.lower() == "defaultroute":
            settings |= _default_route(text, field)
        else:
            settings[ours] = field
    return settings


def _default_route(text: str, field: Field) -> Settings:
    """Mininet takes the words of `ip route`, which may name an interface alone. MiniEdit takes a bare address."""
    via = _VIA.search(text if "via" in text else f"via {text}")
    return {"gateway": Field(via[1], field.place)} if via else {}


def from_link_options(options: Field, end: int) -> Settings:
    """Find the addresses that a link's options give its end 1 or 2, under the names that Mininet has for them."""
    entries = options.entries() if options.is_mapping else {}
    keys = {"ip": f"ip{end}", "mac": f"addr{end}"}
    own = Field({ours: entries[key].value for ours, key in keys.items() if key in entries}, options.place)
    return from_options(own) | (from_options(entries[f"params{end}"]) if f"params{end}" in entries else {})


def from_commands(scripts: Iterable[Field], interface: str | None = None) -> Settings:
    """Find the first address, MAC address and gateway that `ip`, `ifconfig` or `route` would give an interface.

    Without an `interface`, any but the loopback counts.
    """
    settings: Settings = {}
    for script in scripts:
        for written in _COMMAND_ENDS.split(script.value) if isinstance(script.value, str) else ():
            command = written[:_LONGEST_COMMAND].partition("#")[0]
            named = _INTERFACE.search(command)
            if not named or named[1] == interface or (interface is None and named[1] != "lo"):
                settings = {key: Field(value, script.place) for key, value in _set_by(command).items()} | settings
    return settings


def _set_by(command: str) -> dict[str, str]:
    values = {key: found[1] for key, pattern in _COMMANDS.items() if (found := pattern.search(command))}
    if not _DEFAULT_ROUTE.search(command):
        values.pop("gateway", None)
    if values.get("ip") == "0.0.0.0":
        del values["ip"]
    if "ip" in values and "/" not in values["ip"] and (netmask := _NETMASK.search(command)):
        values["ip"] += f"/{netmask[1]}"
    return values


def commands_in(options: Field, key: str) -> list[Field]:
    """The commands under one key of a host's options, which holds a list of them or a single one."""
    section = options.entries().get(key) if options.is_mapping else None
    if section is None:
        return []
    return list(section.items()) if section.is_list else [section]


def with_settings(draft: Draft, settings: Mapping[str, Settings]) -> Draft:
    """Give the draft's hosts their addresses, which are checked here. `settings` go by the hosts' names."""
    hosts = []
    for host in draft.hosts or ():
        given = dict(settings.get(host.name, {}))
        # A host that is its own gateway asks by ARP for every address, and needs none.
        if "ip" in given and "gateway" in given and given["gateway"].value == str(given["ip"].value).partition("/")[0]:
            del given["gateway"]
        hosts.append(replace(host, **read_address_keys(given)))
    return replace(draft, hosts=hosts) if hosts else draft
