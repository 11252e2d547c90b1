"""Check listed flows, from whichever file, against the network and the states."""

import logging
from collections.abc import Iterable, Sequence

from p4replica.topologies.draft import Demand, Traffic
from p4replica.topologies.fields import Field, show, show_some
from p4replica.topologies.model import Flow, State
from p4replica.topologies.names import Names
from p4replica.topologies.services import has_spare_port, read_service
from p4replica.topologies.tidy import Topology

_End = tuple[str, str | None]
"""A switch, and the host on it if one was named."""


class FlowChecker:
    """Makes flows from fields by the keys src, dst and, optionally, demand, states, start, stop and the service."""

    def __init__(self, topology: Topology, states: Sequence[State], has_policy: bool = False) -> None:
        self._has_policy = has_policy
        network = topology.network
        self._left_out = topology.left_out
        self._hosted = {host.switch for host in network.hosts}
        self._ends: dict[str, _End] = {switch: (switch, None) for switch in network.switches}
        self._ends |= {host.name: (host.switch, host.name) for host in network.hosts}
        self._first_hosts = {host.switch: host.name for host in reversed(network.hosts)}
        self._fixed_packets: set[object] = set()
        self.names = Names(network, topology.left_out, states)
        # Flows share their chains, which would otherwise take as much memory as the flows.
        self._chains: dict[tuple[str, ...], tuple[str, ...]] = {}

    def flows(self, traffic: Traffic, origin: str) -> tuple[Flow, ...]:
        """The flows of what was read from `origin`."""
        return self._listed(traffic.demands) if traffic.listed else self._measured(traffic.demands, origin)

    def _listed(self, entries: Iterable[Demand]) -> tuple[Flow, ...]:
        """The flows of a scenario file, where each was written on purpose."""
        flows = []
        for entry in entries:
            flow = self._flow(entry, entry["demand"].number() if "demand" in entry else 1.0)
            if _stays_put(flow):
                raise entry["dst"].error(
                    f"the flow starts and ends at {show(flow.src)}; on one switch it must name two different hosts"
                )
            self._refuse_repeated_packets(flow, entry)
            flows.append(flow)
        return tuple(flows)

    def _measured(self, entries: Iterable[Demand], origin: str) -> tuple[Flow, ...]:
        """The flows of a traffic table, which may well hold zeros and a diagonal."""
        flows = []
        local: dict[str, None] = {}
        for entry in entries:
            demand = entry["demand"].number() if "demand" in entry else 1.0
            if not demand:
                # A zero needs no route, but its names must still be right.
                self.names.spelling(entry["src"])
                self.names.spelling(entry["dst"])
            elif _stays_put(flow := self._flow(entry, demand)):
                local[flow.src] = None
            else:
                self._refuse_repeated_packets(flow, entry)
                flows.append(flow)
        if local:
            logging.getLogger(__name__).warning(
                "%s: leaving out traffic from a switch to itself, which needs no link: %s", origin, show_some(local)
            )
        return tuple(flows)

    def _refuse_repeated_packets(self, flow: Flow, entry: Demand) -> None:
        """Refuse a flow whose packets no switch could tell from those of an earlier one."""
        if has_spare_port(flow):
            return
        hosts = flow.src_host or self._first_hosts.get(flow.src), flow.dst_host or self._first_hosts.get(flow.dst)
        packets = (flow.src, flow.dst, hosts, *flow.service.items())
        if packets in self._fixed_packets:
            raise entry["src"].error("an earlier flow has the very same packets; add its demand to that one")
        self._fixed_packets.add(packets)

    def _flow(self, entry: Demand, demand: float) -> Flow:
        src, src_host = self._end(entry["src"])
        dst, dst_host = self._end(entry["dst"])
        chain = self._chain(entry["states"]) if "states" in entry else self.names.states
        start = entry["start"].number() if "start" in entry else 0.0
        stop = entry["stop"].number() if "stop" in entry and not entry["stop"].is_null else None
        if stop is not None and stop <= start:
            raise entry["stop"].expected(f"a time after the start at {start:g} s")
        return Flow(
            src,
            dst,
            demand,
            chain,
            start,
            stop,
            src_host,
            dst_host,
            **(read_service(entry) if len(entry) > 2 + ("demand" in entry) else {}),
        )

    def _end(self, field: Field) -> _End:
        end = self._ends.get(field.value) if isinstance(field.value, str) else None
        if end is None:
            name = self.names.spelling(field)
            if name in self._left_out:
                raise field.error(f"{show(name)} was left out: it is not connected to the largest part of the network")
            end = self._ends[name]
        # A network without any host is for planning only, and there any switch will do.
        if self._hosted and end[0] not in self._hosted:
            raise field.error(f"the switch {show(end[0])} has no host to send or receive this flow")
        return end

    def _chain(self, field: Field) -> tuple[str, ...]:
        if self._has_policy:
            raise field.error("a flow's states follow from the policy; take `states` out, and give `proto` and `dport`")
        if field.is_null:
            raise field.expected("a list of states, or [] for none")
        names: list[str] = []
        for item in field.items() if field.is_list else [field]:
            name = item.value if item.value in self.names.states else item.choice(self.names.states, "state")
            if name in names:
                raise item.error(f"the chain names the state {show(name)} twice")
            names.append(str(name))
        chain = tuple(names)
        return self._chains.setdefault(chain, chain)


def _stays_put(flow: Flow) -> bool:
    between_hosts = flow.src_host and flow.dst_host and flow.src_host != flow.dst_host
    return flow.src == flow.dst and not between_hosts
