"""Delays, speeds and losses that are written with a unit."""

import math
import re

from p4replica.topologies.fields import Field
from p4replica.topologies.limits import MAX_NUMBER

# Powers of ten of a millisecond, and of a Mbit/s.
TIME_UNITS = {"s": 3, "sec": 3, "ms": 0, "msec": 0, "us": -3, "usec": -3, "µs": -3, "μs": -3, "ns": -6}
_SPEED_PREFIXES = {"": -6, "k": -3, "m": 0, "g": 3, "t": 6}
# In seconds.
_LONG_TIME_UNITS = {"m": 60, "min": 60, "h": 3600, "d": 86_400}

_AMOUNT = r"((?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][+-]?[0-9]{1,3})?) ?"
_TIME = re.compile(_AMOUNT + r"([^\W\d]+)")
# A capital B would be bytes.
SPEED = re.compile(_AMOUNT + r"(?=[a-zA-Z])([kKmMgGtT]?)(?:b(?:ps|/s|it(?:s|/s)?)?)?")


def milliseconds(field: Field, bare: str | None = None) -> float:
    """A delay such as 5ms. `bare` is the unit of a number without one, where the format has such a unit."""
    written = _TIME.fullmatch(field.value.strip()) if isinstance(field.value, str) else None
    if written and written[2].lower() in TIME_UNITS:
        return _scaled(float(written[1]), TIME_UNITS[written[2].lower()], field)
    if bare is None:
        raise field.expected("a delay of at least 0 with its unit, such as 5ms, 250us or 1s")
    return _scaled(field.number(), TIME_UNITS[bare], field)


def seconds(field: Field, least: float, most: float) -> float:
    """A number of seconds, or a time with its unit such as 500ms, 10s, 5min or 1h."""
    written = _TIME.fullmatch(field.value.strip()) if isinstance(field.value, str) else None
    if not written:
        return field.number(least, most)
    unit = written[2].lower()
    if unit in _LONG_TIME_UNITS:
        amount = float(written[1]) * _LONG_TIME_UNITS[unit]
    elif unit in TIME_UNITS:
        amount = _scaled(float(written[1]), TIME_UNITS[unit] - TIME_UNITS["s"], field)
    else:
        raise field.expected("a number of seconds, or a time such as 500ms, 10s, 5min, 1h or 1d")
    if not least <= amount <= most:
        raise field.expected(f"a time from {least:g} to {most:g} seconds")
    return amount


def speed(field: Field, bare: float = 1) -> float | None:
    """A number times `bare`, a speed such as 10Gbps in Mbit/s, or None for no limit."""
    if isinstance(field.value, str) and (written := SPEED.fullmatch(field.value.strip())):
        return _scaled(float(written[1]), _SPEED_PREFIXES[written[2].lower()], field)
    # networkx writes "no limit" as an infinite capacity.
    return None if isinstance(field.value, float) and field.value == math.inf else field.number() * bare


def percent(field: Field) -> float:
    """Read a percentage from 0 to 100, with or without its % sign."""
    if isinstance(field.value, str) and field.value.strip().endswith("%"):
        field = Field(field.value.strip()[:-1], field.place)
    return field.number(most=100)


def _scaled(amount: float, power: int, field: Field) -> float:
    # Dividing keeps 47us at 0.047, which multiplying by 0.001 would not.
    scaled = amount * 10.0**power if power >= 0 else amount / 10.0**-power
    if scaled > MAX_NUMBER:
        raise field.expected(f"at most {MAX_NUMBER:g}")
    return scaled
