"""Reading a user's file as bytes or text, within limits."""

import codecs
import re
from pathlib import Path

from formulations.errors import InputError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    if len(raw) > most_bytes:
        raise InputError(f"is larger than the limit of {most_bytes // 1024:,} KiB")
    return raw


def read_source(path: Path, most_bytes: int) -> str:
    """An instance or a Python file. Their syntax is ASCII, so they parse whatever the legacy code page is."""
    raw = read_bytes(path, most_bytes)
    return decode(raw, detect_encoding(raw) or legacy_encoding(raw))


def legacy_encoding(raw: bytes) -> str:
    """Windows-1252, unless the bytes are among the few that it lacks."""
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw) else "cp1252"


def detect_encoding(raw: bytes) -> str | None:
    """The Unicode encoding that the bytes show. None means some legacy code page."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def decode(raw: bytes, encoding: str) -> str:
    """Text with plain line ends and no byte-order mark."""
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        raise InputError(f"is not valid {encoding} text") from None
    except LookupError:
        raise InputError(f"cannot be read as {encoding}: no such text encoding") from None
    if "\0" in text:
        raise InputError("is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
