"""When one direction of a link with a rate and a delay delivers each frame. Pure."""

from p4replica.topologies.crossing import queue_seconds, sending_seconds
from p4replica.topologies.model import Network, Shape

CLASSES = ("control", "sync", "data")
"""Each has a queue of its own, and goes before those that follow it."""
CONTROL, SYNC, DATA = range(len(CLASSES))

# Probes alone take a quarter of this.
LEAST_BW = 0.01
LONGEST_DELAY = 10_000


def shape_trouble(network: Network) -> str | None:
    """Why some link cannot be emulated."""
    for link in network.links:
        name, (bw, delay) = f"the link {link.a} – {link.b}", (link.shape.bw, link.shape.delay)
        if bw and bw < LEAST_BW:
            return f"{name} has {bw:g} Mbit/s, and an emulated one needs {LEAST_BW:g} to carry its probes"
        if delay and delay > LONGEST_DELAY:
            return f"{name} has a delay of {delay / 1000:g} s, and an emulated one at most {LONGEST_DELAY / 1000:g} s"
    return None


class LinkModel:
    """A frame's fate is settled when it enters. One that overtakes others is paid for by those that enter later."""

    def __init__(self, shape: Shape) -> None:
        self._free = [0.0] * len(CLASSES)
        """When the last frame of each class will have been sent."""
        self.reshape(shape)

    def reshape(self, shape: Shape) -> None:
        self.loss = (shape.loss or 0) / 100
        self._delay = (shape.delay or 0) / 1000
        self._byte_seconds, self._queue_seconds = sending_seconds(shape, 1), queue_seconds(shape)

    def is_full(self, priority: int, now: float) -> bool:
        """Whether the queue of this class has no room for a frame."""
        return self._free[priority] - now > self._queue_seconds > 0

    def carry(self, priority: int, size: int, now: float) -> float:
        """When a frame of this class arrives at the far end."""
        free, seconds = self._free, size * self._byte_seconds
        # Classes are not read in the order of their times, so `now` says nothing of the others.
        free[priority] = max(free[priority], now)
        for held_up in range(priority, len(free)):
            free[held_up] += seconds
        return free[priority] + self._delay
