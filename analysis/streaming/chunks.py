"""Divides a signal into the chunks that the analyses read, and the spans that their tasks sum.

A recording's layout alone decides both.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from analysis.subject import NotApplicableError
from recordings.signal import Layout

CHUNK_SAMPLES = 32768
"""The length of a chunk is fixed, so that no result depends on how the signal was stored."""
_MOST_VALUES = 2**24
_LEAST_SAMPLES = 64
_LEAST_SPAN_S = 10
_LEAST_SPAN_CHUNKS = 4
"""A span needs these chunks and `_LEAST_SPAN_S`, to be long beside the lead-in of its filters."""
_TWO_SPANS_S, _TWO_SPANS_CHANNELS = 30, 384
"""A recording of this size has two spans. One with four times the samples has twice as many."""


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


class SegmentSlice(NamedTuple):
    """This is slice `number` of a segment that is cut into `num_slices` of about equal length."""

    segment: int
    number: int = 0
    num_slices: int = 1

    def chunks(self, layout: Layout) -> list[Chunk]:
        """Return the slice's chunks at the rate of `layout`. At a low rate there may be none."""
        size, length = chunk_samples(layout), layout.segment_lengths[self.segment]
        starts = range(0, length, size)
        ends = self.number, self.number + 1
        first, last = (-(-len(starts) * end // self.num_slices) for end in ends)
        return [Chunk(self.segment, at, min(at + size, length)) for at in starts[first:last]]


Span: TypeAlias = list[SegmentSlice]
"""A span is one slice of a long segment, or several whole segments."""


def spans(layout: Layout) -> list[Span]:
    """Return spans that hold every sample once, in order. A long segment gives an even number."""
    total = sum(layout.segment_lengths)
    size = layout.duration_s / _TWO_SPANS_S * max(1, layout.num_channels / _TWO_SPANS_CHANNELS)
    least = max(_LEAST_SPAN_S * layout.sampling_rate_hz, _LEAST_SPAN_CHUNKS * CHUNK_SAMPLES)
    count = max(1, 2 * min(round(math.sqrt(size)), int(total / least / 2)))
    found: list[Span] = []
    room = -1.0
    for segment, length in enumerate(layout.segment_lengths):
        if (num_slices := round(length * count / max(total, 1))) > 1:
            found += [[SegmentSlice(segment, number, num_slices)] for number in range(num_slices)]
            room = -1
        elif length <= 2 * room:
            found[-1].append(SegmentSlice(segment))
            room -= length
        else:
            found.append([SegmentSlice(segment)])
            room = max(total / count - length, 0)
    return found
