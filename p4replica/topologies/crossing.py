"""How long a frame spends on a link that has a shape. Links keep to this, and the controller allows for it."""

from p4replica.topologies.model import Network, Shape

QUEUE_SECONDS = 0.1
# A slow link still queues four full frames, and a fast one no more than Mininet's thousand.
LEAST_QUEUE_BYTES = 6000
MOST_QUEUE_BYTES = 1_500_000
_LARGEST_FRAME = 2000


def sending_seconds(shape: Shape, size: float) -> float:
    """Return how long a link takes to send `size` bytes. Without a rate limit, that is no time at all."""
    return 8 * size / (shape.bw * 1e6) if shape.bw else 0.0


def queue_seconds(shape: Shape) -> float:
    """Return the longest time that a frame may wait in a link's queue. One that would wait longer is dropped."""
    least, most = (sending_seconds(shape, size) for size in (LEAST_QUEUE_BYTES, MOST_QUEUE_BYTES))
    return min(max(QUEUE_SECONDS, least), most)


def crossing_seconds(shape: Shape) -> float:
    """Return the longest time that a frame can spend on a link: queueing, being sent, and in flight."""
    return (shape.delay or 0) / 1000 + queue_seconds(shape) + sending_seconds(shape, _LARGEST_FRAME)


def slowest_crossing(network: Network) -> float:
    """Return the longest time that a frame can spend on any one link. It is 0 if all links are ideal."""
    return max(map(crossing_seconds, {link.shape for link in network.links}), default=0.0)
