"""Show on stderr how far a study is: a bar on a terminal, and a line now and then in a log."""

import logging
import sys
import time
from collections.abc import Generator, Iterable
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_SECONDS_BETWEEN_LINES = 10

T = TypeVar("T")


def with_progress(items: Iterable[T], name: str, done: int, total: int) -> Generator[T, None, None]:
    """Yield the items while showing progress. `done` of the `total` were finished before the first item."""
    if sys.stderr.isatty():
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
            bar = progress.add_task(name, total=total, completed=done)
            for item in items:
                yield item
                progress.advance(bar)
        return
    started = last_line = time.monotonic()
    for count, item in enumerate(items, 1):
        yield item
        now = time.monotonic()
        if now - last_line >= _SECONDS_BETWEEN_LINES:
            last_line = now
            left = (now - started) / count * (total - done - count)
            logging.getLogger(__name__).info("%s: %d of %d tasks, about %.0f s left", name, done + count, total, left)
