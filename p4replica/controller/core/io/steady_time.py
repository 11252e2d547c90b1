"""The controller's own clock, which the switches' windows follow."""

from functools import cached_property

from p4replica.controller.core.io.environment import Environment


class SteadyTime:
    """A clock that begins at the wall's time, and never steps.

    Controllers whose wall clocks agree thus number a new state's windows alike, even if they never meet.
    """

    def __init__(self, environment: Environment) -> None:
        self._environment = environment
        self._network_ahead: int | None = None
        """By how much the network time is ahead of this clock. It is None until it has been heard or told."""

    @cached_property
    def name(self) -> int:
        """32 random bits, by which a switch tells this clock from another controller's. They are never 0."""
        return self._environment.unique() % 2**32 or 1

    def microseconds(self) -> int:
        """The time now."""
        return round((self._environment.tasks.now + self._offset) * 1e6)

    def network_time(self) -> int:
        """The time to tell the switches, by which they order the writes to a map."""
        self._network_ahead = self._network_ahead or 0
        return self.microseconds() + self._network_ahead

    def hear_network_time(self, microseconds: int) -> None:
        """Go on with a switch's network time, so that it does not depend on this machine's wall clock.

        Once a switch has been told one, it only ever moves forward.
        """
        ahead = microseconds - self.microseconds()
        self._network_ahead = ahead if self._network_ahead is None else max(ahead, self._network_ahead)

    @cached_property
    def _offset(self) -> float:
        return self._environment.wall_time() - self._environment.tasks.now
