"""Labs of containers, in which nothing but its image and its interfaces says whether a device is a host."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft, in_order
from p4replica.topologies.fields import Field
from p4replica.topologies.formats.links import Links

_FORWARDING = re.compile(
    r"(?<![a-z])(p4|bmv2|stratum|sdn|ovs|openvswitch|frr|frrouting|quagga|bird|openbgpd|vyos|sonic|vpp)(?![a-z])"
)


def is_plain(image: str) -> bool:
    """Whether an image is not that of a known switch or router."""
    return not _FORWARDING.search(image.lower())


def hosts_among(plain: Mapping[str, bool], interfaces: Iterable[str]) -> dict[str, None]:
    """The plain devices with at most one interface. `interfaces` names a device once for each that it has."""
    counts = Counter(interfaces)
    return {device: None for device in plain if plain[device] and counts[device] <= 1}


def draft_lab(
    devices: Iterable[str], hosts: Mapping[str, None], cables: Sequence[tuple[str, str, Field]], origin: str
) -> Draft:
    """The network of a lab. A cable between two hosts is no part of it."""
    switches = in_order([device for device in devices if device not in hosts])
    if hosts and not switches:
        raise InputError(f"{origin}: the lab has no switch: each device is a plain one with at most one interface")
    cables = [(a, b, place) for a, b, place in cables if a not in hosts or b not in hosts]
    links = Links(origin, speeds=False, hosts=hosts)
    for cable in cables:
        links.add(*cable)
    draft = links.draft(switches)
    return draft if draft.hosts else replace(draft, hosts=None)
