"""Guess what each device of a lab is for. The files of containerlab and Kathará never say it outright."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

from p4replica.topologies.fields import Field
from p4replica.topologies.formats.headings import words_of
from p4replica.topologies.parts import Parts


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({'|'.join(words.split())})(?![a-z])", re.IGNORECASE)


_CONTROLLED = "p4 bmv2 stratum sdn ovs openvswitch"
_CONTROLLED_IMAGE = _any_word(_CONTROLLED)
_SWITCH_IMAGE = _any_word(rf"{_CONTROLLED} frr frrouting quagga bird openbgpd vyos sonic vpp \w*router\w* openwrt")
_CONTROLLER_IMAGE = _any_word("pox ryu onos floodlight opendaylight odl faucet osken os-ken controller")
_GENERAL_IMAGE = _any_word("alpine ubuntu debian centos fedora rockylinux busybox python base multitool netshoot nginx")
_FORWARDING = re.compile(
    r"ip_forward\s*=\s*1|1\s*>\s*\S*ip_forward|brctl addif|type bridge|ovs-vsctl|simple_switch"
    r"|\b(frr|zebra|quagga|bird|vtysh)\b"
)

_HOST_WORDS = {"h", "pc", "srv", "ws", "web", "db", "dns", "vm", "user", "laptop", "compute", "worker", "storage"}
_HOST_IN_A_NAME = re.compile(r"host|server|client")
_SWITCH_WORDS = {"r", "rt", "rtr", "router", "route", "sw", "switch", "leaf", "spine", "tor", "pe", "bridge", "gw"}
_CONTROLLER_WORDS = {"controller", "ctrl", "ctl", "onos", "ryu", "pox"}
_MANAGEMENT_WORDS = {"mgmt", "management", "oob"}


class Role(Enum):
    """What a device is for."""

    HOST = "host"
    SWITCH = "switch"
    CONTROLLER = "controller"


@dataclass(frozen=True)
class Device:
    """What a lab's file says of a device."""

    name: str
    image: str = ""
    commands: Sequence[Field] = ()
    is_appliance: bool = False
    """Whether its kind is that of a network device, whatever its name and image."""
    plugs: Sequence[Field] = ()
    """The places in the file that put it on its segments, in the order of its interfaces, if those have one."""


@dataclass(frozen=True)
class Segment:
    """A cable, or a collision domain with its name. Each device on it has the place in the file that puts it there."""

    members: Mapping[str, Field]
    name: str = ""


def find_roles(devices: Collection[Device], segments: Sequence[Segment]) -> dict[str, Role]:
    """Give each device its role: by its kind, name, image or commands, and where those say nothing, by its links."""
    lab = _Lab(devices, segments)
    roles = {device.name: lab.role_of(device) for device in devices}
    # A device with one interface is a router all the same if it is made like those that have several.
    routers = [device for device in devices if roles[device.name] is Role.SWITCH and not lab.declared[device.name]]
    hosts = [device for device in devices if lab.declared[device.name] is Role.HOST]
    makes = set(map(_make, routers)) - set(map(_make, hosts))
    for device in devices:
        if not lab.declared[device.name] and _make(device) in makes:
            roles[device.name] = Role.SWITCH
    if Role.SWITCH not in roles.values():
        roles |= {name: Role.SWITCH for name in roles if len(lab.segments_of[name]) > 1}
    return roles


def is_for_management(name: str) -> bool:
    """Whether a device or a collision domain has a name such as "oob-switch"."""
    return not _MANAGEMENT_WORDS.isdisjoint(words_of(name))


def needs_a_controller(device: Device) -> bool:
    """Whether a device runs an OpenFlow or P4 switch."""
    return _CONTROLLED_IMAGE.search(device.image) is not None


def connected_parts(devices: Collection[str], segments: Iterable[Segment]) -> int:
    """Count the parts into which these devices fall, where only they pass packets on."""
    parts = Parts(devices)
    for segment in segments:
        members = [member for member in segment.members if member in devices]
        for member in members[1:]:
            parts.join(members[0], member)
    return len(parts.largest_first())


class _Lab:
    """The devices of a lab with their segments, and the role that each one declares."""

    def __init__(self, devices: Collection[Device], segments: Sequence[Segment]) -> None:
        self.declared = {device.name: _declared_role(device) for device in devices}
        self.segments_of: dict[str, list[Segment]] = {device.name: [] for device in devices}
        self._part_of: dict[str, int] = {}
        switches = [name for name, role in self.declared.items() if role is Role.SWITCH]
        parts = Parts(switches)
        for segment in segments:
            for member in segment.members:
                self.segments_of[member].append(segment)
            joined = self._switches_on(segment)
            for switch in joined[1:]:
                parts.join(joined[0], switch)
        for number, part in enumerate(parts.largest_first()):
            self._part_of |= dict.fromkeys(part, number)

    def role_of(self, device: Device) -> Role:
        declared = self.declared[device.name]
        segments = self.segments_of[device.name]
        if len(segments) < 2:
            return declared or Role.HOST
        if declared is Role.HOST and self._has_devices_behind(device.name):
            return Role.SWITCH
        return declared or (Role.HOST if self._is_multihomed_server(device) else Role.SWITCH)

    def _switches_on(self, segment: Segment) -> list[str]:
        return [member for member in segment.members if self.declared[member] is Role.SWITCH]

    def _has_devices_behind(self, name: str) -> bool:
        """Whether a server is the only way from some of its neighbours to the rest, as for its containers."""
        segments = self.segments_of[name]
        if len({member for segment in segments for member in segment.members}) <= 2:
            return False
        for segment in segments:
            others = [member for member in segment.members if member != name]
            is_dead_end = all(len(self.segments_of[other]) == 1 for other in others)
            if others and is_dead_end and not self._switches_on(segment):
                return True
        return False

    def _is_multihomed_server(self, device: Device) -> bool:
        """Whether a general image hangs only on switches, which are connected without it."""
        switches = [self._switches_on(segment) for segment in self.segments_of[device.name]]
        parts = {self._part_of[switch] for joined in switches for switch in joined}
        is_numbered_switch = re.fullmatch(r"s\d+", device.name) is not None
        return _is_general(device.image) and all(switches) and len(parts) == 1 and not is_numbered_switch


def _declared_role(device: Device) -> Role | None:
    """The role that a device's kind, name, image or commands speak for, in that order."""
    if device.is_appliance:
        return Role.SWITCH
    words = set(words_of(device.name))
    if words & _CONTROLLER_WORDS or _CONTROLLER_IMAGE.search(device.image):
        return Role.CONTROLLER
    is_named_host = bool(words & _HOST_WORDS) or _HOST_IN_A_NAME.search(device.name.lower()) is not None
    is_named_switch = bool(words & _SWITCH_WORDS)
    if is_named_host != is_named_switch:
        return Role.HOST if is_named_host else Role.SWITCH
    forwards = any(_FORWARDING.search(str(command.value)) for command in device.commands)
    return Role.SWITCH if _SWITCH_IMAGE.search(device.image) or (forwards and not is_named_host) else None


def _make(device: Device) -> tuple[str, str]:
    """What shows two devices to be alike: one image of the lab's own, or one image and names that differ in digits."""
    stem = re.sub(r"\d+", "#", device.name)
    return device.image, stem if _is_general(device.image) else ""


def _is_general(image: str) -> bool:
    return not image or _GENERAL_IMAGE.search(image) is not None
