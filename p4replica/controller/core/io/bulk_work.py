"""Go through the pieces of a large state without holding up anything more urgent."""

from collections.abc import AsyncIterator, Sequence
from typing import TypeVar

from p4replica.controller.core.io.tasks import Tasks
from p4replica.errors import RunError
from p4replica.kinds.description import LARGE_PIECES

BATCH_PIECES = 240
PAUSE_SECONDS = 0.001

T = TypeVar("T")


class OvertakenError(RunError):
    """A plan change has stopped halfway, so that the next can route around a failure."""


class BulkWork:
    """Cuts long work into batches. Between them other tasks get a turn, and a failure may end the work."""

    def __init__(self, tasks: Tasks) -> None:
        self.is_overtaken = False
        """Whether the plan change that is under way uses a switch or a link that has failed since it began."""
        self._tasks = tasks

    async def batches(self, items: Sequence[T]) -> AsyncIterator[Sequence[T]]:
        """Yield the items a few at a time. As many as a state has that is not large come all at once."""
        if len(items) <= LARGE_PIECES:
            yield items
            return
        for start in range(0, len(items), BATCH_PIECES):
            await self._tasks.sleep(PAUSE_SECONDS)
            if self.is_overtaken:
                raise OvertakenError("a failure came while a large state was being copied")
            yield items[start : start + BATCH_PIECES]
