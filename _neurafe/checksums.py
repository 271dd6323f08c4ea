"""CRC-32C of files, of JSON documents and of folders, so that damage is never read as data."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import google_crc32c

from _neurafe.atomic import replacing

SEAL = "checksums.json"
"""In a folder: the checksums of its files, and whatever else its writer wants to keep."""
OWN_CHECKSUM = "checksum"
_PIECE_BYTES = 2**20


def checksum(data: bytes) -> str:
    return f"{google_crc32c.value(data):08x}"


def file_checksum(path: Path) -> str | None:
    """None if there is no such file."""
    crc = 0
    try:
        with path.open("rb") as file:
            while piece := file.read(_PIECE_BYTES):
                crc = google_crc32c.extend(crc, piece)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    return f"{crc:08x}"


def file_checksums(folder: Path, files: Iterable[Path]) -> dict[str, str | None]:
    return {file.as_posix(): file_checksum(folder / file) for file in files}


def file_faults(folder: Path, checksums: Mapping[str, str]) -> Iterator[str]:
    """A sentence for each of these files that is not as it was written."""
    for name, expected in checksums.items():
        if (found := file_checksum(folder / name)) != expected:
            yield f"{folder / name} is {'damaged' if found else 'missing'}."


def write_sealed(content: dict[str, Any], path: Path) -> None:
    """JSON that holds its own checksum."""
    with replacing(path) as draft:
        draft.write_bytes(_sealed(content))


def read_sealed(path: Path) -> dict[str, Any] | None:
    """None if it is missing or damaged."""
    try:
        content = json.loads(written := path.read_bytes())
        del content[OWN_CHECKSUM]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    return content if _sealed(content) == written else None


def folder_faults(folder: Path) -> list[str]:
    """What is wrong with a folder whose `SEAL` lists its `files`."""
    if (seal := read_sealed(folder / SEAL)) is None:
        return [f"{folder / SEAL} is {'damaged' if (folder / SEAL).exists() else 'missing'}."]
    return list(file_faults(folder, seal["files"]))


def _sealed(content: dict[str, Any]) -> bytes:
    own = checksum(json.dumps(content, sort_keys=True).encode())
    return json.dumps(content | {OWN_CHECKSUM: own}, sort_keys=True, indent=1).encode()
