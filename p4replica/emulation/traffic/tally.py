"""What the two hosts of a flow have counted. Pure."""

from dataclasses import dataclass


@dataclass
class Tally:
    """One flow, as its two hosts have counted it."""

    sent: int = 0
    delivered: int = 0
    duplicates: int = 0
    longest_gap: float = 0.0
    """The most seconds between two deliveries."""
    last_delivered: float = 0.0
    """Seconds after the start."""
    first_delivered: float = 0.0
    payload_bytes: int | None = None
    """What the delivered packets of a capture held behind their headers. Other frames all have the same payload."""

    def note_arrival(self, seconds: float, is_duplicate: bool) -> None:
        """Count a frame that arrived so many seconds after the start."""
        if self.delivered:
            self.longest_gap = max(self.longest_gap, seconds - self.last_delivered)
        else:
            self.first_delivered = seconds
        self.last_delivered = seconds
        if is_duplicate:
            self.duplicates += 1
        else:
            self.delivered += 1
