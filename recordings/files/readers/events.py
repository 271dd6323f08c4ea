"""A file's own events, as `Opened.events` gives them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Onsets: TypeAlias = tuple[str, NDArray[Any]]
"""A name, and some of its onsets in samples along the segments."""

_CHUNK_SAMPLES = 2**15


def lazy_events(
    find: Callable[..., Iterable[Onsets]], *arguments: Any
) -> Callable[[], dict[str, NDArray[np.float64]]]:
    """Calls `find` only when the events are asked for. A name without any is left out."""

    def read() -> dict[str, NDArray[np.float64]]:
        parts: dict[str, list[NDArray[Any]]] = {}
        for name, onsets in find(*arguments):
            if len(onsets):
                parts.setdefault(name, []).append(onsets)
        return {name: np.unique(np.concatenate(each)).astype(float) for name, each in parts.items()}

    return read


def overlapping_chunks(lengths: Sequence[int]) -> Iterator[tuple[int, int, int, int]]:
    """Segment, start, stop, and the start along all segments. They overlap by one sample."""
    for segment, length in enumerate(lengths):
        for start in range(0, length, _CHUNK_SAMPLES):
            stop = min(start + _CHUNK_SAMPLES + 1, length)
            yield segment, start, stop, sum(lengths[:segment]) + start


def rising_edges(
    read_words: Callable[[int, int, int], NDArray[Any]],
    lengths: Sequence[int],
    bits: dict[str, int],
) -> Iterator[Onsets]:
    """Of digital lines, each a bit of one word. A line that starts high has not risen."""
    for segment, start, stop, first in overlapping_chunks(lengths):
        words = np.array(read_words(segment, start, stop), np.int64).ravel()
        risen = words[1:] & ~words[:-1]
        at = np.flatnonzero(risen)
        for name, bit in bits.items():
            yield name, at[risen[at] >> bit & 1 == 1] + first + 1
