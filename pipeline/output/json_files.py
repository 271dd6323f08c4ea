"""These functions write and read the small JSON files of an output folder."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from _neurafe.atomic import replacing


def write_json(content: dict[str, Any], path: Path) -> None:
    with replacing(path) as draft:
        draft.write_bytes(json_bytes(content))


def json_bytes(content: dict[str, Any]) -> bytes:
    return json.dumps(content, indent=1, default=str).encode() + b"\n"


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file, or {} if the file is missing or holds something else."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
