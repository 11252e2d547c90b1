"""Turn the devices and segments of a lab into a network: without its management, and with its hosts on switches."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft, in_order
from p4replica.topologies.fields import Field, show_some
from p4replica.topologies.formats.lab_roles import (
    Device,
    Role,
    Segment,
    connected_parts,
    find_roles,
    is_for_management,
    needs_a_controller,
)
from p4replica.topologies.formats.links import Links

log = logging.getLogger(__name__)


def draft_lab(devices: Sequence[Device], segments: Sequence[Segment], origin: str) -> tuple[Draft, dict[str, Field]]:
    """Return the network of a lab, and for each host the place in the file that joins it to its switch."""
    devices, segments = _without_management(devices, segments, origin)
    roles = find_roles(devices, segments)
    hosts = {name: None for name, role in roles.items() if role is not Role.SWITCH}
    cables, hubs = _cables(segments, roles, hosts, origin)
    switches = in_order([name for name in (*roles, *hubs) if name not in hosts])
    if hosts and not switches:
        raise InputError(
            f"{origin}: the lab has no switch, since every device is taken for a host: {show_some(hosts)}; "
            "give one that forwards a name such as r1 or sw1"
        )
    links = Links(origin, speeds=False, hosts=hosts)
    plugs: dict[str, Field] = {}
    # A host keeps its first cable, which should be that of its first interface.
    numbers = {plug: n for device in devices if device.name in hosts for n, plug in enumerate(device.plugs)}
    for centre, device, place in sorted(cables, key=lambda cable: numbers.get(cable[2], 0)):
        links.add(centre, device, Field(None, place.place))
        if device in hosts:
            plugs.setdefault(device, place)
    _say_roles(devices, plugs, hosts, origin)
    draft = links.draft(switches)
    return draft if draft.hosts else replace(draft, hosts=None), plugs


def _say_roles(devices: Sequence[Device], plugged: Collection[str], hosts: Collection[str], origin: str) -> None:
    """Name the devices whose role is a guess."""
    guesses = {
        "hosts": [name for name in hosts if name in plugged],
        "switches": [device.name for device in devices if device.name not in hosts and not device.is_appliance],
    }
    said = [f"taken for {role}: {show_some(names)}" for role, names in guesses.items() if names]
    if said:
        log.warning("%s: %s; to correct that, name a host like pc1 and a switch like sw1", origin, "; ".join(said))


def _cables(
    segments: Sequence[Segment], devices: Collection[str], hosts: Collection[str], origin: str
) -> tuple[list[tuple[str, str, Field]], list[str]]:
    """Return the cables, each from a switch, and the switches that had to be made of collision domains."""
    with_a_switch = [segment for segment in segments if any(member not in hosts for member in segment.members)]
    on_a_switch = {member for segment in with_a_switch for member in segment.members}
    cables = []
    between_hosts = []
    hubs: dict[str, None] = {}
    for segment in segments:
        members = segment.members
        switches = [member for member in members if member not in hosts]
        is_between_hosts = not switches and (not segment.name or on_a_switch.issuperset(members))
        if len(members) < 2:
            continue
        if is_between_hosts:
            between_hosts.append(" - ".join(members))
            continue
        if len(switches) == 1 or len(switches) == len(members) == 2:
            centre = switches[0]
        else:
            centre = Field(_unused_name(segment.name, devices, hubs), origin).name()
            hubs[centre] = None
        cables += [(centre, member, place) for member, place in members.items() if member != centre]
    if between_hosts:
        log.warning("%s: leaving out the links that join only hosts: %s", origin, show_some(between_hosts))
    if hubs:
        log.warning("%s: making a switch of each shared collision domain: %s", origin, show_some(hubs))
    return cables, list(hubs)


def _unused_name(name: str, devices: Collection[str], hubs: Collection[str]) -> str:
    while name in devices or name in hubs:
        name += "_"
    return name


def _without_management(
    devices: Sequence[Device], segments: Sequence[Segment], origin: str
) -> tuple[Sequence[Device], Sequence[Segment]]:
    """Leave out the segments that only manage the switches, and the devices that are on no other."""
    management = _management(devices, segments)
    data = [segment for index, segment in enumerate(segments) if index not in management]
    if not management or not data:
        return devices, segments
    dropped = [segments[index] for index in sorted(management)]
    in_use = {member for segment in data for member in segment.members}
    managers = {member: None for segment in dropped for member in segment.members if member not in in_use}
    names = show_some([*(segment.name for segment in dropped if segment.name), *managers])
    log.warning("%s: leaving out the management network, which carries no data: %s", origin, names)
    return [device for device in devices if device.name not in managers], data


def _management(devices: Sequence[Device], segments: Sequence[Segment]) -> set[int]:
    """Find the segments that are named for management, or that lead from the switches to their controller."""
    roles = find_roles(devices, segments)
    switches = {name for name, role in roles.items() if role is Role.SWITCH}
    controllers = {name for name, role in roles.items() if role is Role.CONTROLLER}
    interfaces = Counter(member for segment in segments for member in segment.members)
    simple_hosts = {name for name, role in roles.items() if role is Role.HOST and interfaces[name] == 1}
    if not controllers and all(needs_a_controller(device) for device in devices if device.name in switches):
        controllers = _unnamed_controllers(switches, simple_hosts, segments)
    managers = set(filter(is_for_management, switches)) | _controllers_bridges(switches, controllers, segments)
    found = set()
    controlled = {}
    for index, segment in enumerate(segments):
        members = set(segment.members)
        reached = switches & members
        if is_for_management(segment.name) or managers & members:
            found.add(index)
        elif controllers & members and (len(reached) > 1 or not (simple_hosts & members) - controllers):
            controlled[index] = reached
    # A controller that hangs on one switch of many is reached through the network, like any host.
    if len(set().union(*controlled.values())) >= min(2, len(switches)):
        found |= controlled.keys()
    return found


def _unnamed_controllers(switches: set[str], hosts: set[str], segments: Sequence[Segment]) -> set[str]:
    """Find the only host on a segment that joins all the switches, though they have links of their own."""
    for segment in segments:
        alone = hosts.intersection(segment.members)
        if len(alone) == 1 and len(switches) > 1 and switches <= segment.members.keys():
            others = [each for each in segments if each is not segment]
            return alone if connected_parts(switches, others) == 1 else set()
    return set()


def _controllers_bridges(switches: set[str], controllers: set[str], segments: Sequence[Segment]) -> set[str]:
    """Find a switch with cables to a controller, to all other switches and to nothing else, if those are linked."""
    if not controllers or len(switches) < 3:
        return set()
    neighbours: dict[str, set[str]] = {switch: set() for switch in switches}
    cables = [set(segment.members) for segment in segments if len(segment.members) == 2]
    for ends in cables:
        for switch in switches & ends:
            neighbours[switch] |= ends
    bridges = set()
    for switch, reached in neighbours.items():
        is_central = bool(reached & controllers) and reached - controllers == switches
        if is_central and connected_parts(switches - {switch}, segments) == 1:
            bridges.add(switch)
    # Where every switch has a cable to the controller, none of them is a mere bridge.
    return bridges if sum(bool(reached & controllers) for reached in neighbours.values()) == 1 else set()
