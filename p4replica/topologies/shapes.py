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
    """From those of SHAPE_KEYS that are among `values`."""
    readers = {"bw": _rate, "delay": milliseconds, "loss": percent}
    return Shape(
        **{key: read(values[key]) for key, read in readers.items() if key in values and not values[key].is_null}
    )


def read_link_setting(setting: Field | None) -> Shape:
    """From text such as bw=10,delay=2ms, or from a mapping of the same."""
    if setting is None or setting.is_null:
        return Shape()
    if isinstance(setting.value, str):
        pairs = [[word.strip() for word in pair.split("=")] for pair in setting.value.split(",")]
        if any(len(pair) != 2 or not pair[1] for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
            raise setting.expected("each of bw, delay and loss at most once, as in bw=10,delay=2ms,loss=1")
        setting = Field({pair[0]: pair[1] for pair in pairs}, setting.place)
    return read_shape(setting.mapping(optional=SHAPE_KEYS))


def _rate(field: Field) -> float:
    has_unit = isinstance(field.value, str) and SPEED.fullmatch(field.value.strip())
    return (has_unit and speed(field)) or field.positive()


def filled(shape: Shape, *others: Shape) -> Shape:
    """Each value from the first of the shapes that has it."""
    for other in others:
        shape = replace(other, **{key: value for key, value in vars(shape).items() if value is not None})
    return shape


def shaped(network: Network, *, own: bool, default: Shape) -> Network:
    """What a link's shape lacks comes from the link's nominal figures if `own`, and then from the default."""
    if not own and default == Shape():
        return network
    delays = link_delays(network)

    def shape(link: Link) -> Link:
        delay = delays[link.a, link.b]
        new = filled(link.shape, Shape(link.bw, delay, link.loss) if own else Shape(), default)
        # The planner keeps the delay that it had, and gains one only where it had none.
        return replace(
            link, shape=new, delay=link.delay if new.delay is None else new.delay if delay is None else delay
        )

    links = tuple(map(shape, network.links))
    lacking = {"speed": sum(k.shape.bw is None for k in links), "delay": sum(k.shape.delay is None for k in links)}
    if own and any(lacking.values()):
        counts = " and ".join(f"{count:,} have no {what}" for what, count in lacking.items() if count)
        log.warning("%s: of %s links, %s; --link gives them one", network.name, f"{len(links):,}", counts)
    return replace(network, links=links)


def left_out(network: Network) -> list[str]:
    """Which of "speeds", "delays" and "losses" a network's file has, and its emulation would not."""
    delays = link_delays(network)
    lacking = {
        "speeds": any(link.bw and link.shape.bw is None for link in network.links),
        "delays": any(delays[link.a, link.b] and link.shape.delay is None for link in network.links),
        "losses": any(link.loss and link.shape.loss is None for link in network.links),
    }
    return [what for what, lacks in lacking.items() if lacks]
