"""Progress, warnings and errors: one line each, on stderr."""

import io
import logging
import re
import sys
from pathlib import Path

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class _OneLine(logging.Formatter):
    def __init__(self, timestamps: bool) -> None:
        super().__init__(datefmt="%H:%M:%S")
        self._timestamps = timestamps

    def format(self, record: logging.LogRecord) -> str:
        time = f"{self.formatTime(record, self.datefmt)}.{int(record.msecs):03} " if self._timestamps else ""
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        # Messages quote users' files, which must not be able to steer the terminal.
        return time + level + _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], record.getMessage())


def log_to_stderr(*, timestamps: bool = False, level: int = logging.INFO) -> None:
    """Send the package's log to stderr, in place of wherever it went before but for a file."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_OneLine(timestamps))
    logger = logging.getLogger("p4replica")
    handler.setLevel(level)
    logger.handlers = [handler, *(old for old in logger.handlers if isinstance(old, logging.FileHandler))]
    logger.setLevel(level)
    logger.propagate = False


def log_to_file(path: Path) -> None:
    """Write the package's log to a file too, with its progress even where stderr gets only warnings."""
    path.write_bytes(b"")
    handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(_OneLine(timestamps=True))
    logger = logging.getLogger("p4replica")
    logger.addHandler(handler)
    logger.setLevel(min(logger.level, logging.INFO))


def escape_unprintable() -> None:
    """Where the locale lacks a character of someone's name, print its escape in place of failing."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
