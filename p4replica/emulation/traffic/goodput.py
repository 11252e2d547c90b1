"""The delay and the goodput that each flow got. Pure."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from p4replica.controller.runtime.frames import udp_payload_size
from p4replica.emulation.traffic.generator import Stream, Tally
from p4replica.emulation.traffic.latency import Latencies
from p4replica.planner.model.plan import Plan


@dataclass(frozen=True)
class Delay:
    """One way, in milliseconds."""

    planned: float
    """The sum of the emulated delays of the links on the flow's walk."""
    median: float | None
    p99: float | None


@dataclass(frozen=True)
class Service:
    delay: Delay
    goodput: float
    """Mbit/s of UDP payload."""


def services_of(
    plan: Plan, streams: Sequence[Stream], tallies: Sequence[Tally], latencies: Sequence[Latencies]
) -> tuple[Service, ...]:
    """For each of the plan's flows."""
    delays = {ends: k.shape.delay or 0 for k in plan.scenario.network.links for ends in ((k.a, k.b), (k.b, k.a))}
    services = []
    for route, stream, tally, taken in zip(
        plan.flows, streams, tallies, latencies or [Latencies()] * len(streams), strict=True
    ):
        planned = round(float(sum(delays[link] for link in pairwise(route.path))), 3)
        # Queues go on delivering after the sender has stopped, which must not pass for a rate above their links'.
        seconds = max(stream.seconds, tally.last_delivered - tally.first_delivered)
        goodput = round(8e-6 * udp_payload_size() * tally.delivered / seconds, 6) if seconds else 0.0
        services.append(Service(Delay(planned, taken.percentile(50), taken.percentile(99)), goodput))
    return tuple(services)
