"""Compress one channel's prediction errors, laid out so that Zstandard nears their entropy."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.kernels.jit import kernel

_ESCAPE = 15
_MOST_ESCAPES = 0.1


def compress(values: NDArray[np.int32]) -> list[bytes]:
    """Return Zstandard frames from which the values can be restored exactly.

    Signs are folded in first: 0, -1, 1, -2... become 0, 1, 2, 3... If most are then small, the
    first frame holds two to a byte, with 15 standing for the next of the larger ones; otherwise
    it is empty. The other frames hold the remaining values byte by byte, lowest first.
    """
    from numcodecs.zstd import compress as zstd

    packed, planes = _lay_out(values)
    return [zstd(packed, 1) if len(packed) else b"", *(zstd(plane, 1) for plane in planes)]


@kernel
def _lay_out(values: Any) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Return the bytes for the first Zstandard frame, and a row of bytes for each of the others."""
    folded = np.zeros(len(values) + len(values) % 2, np.uint32)
    num_large, bits = np.uint32(0), np.uint32(0)
    for t in range(len(values)):
        folded[t] = value = np.uint32((values[t] << 1) ^ (values[t] >> 31))
        num_large, bits = np.uint32(num_large + (value >= _ESCAPE)), np.uint32(bits | value)
    is_packed = num_large <= _MOST_ESCAPES * len(values)
    packed = np.empty(len(folded) // 2 if is_packed else 0, np.uint8)
    for t in range(len(packed)):
        packed[t] = min(folded[2 * t], _ESCAPE) | min(folded[2 * t + 1], _ESCAPE) << 4
    count = _keep_large(folded) if is_packed else len(values)
    num_bytes = 0
    while count and bits >> 8 * num_bytes:
        num_bytes += 1
    planes = np.empty((num_bytes, count), np.uint8)
    for index in range(num_bytes):
        plane, shift = planes[index], np.uint32(8 * index)
        for t in range(count):
            plane[t] = folded[t] >> shift
    return packed, planes


@kernel
def _keep_large(folded: Any) -> int:
    """Move the large values to the front, and count them. A branch would be mispredicted."""
    count = np.uint64(0)
    for value in folded:
        folded[count] = value
        count += np.uint64(value >= _ESCAPE)
    return int(np.int64(count))
