"""When one direction of a link with a rate and a delay delivers each frame. Pure."""

from p4replica.topologies.crossing import queue_seconds, sending_seconds
from p4replica.topologies.model import Network, Shape

CLASSES = ("control", "sync", "data")
"""Each class of frames has a queue of its own, and goes before those that follow it. A `priority` is an index here."""
CONTROL, SYNC, DATA = range(len(CLASSES))

# In Mbit/s. The controller's probes alone take a quarter of this.
LEAST_BW = 0.01
LONGEST_DELAY = 10_000


def shape_trouble(network: Network) -> str | None:
    """Say why some link of the network cannot be emulated, or return None if all can."""
    for link in network.links:
        name = f"the link {link.a} – {link.b}"
        bw = link.shape.bw
        delay = link.shape.delay
        if bw and bw < LEAST_BW:
            return f"{name} has {bw:g} Mbit/s, and an emulated one needs {LEAST_BW:g} to carry its probes"
        if delay and delay > LONGEST_DELAY:
            return f"{name} has a delay of {delay / 1000:g} s, and an emulated one at most {LONGEST_DELAY / 1000:g} s"
    return None


class LinkModel:
    """The queues of one direction of a link.

    A frame's time of arrival is settled when it enters. So a frame that overtakes others does not delay those, but the
    ones that enter later.
    """

    def __init__(self, shape: Shape) -> None:
        self._free = [0.0] * len(CLASSES)
        """When the last frame of each class will have been sent."""
        self.reshape(shape)

    def reshape(self, shape: Shape) -> None:
        """Take another rate, delay and loss for the frames that enter from now on."""
        self.loss = (shape.loss or 0) / 100
        self._delay = (shape.delay or 0) / 1000
        self._byte_seconds = sending_seconds(shape, 1)
        self._queue_seconds = queue_seconds(shape)

    def is_full(self, priority: int, now: float) -> bool:
        """Whether the queue of this class has no room for a frame."""
        return self._free[priority] - now > self._queue_seconds > 0

    def carry(self, priority: int, size: int, now: float) -> float:
        """Queue a frame of `size` bytes, and return when it arrives at the far end."""
        free = self._free
        seconds = size * self._byte_seconds
        # Classes are not read in the order of their times, so `now` says nothing of the others.
        free[priority] = max(free[priority], now)
        for held_up in range(priority, len(free)):
            free[held_up] += seconds
        return free[priority] + self._delay
