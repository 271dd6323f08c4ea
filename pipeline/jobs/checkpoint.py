"""A checkpoint on shared storage hands a channel block's state from one task to the next."""

from __future__ import annotations

import io
import json
import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from _neurafe.atomic import replacing
from _neurafe.checksums import checksum
from pipeline.jobs.transfer import Cursor

logger = logging.getLogger(__name__)

_CHECKSUM_BYTES = 8


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint is saved as an .npz file, followed by its checksum.

    The checksums within a zip file do not cover its list of members.
    """

    cursor: Cursor = field(default_factory=Cursor)
    record: dict[str, Any] = field(default_factory=dict)
    """The files that the user's code has read so far."""

    def save(self, path: Path) -> None:
        cursor, archive = self.cursor, io.BytesIO()
        arrays: dict[str, Any] = {
            "position": np.array([cursor.segment, cursor.read, cursor.written]),
            "record": np.array(json.dumps(self.record)),
            **{f"state/{name}": array for name, array in cursor.state.items()},
            **{f"leftover/{name}": array for name, array in cursor.leftover.items()},
        }
        np.savez(archive, allow_pickle=False, **arrays)
        content = archive.getvalue()
        with replacing(path) as draft:
            draft.write_bytes(content + checksum(content).encode())

    @classmethod
    def load(cls, path: Path) -> Checkpoint:
        """Read a checkpoint. If it is missing or damaged, return the start of the signal."""
        try:
            saved = path.read_bytes()
        except FileNotFoundError:
            return cls()
        content = saved[:-_CHECKSUM_BYTES]
        if checksum(content).encode() != saved[-_CHECKSUM_BYTES:]:
            logger.warning("The checkpoint %s is damaged; its channels are started again.", path)
            return cls()
        with np.load(io.BytesIO(content)) as archive:
            segment, read, written = archive["position"].tolist()
            state, leftover = (
                {
                    key.removeprefix(prefix): archive[key]
                    for key in archive
                    if key.startswith(prefix)
                }
                for prefix in ("state/", "leftover/")
            )
            record = json.loads(archive["record"].item())
        return cls(Cursor(segment, read, written, state, leftover), record)
