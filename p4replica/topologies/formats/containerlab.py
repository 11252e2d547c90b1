"""The topology files of containerlab. Nothing that they name is run, pulled or opened."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from p4replica.topologies.draft import Draft
from p4replica.topologies.fields import Field
from p4replica.topologies.formats.host_settings import (
    Settings,
    commands_in,
    from_commands,
    from_options,
    with_settings,
)
from p4replica.topologies.formats.lab_roles import Device, Segment
from p4replica.topologies.formats.labs import draft_lab
from p4replica.topologies.formats.source import Source
from p4replica.topologies.limits import MAX_LINKS

_PLAIN_KIND = re.compile(r"(linux|ext-container|generic_vm|host)\b", re.IGNORECASE)
# A link may lead out of the lab, to one of these in place of a node.
_OUTSIDE = ("host", "mgmt-net", "macvlan")
_SHARED = "container:"


def is_containerlab(root: Field) -> bool:
    """Whether a document's `topology` has nodes."""
    return isinstance(root.value.get("topology"), dict) and "nodes" in root.value["topology"]


def read_containerlab(source: Source) -> Draft:
    """Read the network of a lab."""
    topology = source.document.entries()["topology"].entries()
    shared = {key: _entries(topology.get(key)) for key in ("groups", "kinds", "defaults")}
    written = topology["nodes"].named_entries()
    nodes = {name: _settings(node, shared) for name, node in written.items()}
    device_of = {name: _device(name, nodes) for name in nodes}
    devices = [_described(name, nodes[name], written[name]) for name in dict.fromkeys(device_of.values())]
    segments = []
    # Each end of a link, with that link and its own place in it.
    links_of: dict[Field, tuple[Field, int]] = {}
    for link in _links(topology.get("links")):
        members = {}
        for at, end in enumerate(_endpoints(link)):
            if node := _node(end, nodes):
                members[device_of[node]] = end
                links_of[end] = link, at
        segments.append(Segment(members))
    draft, plugs = draft_lab(devices, segments, source.origin)
    settings = {name: _host_settings(written[name], end, *links_of[end]) for name, end in plugs.items()}
    return with_settings(draft, settings)


def _described(name: str, settings: Mapping[str, str], node: Field) -> Device:
    kind = unicodedata.normalize("NFKC", settings.get("kind", "linux"))
    commands = commands_in(node, "exec")
    for key, setting in _entries(_entries(node).get("sysctls")).items():
        commands.append(Field(f"sysctl {key}={setting.value}", setting.place))
    return Device(name, settings.get("image", ""), commands, is_appliance=not _PLAIN_KIND.match(kind))


def _host_settings(host: Field, end: Field, link: Field, at: int) -> Settings:
    """The addresses of a host on its link, by that link or by the host's `exec`. Management ones do not count."""
    # A link in the brief form lists the addresses of its two ends.
    listed = link.entries().get("ipv4")
    addresses = listed.value if listed and listed.is_list else []
    brief = Field({"ip": addresses[at]} if at < len(addresses) else {}, link.place)
    interface = end.value.get("interface") if end.is_mapping else end.text().partition(":")[2]
    return from_commands(commands_in(host, "exec"), str(interface)) | from_options(brief) | from_options(end)


def _device(name: str, nodes: Mapping[str, Mapping[str, str]]) -> str:
    """Containers that share a network stack, such as the cards of a chassis, are one device, named after its owner."""
    mode = nodes[name].get("network-mode", "")
    owner = mode.removeprefix(_SHARED)
    return owner if mode.startswith(_SHARED) and owner in nodes else name


def _links(section: Field | None) -> Iterable[Field]:
    return () if section is None or section.is_null else section.items(MAX_LINKS)


def _entries(section: Field | None) -> dict[str, Field]:
    return {} if section is None or section.is_null else section.entries()


def _settings(node: Field, shared: Mapping[str, Mapping[str, Field]]) -> dict[str, str]:
    """A node's own settings come first, then those of its group, of its kind, and the defaults."""

    def texts(section: Mapping[str, Field]) -> dict[str, str]:
        return {key: each.value for key, each in section.items() if isinstance(each.value, str) and not each.is_null}

    own = texts(_entries(node))
    defaults = texts(shared["defaults"])
    group = (defaults | own).get("group", "")
    with_group = texts(_entries(shared["groups"].get(group))) | own
    kind = (defaults | with_group).get("kind", "")
    return defaults | texts(_entries(shared["kinds"].get(kind))) | with_group


def _endpoints(link: Field) -> list[Field]:
    keys = link.entries()
    if "endpoint" in keys:
        return [keys["endpoint"]]
    return link.mapping(["endpoints"], others=True)["endpoints"].row("[node:interface, node:interface]", 2, 2)


def _node(end: Field, nodes: Mapping[str, object]) -> str | None:
    if end.is_mapping:
        node = end.mapping(["node"], others=True)["node"]
    else:
        node = Field(end.text("node:interface").partition(":")[0], end.place)
    return None if node.value in _OUTSIDE and node.value not in nodes else node.choice(nodes, "node")
