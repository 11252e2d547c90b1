"""A traced packet, as people read it. Users' names stay Text."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from p4replica.controller.core.config.wiring import HostPort
from p4replica.emulation.tracing.packet_journey import Stop


def trace_view(src: HostPort, dst: HostPort, port: int, stops: Sequence[Stop]) -> RenderableType:
    stops = [Stop(0, src.name, (f"sent to {dst.ip}, UDP port {port}",)), *stops]
    width = max(len(stop.place) for stop in stops)
    return Group(
        *(
            Text.assemble(
                f"{stop.milliseconds:9.3f} ms  ", (stop.place.ljust(width), "bold"), "  ", "; ".join(stop.events)
            )
            for stop in stops
        )
    )
