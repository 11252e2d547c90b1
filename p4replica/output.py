"""Write a file so that a failure halfway loses nothing, and say early whether it can be written at all."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from p4replica.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise InputError now if `replacing(path)` would, before any work is spent on the content."""
    with _reported(path):
        if not _is_stream(path):
            draft = _draft_of(path)
            draft.touch(exist_ok=False)
            draft.unlink()


def check_outputs(outputs: Mapping[str, str | None], inputs: Mapping[str, str | None]) -> None:
    """Refuse a flag's file if it cannot be written, or is that of an input or of another flag."""
    taken = {os.path.realpath(path): what for what, path in inputs.items() if path and os.path.isfile(path)}
    for flag, path in outputs.items():
        if path is not None:
            check_writable(path)
            if (what := taken.setdefault(os.path.realpath(path), flag)) != flag:
                raise InputError(f"{flag} {path} would overwrite the file of {what}")


def make_folder(path: str | os.PathLike[str], flag: str) -> Path:
    """A folder that can be written to, by a path that holds from anywhere."""
    if not os.fspath(path):
        raise InputError(f"{flag}: expected a folder, found nothing")
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        why = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{flag} {path}: cannot use this folder: {why}") from None
    return Path(path).absolute()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error."""
    with _reported(path):
        if _is_stream(path):
            with open(path, "wb") as stream:
                yield stream
            return
        draft, target = _draft_of(path), Path(os.path.realpath(path))
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """A pipe or a device, such as /dev/stdout, must be written to and never replaced."""
    return Path(path).is_fifo() or Path(path).is_char_device()


def _draft_of(path: str | os.PathLike[str]) -> Path:
    target = Path(os.path.realpath(path))
    if target.is_dir() or os.fspath(path).endswith("/"):
        raise InputError(f"{path}: cannot write it: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"{path}: cannot write it: there is no folder {Path(path).parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path}: cannot write it: it is read-only")
    return target.with_name(f".p4replica-{secrets.token_hex(6)}")


@contextmanager
def _reported(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
