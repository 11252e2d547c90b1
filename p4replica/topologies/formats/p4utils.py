"""p4-utils: the p4app.json that describes a network, and the topology.json that it saves of a running one."""

from p4replica.topologies.draft import Draft, in_order
from p4replica.topologies.fields import Field
from p4replica.topologies.formats.host_settings import from_link_options, with_settings
from p4replica.topologies.formats.links import MININET_DELAY_UNIT, Links
from p4replica.topologies.formats.nodelink import read_node_link
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.tutorials import host_settings, read_hosts, switch_or_host
from p4replica.topologies.formats.written import read_names
from p4replica.topologies.limits import MAX_LINKS

_OLDER_DEFAULTS = {"default_bw": "bw", "default_delay": "delay", "default_link_weight": "weight"}
# The bridge that joins every switch's CPU port to the controller carries no traffic between switches.
_CPU_BRIDGE = "sw-cpu"


def is_p4app(root: Field) -> bool:
    """Whether a document is a p4app.json.

    A scenario file has a `topology` of links, switches and hosts too, but each of its hosts names a switch.
    """
    topology = root.value.get("topology")
    if not isinstance(topology, dict):
        return False
    hosts = topology.get("hosts")
    options = [host for host in hosts.values() if isinstance(host, dict)] if isinstance(hosts, dict) else []
    lists_switches = "switches" in topology or "routers" in topology
    described = lists_switches and bool(options) and not any("switch" in host for host in options)
    is_scenario = any(key in root.value for key in ("states", "flows", "traffic"))
    marked = "assignment_strategy" in topology or any(key in root.value for key in ("p4_src", "program"))
    return not is_scenario and (described or marked)


def is_saved_topology(root: Field) -> bool:
    """Whether a node-link document says which nodes are hosts and switches, as p4-utils does."""
    nodes = root.value.get("nodes")
    return isinstance(nodes, list) and any(
        isinstance(node, dict) and ("isHost" in node or "isSwitch" in node) for node in nodes
    )


def read_p4app(source: Source) -> Draft:
    """The network of a p4app.json. Its routers count as switches, and nothing that it names is run or opened."""
    top = source.document.entries()
    keys = top["topology"].mapping(["links"], others=True)
    switches = {name: None for key in ("switches", "routers") if key in keys for name in read_names(keys[key])}
    hosts = read_hosts(keys["hosts"], switches) if "hosts" in keys else {}
    defaults = _link_defaults(keys)
    # The older releases, which have a `program`, added "ms" to a bare delay themselves.
    links = Links(source.origin, source.speeds, hosts or None, "ms" if "program" in top else MININET_DELAY_UNIT)
    nodes = switches | hosts
    settings = host_settings(keys["hosts"]) if "hosts" in keys else {}
    for item in keys["links"].items(MAX_LINKS):
        a, b, *options = item.row("[node, node] or [node, node, {options}]", 2, 3)
        values = defaults | (_values(options[0]) if options else {})
        ends = switch_or_host(a, nodes), switch_or_host(b, nodes)
        links.add(*ends, Field(values, item.place))
        for number, end in enumerate(ends, 1):
            if end in hosts:
                settings[end] = from_link_options(Field(values, item.place), number) | settings.get(end, {})
    return with_settings(links.draft(in_order(switches)), settings)


def read_saved_topology(source: Source) -> Draft:
    """The network of a topology.json."""
    return read_node_link(source, without=_CPU_BRIDGE, delay_unit=MININET_DELAY_UNIT)


def _link_defaults(topology: dict[str, Field]) -> dict[str, object]:
    """Return the options that every link starts with. Older releases of p4-utils have a key for each."""
    defaults = {key: topology[older].value for older, key in _OLDER_DEFAULTS.items() if older in topology}
    if "default" in topology:
        defaults |= _values(topology["default"])
    return defaults


def _values(section: Field) -> dict[str, object]:
    return {key: field.value for key, field in section.entries().items()}
