"""The delay of each link, from the file or else from the map."""

import math
from collections.abc import Mapping

from p4replica.topologies.model import Link, Network

KM_PER_MS = 200.0
"""Light in fibre."""
_EARTH_RADIUS_KM = 6371.0


def link_delays(network: Network) -> Mapping[tuple[str, str], float | None]:
    """Return each link's one-way delay in milliseconds, by (link.a, link.b).

    A link without a delay of its own gets that of light in fibre along the great circle between its ends. It gets None
    if an end has no coordinates.
    """
    return {(link.a, link.b): _delay(link, network.coordinates) for link in network.links}


def _delay(link: Link, coordinates: Mapping[str, tuple[float, float]]) -> float | None:
    if link.delay is not None or link.a not in coordinates or link.b not in coordinates:
        return link.delay
    (x1, y1), (x2, y2) = (map(math.radians, coordinates[end]) for end in (link.a, link.b))
    haversine = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1.0, haversine))) / KM_PER_MS
