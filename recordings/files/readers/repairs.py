"""Mends the neo readers whose samples depend on where a read begins or ends."""

from __future__ import annotations

from typing import Any

import numpy as np


def repair(format: str, reader: Any) -> list[str]:
    """Change a reader that has parsed its header. Returns notes for the user."""
    if format == "plexon":
        _index_plexon_blocks(reader._data_blocks[5])
    elif format == "openephys_legacy" and reader._gap_mode:
        return _close_openephys_gaps(reader)
    return []


def _index_plexon_blocks(channels: dict[int, Any]) -> None:
    """neo 0.14 misplaces blocks of unequal size, and reads the last one as zeros."""
    for channel, blocks in channels.items():
        channels[channel] = blocks = np.append(blocks, np.zeros(1, blocks.dtype))
        blocks["cumsum"] = (np.cumsum(blocks["size"]) - blocks["size"]) // 2


def _close_openephys_gaps(reader: Any) -> list[str]:
    """neo 0.14 fills gaps with zeros, but misplaces the samples of a read that meets one."""
    skipped = 0
    for segment, channels in reader._sigs_memmap.items():
        first, *others = channels.values()
        if not all(np.array_equal(first["timestamp"], other["timestamp"]) for other in others):
            raise ValueError("Its channels have gaps at different times.")
        skipped += int(reader._sig_length[segment]) - first["samples"].size
        reader._sig_length[segment] = first["samples"].size
    reader._gap_mode = False
    return [f"The timestamps skip {skipped:,} samples; the gaps are closed up."]
