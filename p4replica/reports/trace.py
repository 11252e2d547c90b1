"""A traced packet, as people read it. Users' names are passed as Text, so that rich reads no markup in them."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from p4replica.emulation.tracing.packet_journey import End, Stop


def trace_view(src: End, dst: End, port: int, stops: Sequence[Stop]) -> RenderableType:
    """Show a line for the sending host, and one for each place that the packet came to."""
    sent = "sent" if src.address == src.host.ip else f"sent from {src.address}"
    stops = [Stop(0, src.host.name, (f"{sent} to {dst.address}, UDP port {port}",)), *stops]
    width = max(len(stop.place) for stop in stops)
    lines = []
    for stop in stops:
        place = (stop.place.ljust(width), "bold")
        lines.append(Text.assemble(f"{stop.milliseconds:9.3f} ms  ", place, "  ", "; ".join(stop.events)))
    return Group(*lines)
