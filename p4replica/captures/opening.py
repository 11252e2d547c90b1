"""Open a capture as a stream of bytes: unpacked, within the limit, and with its progress shown."""

import gzip
import io
import logging
import os
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress, TextColumn

from p4replica.errors import InputError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

MAX_CAPTURE_BYTES = 64 * 2**30
"""The most that a capture may hold once it is unpacked."""

_GZIP = b"\x1f\x8b"
_CHUNK_BYTES = 2**18
_BYTES_WORTH_A_BAR = 2**20
_SECONDS_BETWEEN_LINES = 10


class CutShortError(Exception):
    """The file ends in the middle of something."""


class _Unpacked(io.RawIOBase):
    """The bytes of an open file, unpacked if it is compressed with gzip."""

    def __init__(self, file: io.BufferedReader, path: Path, show_position: Callable[[int], None]) -> None:
        self._file = file
        self._path = path
        self._show_position = show_position
        self._source: io.BufferedIOBase = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
        self._bytes_read = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        try:
            # With one read at a time, gzip hands over all that it has before it reports a cut.
            count = self._source.readinto1(buffer)
        except EOFError:
            raise CutShortError from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{self._path}: the gzip file is damaged: {error}") from None
        except OSError as error:
            raise InputError(f"{self._path}: cannot read it: {error.strerror}") from None
        self._bytes_read += count
        _check_size(self._bytes_read, self._path)
        self._show_position(self._file.tell())
        return count


@contextmanager
def open_capture(path: Path, activity: str | None = None) -> Iterator[io.BufferedReader]:
    """Open a capture for reading. With an `activity`, such as "judging", stderr shows how far the reading is.

    A read raises CutShortError where a gzip file breaks off, and InputError for anything else that is wrong.
    """
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    size = os.fstat(file.fileno()).st_size
    with file, _progress(f"{activity} {path.name}" if activity else None, size) as show_position:
        _check_size(size, path)
        yield io.BufferedReader(_Unpacked(file, path, show_position), _CHUNK_BYTES)


def _check_size(size: int, path: Path) -> None:
    if size > MAX_CAPTURE_BYTES:
        raise InputError(
            f"{path}: the capture is over the limit of {MAX_CAPTURE_BYTES // 2**30} GiB; "
            "`editcap -s 128` cuts its packets to their headers, and `editcap -c` splits it"
        )


@contextmanager
def _progress(title: str | None, size: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that shows a position in the file: as a bar on a terminal, and now and then in a log."""
    if title is None or size < _BYTES_WORTH_A_BAR:
        yield lambda position: None
    elif sys.stderr.isatty():
        columns = TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:]
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
            bar = progress.add_task(title if title.isprintable() else ascii(title), total=size)
            yield lambda position: progress.update(bar, completed=position)
    else:
        last_line = time.monotonic()

        def log_position(position: int) -> None:
            nonlocal last_line
            if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                logging.getLogger(__name__).info("%s: %d%%", title, 100 * position // size)

        yield log_position
