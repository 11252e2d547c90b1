"""How long a frame spends on a link that has a shape. Links keep to this, and the controller allows for it."""

from p4replica.topologies.model import Network, Shape

QUEUE_SECONDS = 0.1
# A slow link still queues four full frames, and a fast one no more than Mininet's thousand.
LEAST_QUEUE_BYTES, MOST_QUEUE_BYTES = 6000, 1_500_000
_LARGEST_FRAME = 2000


def sending_seconds(shape: Shape, size: float) -> float:
    """For how long so many bytes occupy a link."""
    return 8 * size / (shape.bw * 1e6) if shape.bw else 0.0


def queue_seconds(shape: Shape) -> float:
    """The longest wait for its turn that a link lets a frame in for."""
    least, most = (sending_seconds(shape, size) for size in (LEAST_QUEUE_BYTES, MOST_QUEUE_BYTES))
    return min(max(QUEUE_SECONDS, least), most)


def crossing_seconds(shape: Shape) -> float:
    """The most that a frame spends on a link."""
    return (shape.delay or 0) / 1000 + queue_seconds(shape) + sending_seconds(shape, _LARGEST_FRAME)


def slowest_crossing(network: Network) -> float:
    """It is 0 where all links are ideal."""
    return max(map(crossing_seconds, {link.shape for link in network.links}), default=0.0)
