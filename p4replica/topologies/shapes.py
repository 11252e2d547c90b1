"""The rate, delay and loss of emulated links: how they are written, and which of them apply."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from p4replica.topologies.delays import link_delays
from p4replica.topologies.fields import Field
from p4replica.topologies.model import Link, Network, Shape
from p4replica.topologies.units import SPEED, milliseconds, percent, speed

SHAPE_KEYS = ("bw", "delay", "loss")

log = logging.getLogger(__name__)


def read_shape(values: Mapping[str, Field]) -> Shape:
    """Read a Shape from those of SHAPE_KEYS that are among `values`."""
    readers = {"bw": _rate, "delay": milliseconds, "loss": percent}
    return Shape(
        **{key: read(values[key]) for key, read in readers.items() if key in values and not values[key].is_null}
    )


def read_link_setting(setting: Field | None) -> Shape:
    """Read a Shape from text such as bw=10,delay=2ms, or from a mapping with the same keys."""
    if setting is None or setting.is_null:
        return Shape()
    if isinstance(setting.value, str):
        setting = _as_mapping(setting)
    return read_shape(setting.mapping(optional=SHAPE_KEYS))


def _as_mapping(setting: Field) -> Field:
    values: dict[str, str] = {}
    for pair in setting.value.split(","):
        key, _, value = (word.strip() for word in pair.partition("="))
        if not value or "=" in value or key in values:
            raise setting.expected("each of bw, delay and loss at most once, as in bw=10,delay=2ms,loss=1")
        values[key] = value
    return Field(values, setting.place)


def _rate(field: Field) -> float:
    has_unit = isinstance(field.value, str) and SPEED.fullmatch(field.value.strip())
    return (has_unit and speed(field)) or field.positive()


def filled(shape: Shape, *others: Shape) -> Shape:
    """Combine shapes, taking each value from the first of them that has it."""
    for other in others:
        shape = replace(other, **{key: value for key, value in vars(shape).items() if value is not None})
    return shape


def shaped(network: Network, *, own: bool, default: Shape) -> Network:
    """Fill in what each link's shape lacks: from the link's nominal figures if `own`, and then from the default."""
    if not own and default == Shape():
        return network
    delays = link_delays(network)

    def with_shape(link: Link) -> Link:
        delay = delays[link.a, link.b]
        nominal = Shape(link.bw, delay, link.loss) if own else Shape()
        shape = filled(link.shape, nominal, default)
        if shape.delay is None:
            return replace(link, shape=shape)
        # The planner keeps the delay that it had, and gains one only where it had none.
        return replace(link, shape=shape, delay=shape.delay if delay is None else delay)

    links = tuple(map(with_shape, network.links))
    if own:
        _warn_of_missing_figures(network.name, links)
    return replace(network, links=links)


def _warn_of_missing_figures(name: str, links: tuple[Link, ...]) -> None:
    lacking = {
        "speed": sum(1 for link in links if link.shape.bw is None),
        "delay": sum(1 for link in links if link.shape.delay is None),
    }
    if any(lacking.values()):
        counts = " and ".join(f"{count:,} have no {what}" for what, count in lacking.items() if count)
        log.warning("%s: of %s links, %s; --link gives them one", name, f"{len(links):,}", counts)


def left_out(network: Network) -> list[str]:
    """Which of "speeds", "delays" and "losses" a network's file has, and its emulation would not."""
    delays = link_delays(network)
    lacking = {
        "speeds": any(link.bw and link.shape.bw is None for link in network.links),
        "delays": any(delays[link.a, link.b] and link.shape.delay is None for link in network.links),
        "losses": any(link.loss and link.shape.loss is None for link in network.links),
    }
    return [what for what, lacks in lacking.items() if lacks]
