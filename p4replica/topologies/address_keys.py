"""How a host's `ip`, `mac`, `gateway` and `behind` are written, in a scenario and in every other file."""

import re
from collections.abc import Mapping
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from typing import Any

from p4replica.topologies.addresses import DEFAULT_PREFIX_LENGTH
from p4replica.topologies.fields import Field
from p4replica.topologies.limits import MAX_PREFIXES
from p4replica.topologies.model import Host

ADDRESS_KEYS = ("ip", "mac", "gateway", "behind")

_MAC = re.compile(r"[0-9a-f]{2}([:-][0-9a-f]{2}){5}", re.IGNORECASE)
_GROUP_BIT = 1 << 40
_NOT_FOR_HOSTS = {
    IPv4Network("0.0.0.0/8"): "stands for no host",
    IPv4Network("127.0.0.0/8"): "is a loopback address",
    IPv4Network("224.0.0.0/4"): "is a multicast address",
    IPv4Network("255.255.255.255/32"): "is the broadcast address",
}


def read_address_keys(keys: Mapping[str, Field], *, any_mac: bool = False) -> dict[str, Any]:
    """Read those of ADDRESS_KEYS that are among `keys`, as fields of a Host.

    `any_mac` also lets a MAC address pass that frames can be sent to, and that no interface can have.
    """
    read_mac = _read_mac if any_mac else _read_own_mac
    readers = {"ip": _read_ip, "mac": read_mac, "gateway": read_address, "behind": _read_behind}
    return {key: read(keys[key]) for key, read in readers.items() if _is_given(keys.get(key))}


def address_keys_of(host: Host) -> dict[str, Any]:
    """Return those of ADDRESS_KEYS that a host has, as a file would write them."""
    values = {
        "ip": host.ip and str(host.ip),
        "mac": host.mac and mac_text(host.mac),
        "gateway": host.gateway and str(host.gateway),
        "behind": [str(prefix) for prefix in host.behind],
    }
    return {key: value for key, value in values.items() if value}


def mac_text(mac: int) -> str:
    """A MAC address in the usual form, such as 00:00:00:00:00:01."""
    return mac.to_bytes(6, "big").hex(":")


def read_address(field: Field) -> IPv4Address:
    """Read a bare address that a host could have."""
    form = "an IPv4 address such as 192.168.1.1"
    try:
        address = IPv4Address(field.text(form))
    except ValueError:
        raise field.expected(form) from None
    _check_unicast(address, field)
    return address


def _is_given(field: Field | None) -> bool:
    return field is not None and not field.is_null


def _read_ip(field: Field) -> IPv4Interface:
    form = "an IPv4 address such as 192.168.1.10/24"
    text = field.text(form)
    try:
        ip = IPv4Interface(text if "/" in text else f"{text}/{DEFAULT_PREFIX_LENGTH}")
    except ValueError:
        raise field.expected(form) from None
    _check_unicast(ip.ip, field)
    subnet = ip.network
    if subnet.prefixlen < 31 and ip.ip == subnet.broadcast_address:
        raise field.error(f"{ip.ip} is the broadcast address of {subnet}, so no host can have it")
    return ip


def _check_unicast(address: IPv4Address, field: Field) -> None:
    for block, reason in _NOT_FOR_HOSTS.items():
        if address in block:
            raise field.error(f"{address} {reason}, so no host can have it")


def _read_mac(field: Field) -> int:
    form = "a MAC address such as 08:00:00:00:01:11"
    text = field.text(form)
    if not _MAC.fullmatch(text):
        raise field.expected(form)
    return int(re.sub("[:-]", "", text), 16)


def _read_own_mac(field: Field) -> int:
    mac = _read_mac(field)
    if not mac or mac & _GROUP_BIT:
        raise field.error(f"no host can have {mac_text(mac)}; its first byte must be even, and not all may be 0")
    return mac


def _read_behind(field: Field) -> tuple[IPv4Network, ...]:
    items = field.items(MAX_PREFIXES) if field.is_list else [field]
    return tuple(dict.fromkeys(map(_read_prefix, items)))


def _read_prefix(field: Field) -> IPv4Network:
    form = "an IPv4 prefix such as 172.16.0.0/12"
    try:
        written = IPv4Interface(field.text(form))
    except ValueError:
        raise field.expected(form) from None
    if written.ip != written.network.network_address:
        raise field.error(f"{written} has bits set beyond its prefix; write {written.network}")
    return written.network
