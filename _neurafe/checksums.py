"""CRC-32C checksums keep a damaged file, JSON document or folder from being read as data.

A JSON document or a folder is *sealed* if it holds its own checksums.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import google_crc32c

from _neurafe.atomic import replacing

SEAL = "checksums.json"
"""This file holds the checksums of a folder's files, and whatever else the writer records."""
CHECKSUM_KEY = "checksum"
"""A sealed JSON document holds its checksum under this key."""
_READ_BYTES = 2**20


def checksum(data: bytes) -> str:
    return f"{google_crc32c.value(data):08x}"


def file_checksum(path: Path) -> str | None:
    """Return a file's checksum, or None if there is no such file."""
    crc = 0
    try:
        with path.open("rb") as file:
            while data := file.read(_READ_BYTES):
                crc = google_crc32c.extend(crc, data)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    return f"{crc:08x}"


def file_checksums(folder: Path, files: Iterable[Path]) -> dict[str, str | None]:
    return {file.as_posix(): file_checksum(folder / file) for file in files}


def file_faults(folder: Path, checksums: Mapping[str, str]) -> Iterator[str]:
    """Yield a sentence for each of these files that is missing or damaged."""
    for name, expected in checksums.items():
        if (found := file_checksum(folder / name)) != expected:
            yield f"{folder / name} is {'damaged' if found else 'missing'}."


def write_sealed(content: dict[str, Any], path: Path) -> None:
    """Write a JSON file that holds its own checksum."""
    with replacing(path) as draft:
        draft.write_bytes(_sealed(content))


def read_sealed(path: Path) -> dict[str, Any] | None:
    """Return what `write_sealed` wrote, or None if the file is missing or damaged."""
    try:
        content = json.loads(written := path.read_bytes())
        del content[CHECKSUM_KEY]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    return content if _sealed(content) == written else None


def folder_faults(folder: Path) -> list[str]:
    """Return a sentence for each missing or damaged file of a sealed folder."""
    if (seal := read_sealed(folder / SEAL)) is None:
        return [f"{folder / SEAL} is {'damaged' if (folder / SEAL).exists() else 'missing'}."]
    return list(file_faults(folder, seal["files"]))


def _sealed(content: dict[str, Any]) -> bytes:
    crc = checksum(json.dumps(content, sort_keys=True).encode())
    return json.dumps(content | {CHECKSUM_KEY: crc}, sort_keys=True, indent=1).encode()
