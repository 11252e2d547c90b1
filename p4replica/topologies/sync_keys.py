"""How a state syncs: at a rate or to a target, and by which scheme. Files and flags give the same keys."""

from collections.abc import Mapping
from typing import Any

from p4replica.topologies.fields import Field
from p4replica.topologies.model import DEFAULT_SYNC_RATE, SCHEMES
from p4replica.topologies.units import milliseconds

_PACES = ("sync_rate", "staleness", "error")
SYNC_KEYS = (*_PACES, "scheme")
_LEAST_TARGET = 1e-6


def read_sync(keys: Mapping[str, Field]) -> dict[str, Any]:
    """The fields of a State that these keys set. A rate or a target replaces any other, and a plan's choices."""
    values: dict[str, Any] = {}
    if "scheme" in keys:
        values.update(scheme=keys["scheme"].choice(SCHEMES, "scheme"), chosen_scheme=None)
    given = [key for key in _PACES if key in keys]
    if len(given) > 1:
        raise keys[given[1]].error(f"this chooses the sync rate, so it does not go with {_words(given[0])}")
    for key in given:
        values.update(sync_rate=DEFAULT_SYNC_RATE, staleness=None, error=None, chosen_scheme=None)
        values[key] = keys[key].number() if key == "sync_rate" else _target(keys[key], in_seconds=key == "staleness")
    return values


def _words(key: str) -> str:
    return "a sync_rate (--sync-rate)" if key == "sync_rate" else "a staleness"


def _target(field: Field, in_seconds: bool) -> float:
    has_unit = in_seconds and isinstance(field.value, str) and field.value.strip().lower().endswith("s")
    target = milliseconds(field) / 1000 if has_unit else field.positive()
    if target < _LEAST_TARGET:
        raise field.expected(f"at least {_LEAST_TARGET:g} {'seconds' if in_seconds else 'packets'}")
    return target
