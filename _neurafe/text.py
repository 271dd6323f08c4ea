"""Decodes the text files that users write, however their editor or spreadsheet saved them."""

from __future__ import annotations

import codecs
from pathlib import Path

MAX_FILE_BYTES = 32_000_000

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The file's content. Raises ValueError if it is missing, unreadable or too large."""
    try:
        if not path.is_file():
            raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}.") from error
    if len(content) > max_bytes:
        raise ValueError(
            f"{path} is larger than the limit of {max_bytes / 1e6:g} MB. Is it the right file?"
        )
    return content


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The file's text, with no byte-order mark and with every line ending as a line feed.

    Reads UTF-8, UTF-16, UTF-32 and Windows-1252. Raises ValueError for anything else.
    """
    content = read_bytes(path, max_bytes)
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError(f"{path} is not a text file. Save it as plain text in UTF-8.")


def _likely_encodings(content: bytes) -> tuple[str, ...]:
    for marks, encoding in _MARKED_ENCODINGS:
        if content.startswith(marks):
            return (encoding,)
    # Unmarked UTF-16 shows in the zero half of each Latin letter.
    for half, encoding in ((content[1::2], "utf-16-le"), (content[0::2], "utf-16-be")):
        if half.count(0) > len(half) / 2:
            return (encoding,)
    return ("utf-8", "cp1252")
