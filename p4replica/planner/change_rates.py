"""How often a plan's flows may change the pieces of a keyed state, which is what its sync has to carry."""

from collections import defaultdict
from collections.abc import Mapping

from p4replica.kinds import kinds
from p4replica.planner.model.plan import Plan
from p4replica.policy.arrivals import classes_of
from p4replica.policy.diagram import Diagram
from p4replica.policy.policy import Policy
from p4replica.policy.statements import FieldIn, Write
from p4replica.topologies.model import Flow, Network, State


def changes_per_second(plan: Plan, state: State, unit_rate: float, allowed_wait: float) -> float:
    """Return the most changed pieces a second that one of the state's replicas may have to send to a peer.

    A key that changes all the time need only be sent once in `allowed_wait` seconds.
    """
    if not plan.scenario.policy:
        return 0.0
    kind = kinds()[state.kind]
    # A large state has room for more keys than its flows spell out.
    is_large = kind.is_large(state.parameters)
    additions = _Additions(plan.scenario.policy, plan.scenario.network, state.name)
    by_replica: defaultdict[str, float] = defaultdict(float)
    for route in plan.flows:
        flow = route.flow
        if state.name in flow.states and additions.may_add(flow):
            packets = flow.demand * unit_rate
            has_many_keys = is_large or additions.has_many_keys(flow)
            replica = route.via[flow.states.index(state.name)]
            by_replica[replica] += packets if has_many_keys else min(packets, 1 / allowed_wait)

    # On a tree, a replica passes on the changes of all the others.
    changes = sum(by_replica.values()) if state.over_tree else max(by_replica.values(), default=0.0)
    window = float(state.parameters.get("window", 0))
    if state.kind == "set" and window:
        # A key changes a set once in each window.
        return min(changes, float(state.parameters["size"]) / window)
    return changes


class _Additions:
    """Knows what a flow's packets may add to one state under a policy."""

    def __init__(self, policy: Policy, network: Network, state: str) -> None:
        self._state = state
        self._diagram = Diagram(policy.compile().statements)
        self._classes = classes_of(self._diagram)
        self._first_hosts = {host.switch: host.name for host in reversed(network.hosts)}
        with_prefixes = {host.name for host in network.hosts if host.behind}
        self._only_addresses = {name: address for name, address in policy.hosts if name not in with_prefixes}
        self._fields_by_classes: dict[object, set[str]] = {}

    def may_add(self, flow: Flow) -> bool:
        """Whether any of the flow's packets can come to a statement that adds to the state."""
        return bool(self._key_fields(self._fixed_fields(flow)))

    def has_many_keys(self, flow: Flow) -> bool:
        """Whether the keys that it adds hold an address or a port that may differ from packet to packet."""
        fixed = self._fixed_fields(flow)
        return bool(self._key_fields(fixed) - fixed.keys() - {"proto"})

    def _fixed_fields(self, flow: Flow) -> dict[str, int]:
        """The values that all the flow's packets have."""
        hosts = {
            "src": flow.src_host or self._first_hosts.get(flow.src),
            "dst": flow.dst_host or self._first_hosts.get(flow.dst),
        }
        addresses = {end: self._only_addresses[host] for end, host in hosts.items() if host in self._only_addresses}
        return addresses | flow.service

    def _key_fields(self, fixed: Mapping[str, int]) -> set[str]:
        """The fields of all keys that packets with these values may add."""
        classes = {field: self._classes.of(field, value) for field, value in fixed.items()}
        asked = tuple(classes.items())
        if asked not in self._fields_by_classes:
            self._fields_by_classes[asked] = {field for write in self._writes(classes) for field in write.key}
        return self._fields_by_classes[asked]

    def _writes(self, classes: Mapping[str, int]) -> list[Write]:
        """Walk the diagram. A test may go either way, unless it is of a field whose class is given."""
        writes = []
        reached = {self._diagram.first}
        for number, node in reversed(list(enumerate(self._diagram.nodes))):
            if number not in reached:
                continue
            if isinstance(node.does, Write) and node.does.state == self._state:
                writes.append(node.does)
            if isinstance(node.does, FieldIn) and node.does.field in classes:
                passes = self._classes.passing[node.does] & classes[node.does.field]
                reached.add(node.yes if passes else node.no)
            else:
                reached |= {node.yes, node.no}
        return writes
