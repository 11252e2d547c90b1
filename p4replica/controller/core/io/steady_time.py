"""The controller's own clock, which the switches' windows follow."""

from functools import cached_property

from p4replica.controller.core.io.environment import Environment


class SteadyTime:
    """A clock that begins at the wall's time, and never steps.

    Controllers whose wall clocks agree thus number a new state's windows alike, even if they never meet.
    """

    def __init__(self, environment: Environment) -> None:
        self._environment = environment

    @cached_property
    def name(self) -> int:
        """32 random bits, by which a switch tells this clock from another controller's. They are never 0."""
        return self._environment.unique() % 2**32 or 1

    def microseconds(self) -> int:
        """The time now."""
        return round((self._environment.tasks.now + self._offset) * 1e6)

    @cached_property
    def _offset(self) -> float:
        return self._environment.wall_time() - self._environment.tasks.now
