"""The delay and goodput of flows, and what links dropped, as people read them.

Users' names are passed as Text, so that rich reads no markup in them.
"""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from p4replica.emulation.links.losses import by_flow, dropped_frames
from p4replica.emulation.measure.measurement import Measurement
from p4replica.emulation.traffic.latency import Latencies

_MOST_FLOWS = 50


def service_view(measurement: Measurement) -> Iterator[RenderableType]:
    """Show the delay and goodput of all flows together and, where links are shaped, of each one."""
    latencies = Latencies(measurement.latencies)
    services = measurement.services
    median = latencies.percentile(50)
    if median is not None:
        goodput = sum(service.goodput for service in services)
        delay = f"one-way delay {_ms(median)} ms (median), {_ms(latencies.percentile(99))} ms (99%)"
        yield Text(f"Flows:  {goodput:,.3f} Mbit/s of goodput; {delay}")
    yield from _link_drops(measurement)
    if services and not all(link.shape.is_ideal for link in measurement.plan.scenario.network.links):
        yield Text()
        yield _flow_table(measurement)
        if len(services) > _MOST_FLOWS:
            yield Text(f"These are the {_MOST_FLOWS} slowest of {len(services):,} flows; --json has all.")


def _link_drops(measurement: Measurement) -> Iterator[Text]:
    for kind in ("data", "sync"):
        by_loss = dropped_frames(measurement.link_drops, kind, "loss")
        by_queues = dropped_frames(measurement.link_drops, kind, "queue")
        if by_loss or by_queues:
            yield Text(f"Drops:  {by_loss:,} {kind} frames by links' loss, and {by_queues:,} by full queues")


def _flow_table(measurement: Measurement) -> Table:
    services = measurement.services
    dropped = by_flow(measurement.link_drops)
    table = Table(box=None, pad_edge=False)
    table.add_column("Flow", overflow="fold")
    for heading in ("planned (ms)", "median", "99%", "goodput (Mbit/s)", "link drops"):
        table.add_column(heading, justify="right")
    slowest = sorted(range(len(services)), key=lambda index: -(services[index].delay.median or 0))
    for index in sorted(slowest[:_MOST_FLOWS]):
        flow = measurement.plan.flows[index].flow
        service = services[index]
        delays = map(_ms, (service.delay.planned, service.delay.median, service.delay.p99))
        ends = Text(f"{flow.src_host or flow.src} → {flow.dst_host or flow.dst}")
        table.add_row(ends, *delays, f"{service.goodput:,.3f}", f"{dropped[index]:,}")
    return table


def _ms(milliseconds: float | None) -> str:
    return "–" if milliseconds is None else f"{milliseconds:,.1f}"
