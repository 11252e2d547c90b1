"""Read an input file, unpack it and decode it, however it was saved.

structured.py reads YAML and JSON from this text, and fields.py checks the values in them.
"""

import codecs
import gzip
import io
import logging
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePath

from p4replica.errors import InputError
from p4replica.topologies.fields import did_you_mean
from p4replica.topologies.limits import MAX_FILE_BYTES, OVER_THE_SIZE

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP = b"\x1f\x8b"
_BINARY = "this is not a text file: it holds a zero byte"
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)""")
_CHUNK_BYTES = 2**16
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
# Western text has its accents one or two at a time, and none that happen to spell a letter in UTF-8.
_NOT_WESTERN = re.compile(rb"[\xc0-\xff]{4}|[\xc3-\xc5][\x80-\xbf]|[\x80-\xff]{5}|[\x81\x8d\x8f\x90\x9d]")


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file that is not empty, with "\\n" for every line end."""
    return decode(read_bytes(Path(path)), str(path))


def read_bytes(path: Path) -> bytearray:
    """Return the bytes of a file, unpacked if it is compressed with gzip."""
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            # A pipe has no size, so the bytes are also counted as they come.
            data = None if too_large else _read_within_limit(file)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{similar_file(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if data is None:
        raise InputError(f"{path}: the file is {OVER_THE_SIZE}")
    if data.startswith(_GZIP):
        try:
            data = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (EOFError, OSError, zlib.error) as error:
            raise InputError(f"{path}: the gzip file is cut off or damaged: {error}") from None
        if data is None:
            raise InputError(f"{path}: what the file unpacks to is {OVER_THE_SIZE}")
    return data


def unpacked(path: str | os.PathLike[str]) -> PurePath:
    """A path without its .gz."""
    whole = PurePath(path)
    return whole.with_name(whole.stem) if whole.suffix.lower() == ".gz" and whole.stem != "." else whole


def decode(data: bytes | bytearray, origin: str) -> str:
    """Text that is not empty, with "\\n" for every line end."""
    # DOS programs end a file with Ctrl-Z.
    text = _decode(data, origin).lstrip("\ufeff").removesuffix("\x1a")
    if "\0" in text:
        raise InputError(f"{origin}: {_BINARY}")
    if not text or text.isspace():
        raise InputError(f"{origin}: the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def line_at(text: str, offset: int) -> int:
    """The number of the line that holds the character at `offset`."""
    return text.count("\n", 0, offset) + 1


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number and its line end, without a second copy of the text."""
    return enumerate((match[0] for match in _LINE.finditer(text)), 1)


def count_lines(text: str) -> int:
    """How many lines there are, up to the last that is not blank."""
    return text.rstrip().count("\n") + 1


def similar_file(path: Path) -> str:
    """A "did you mean" for a file that does not exist, from the files beside it."""
    try:
        return did_you_mean(path.name, os.listdir(path.parent))
    except (OSError, ValueError):
        return ""


def _read_within_limit(file: io.BufferedIOBase) -> bytearray | None:
    data = bytearray()
    while chunk := file.read(_CHUNK_BYTES):
        data += chunk
        if len(data) > MAX_FILE_BYTES:
            return None
    return data


def _marked_encoding(data: bytes | bytearray) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Every format starts with ASCII, whose zero bytes give away UTF-16 that has no mark.
    if data[:4].count(0) == 2 and data[0:1] == data[2:3] == b"\0":
        return "utf-16-be"
    if data[:4].count(0) == 2 and data[1:2] == data[3:4] == b"\0":
        return "utf-16-le"
    declared = _XML_ENCODING.match(data[:200])
    # Editors leave "UTF-8" or "UTF-16" in the declaration whatever they save as.
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def _decode(data: bytes | bytearray, origin: str) -> str:
    marked = _marked_encoding(data)
    try:
        return data.decode(marked or "utf-8")
    except (LookupError, UnicodeError) as error:
        if marked or not isinstance(error, UnicodeDecodeError):
            raise InputError(
                f"{origin}: the text is cut off, or cannot be read as {marked}; save it as UTF-8"
            ) from None
        line = data.count(b"\n", 0, error.start) + 1
    if b"\0" in data:
        raise InputError(f"{origin}: {_BINARY}")
    if _NOT_WESTERN.search(data):
        raise InputError(f"{origin}, line {line}: the encoding is neither UTF-8 nor Windows-1252; save it as UTF-8")
    logging.getLogger(__name__).warning("%s, line %d: not UTF-8, so reading the file as Windows-1252", origin, line)
    return data.decode("windows-1252")
