"""The analyses read a signal in chunks of a fixed length."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from analysis.subject import NotApplicableError
from recordings.signal import Layout

CHUNK_SAMPLES = 32768
"""The length of a chunk is fixed, so that no result depends on how the signal was stored."""
_MOST_VALUES = 2**24
_LEAST_SAMPLES = 64


class Chunk(NamedTuple):
    """A chunk is consecutive samples of one segment. It unpacks into `Signal.read_uv`."""

    segment: int
    start: int
    stop: int


def chunk_samples(layout: Layout) -> int:
    """Return the length of a chunk, which is shorter on the largest probes to bound the memory."""
    size = CHUNK_SAMPLES
    while size * layout.num_channels > _MOST_VALUES:
        size //= 2
    return size


def chunks(layout: Layout, size: int | None = None) -> Iterator[Chunk]:
    """Yield chunks that hold every sample once, in order. The default size is `chunk_samples`."""
    size = size or chunk_samples(layout)
    for segment, length in enumerate(layout.segment_lengths):
        for start in range(0, length, size):
            yield Chunk(segment, start, min(start + size, length))


def require_samples(layout: Layout) -> None:
    """Raise `NotApplicableError` for a signal that is too short for any statistic."""
    longest = max(layout.segment_lengths, default=0)
    if longest < _LEAST_SAMPLES:
        raise NotApplicableError(
            f"The recording is too short: its longest segment has {longest} samples, "
            f"and this analysis needs {_LEAST_SAMPLES}."
        )
