"""Abilene, the backbone of Internet2 until 2007, for the studies that must not depend on a package of maps."""

from typing import Any

_CITIES = {
    "Seattle": (47.6, -122.3),
    "Sunnyvale": (37.4, -122.0),
    "Los Angeles": (34.1, -118.2),
    "Denver": (39.7, -105.0),
    "Houston": (29.8, -95.4),
    "Kansas City": (39.1, -94.6),
    "Chicago": (41.9, -87.6),
    "Indianapolis": (39.8, -86.2),
    "Atlanta": (33.7, -84.4),
    "Washington": (38.9, -77.0),
    "New York": (40.7, -74.0),
}
_EASTWARD = {
    "Seattle": ("Sunnyvale", "Denver"),
    "Sunnyvale": ("Los Angeles", "Denver"),
    "Los Angeles": ("Houston",),
    "Denver": ("Kansas City",),
    "Houston": ("Kansas City", "Atlanta"),
    "Kansas City": ("Indianapolis",),
    "Chicago": ("Indianapolis", "New York"),
    "Indianapolis": ("Atlanta",),
    "Atlanta": ("Washington",),
    "Washington": ("New York",),
}

ABILENE: dict[str, Any] = {
    "name": "Abilene",
    "switches": list(_CITIES),
    "links": [[west, east] for west, neighbours in _EASTWARD.items() for east in neighbours],
    "coordinates": {city: {"lat": lat, "lon": lon} for city, (lat, lon) in _CITIES.items()},
}
"""The network, in the form that the `topology` of a scenario takes."""
