"""The delay and the goodput that each flow got. Pure."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from p4replica.controller.runtime.frames import udp_payload_size
from p4replica.emulation.traffic.generator import Stream
from p4replica.emulation.traffic.latency import Latencies
from p4replica.emulation.traffic.tally import Tally
from p4replica.planner.model.plan import Plan


@dataclass(frozen=True)
class Delay:
    """The one-way delay of a flow, in milliseconds."""

    planned: float
    """The sum of the emulated delays of the links on the flow's walk."""
    median: float | None
    p99: float | None


@dataclass(frozen=True)
class Service:
    """The delay and the goodput that one flow got."""

    delay: Delay
    goodput: float
    """Mbit/s of payload."""


def services_of(
    plan: Plan, streams: Sequence[Stream], tallies: Sequence[Tally], latencies: Sequence[Latencies]
) -> tuple[Service, ...]:
    """Work out the delay and the goodput of each of the plan's flows."""
    link_delays = {}
    for link in plan.scenario.network.links:
        link_delays[link.a, link.b] = link_delays[link.b, link.a] = link.shape.delay or 0
    latencies = latencies or [Latencies()] * len(streams)
    services = []
    for route, stream, tally, measured in zip(plan.flows, streams, tallies, latencies, strict=True):
        planned = round(float(sum(link_delays[ends] for ends in pairwise(route.path))), 3)
        delay = Delay(planned, measured.percentile(50), measured.percentile(99))
        services.append(Service(delay, _goodput(stream, tally)))
    return tuple(services)


def _goodput(stream: Stream, tally: Tally) -> float:
    # Queues go on delivering after the sender has stopped, which must not pass for a rate above their links'.
    seconds = max(stream.seconds, tally.last_delivered - tally.first_delivered)
    payload_bytes = udp_payload_size() * tally.delivered if tally.payload_bytes is None else tally.payload_bytes
    return round(8e-6 * payload_bytes / seconds, 6) if seconds else 0.0
