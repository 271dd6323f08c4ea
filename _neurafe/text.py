"""Decodes the text files that users write, however their editor or spreadsheet saved them."""

from __future__ import annotations

import json
from pathlib import Path

MAX_FILE_BYTES = 32_000_000


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's content. Raise ValueError if it is missing, unreadable or too large."""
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
    """Return a file's text, with no byte-order mark and with a line feed after each line.

    The file may be in UTF-8, UTF-16, UTF-32 or Windows-1252. Raise ValueError for anything else.
    """
    content = read_bytes(path, max_bytes)
    # json tells the forms of Unicode apart by the first four bytes, with or without a mark. What
    # is not Unicode is taken for Windows-1252, which Excel and LTspice write. A statistical
    # detector would not do: in a short file, it takes a lone µ or ° for another alphabet.
    for encoding in (json.detect_encoding(content), "cp1252"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError(f"{path} is not a text file. Save it as plain text in UTF-8.")
