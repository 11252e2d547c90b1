"""The stated limits of the promise that an addition lasts between one window and two. Nothing else is excused."""

import math
from typing import NamedTuple

WAKING_SECONDS = 1.2
"""For so long, a switch may doubt that the time of its hang has really passed.

Meanwhile it holds keys that have expired, and it puts its own additions into the window in which it stopped.
"""


class _Waking(NamedTuple):
    hung_at: float
    sure_at: float


class Exemptions:
    """Is told of the faults that have such a limit, and says what each excuses."""

    def __init__(self) -> None:
        self._wakings: dict[str, _Waking] = {}

    def hangs(self, switch: str, now: float) -> None:
        """Note that a switch has stopped."""
        self._wakings[switch] = _Waking(self.earliest_time(switch, now), math.inf)

    def wakes(self, switch: str, now: float) -> None:
        """Note that it goes on."""
        waking = self._wakings[switch]
        self._wakings[switch] = waking._replace(sure_at=min(waking.sure_at, now + WAKING_SECONDS))

    def earliest_time(self, switch: str, now: float) -> float:
        """The earliest time that a switch may go by. For one that has just woken, that is when it stopped."""
        waking = self._wakings.get(switch)
        return waking.hung_at if waking and now < waking.sure_at else now
