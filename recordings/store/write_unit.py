"""A store is written in units, each of which is either whole or absent."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from recordings.signal import Layout
from recordings.store.metadata import TRACES
from recordings.store.shards import CHUNK_SAMPLES, ShardedArray, ShardWriter

LONGEST_UNIT_S = 60
"""At this length, an hour of 384 channels has 720 files of traces, and of each side output."""
UNITS_IN_SHORT_STORE = 8
_SHORTEST_UNIT_SAMPLES = 256


def write_samples(layout: Layout) -> int:
    """Return the number of samples along time in each file of a store.

    This is the unit of writing, and so of resuming: about an eighth of the longest segment, and
    about a minute at most.

    Parameters
    ----------
    layout : Layout
        The shape of the signal to be stored.

    Returns
    -------
    int
        The length of a `WriteUnit`; the last one of a segment may be shorter.

    Examples
    --------
    >>> from recordings import Layout
    >>> from recordings.store import write_samples
    >>> write_samples(Layout(30_000, ("0",), segment_lengths=(3600 * 30_000,)))
    1802240
    """
    samples = min(
        max(layout.segment_lengths) / UNITS_IN_SHORT_STORE, LONGEST_UNIT_S * layout.sampling_rate_hz
    )
    step = CHUNK_SAMPLES if samples > CHUNK_SAMPLES else _SHORTEST_UNIT_SAMPLES
    return max(math.ceil(samples / step), 1) * step


class WriteUnit:
    """The files for one span of one channel block, which are written whole or not at all.

    Get one from `StoreWriter.unit`, and fill it by `append` within a ``with`` statement. Its files
    appear when the statement ends without an error; a unit that lacks samples raises `ValueError`.

    Parameters
    ----------
    arrays : dict
        The store's arrays by name, which the writer supplies.
    start : int
        The unit's first sample.
    first_channel : int
        The unit's first channel.

    Attributes
    ----------
    start, stop : int
        The unit's first sample, and the one after its last.
    remaining : int
        How many samples are still to be appended.

    Examples
    --------
    >>> import numpy as np
    >>> from recordings import Layout
    >>> from recordings.store import StoreWriter
    >>> writer = StoreWriter.create("parts.zarr", Layout(30_000, ("a", "b"), (200,)))
    >>> with writer.unit(segment=0, start=0, first_channel=0) as unit:
    ...     unit.append(np.zeros((150, 2), np.float32))
    ...     print(unit.remaining)
    ...     unit.append(np.ones((50, 2), np.float32))
    50
    """

    def __init__(self, arrays: dict[str, ShardedArray], start: int, first_channel: int) -> None:
        grid = arrays[TRACES]
        (samples, channels), (unit_samples, unit_channels) = grid.shape, grid.shard_shape
        if start not in range(0, samples, unit_samples):
            raise ValueError(f"No write unit of {unit_samples} samples starts at {start}.")
        if first_channel not in range(0, channels, unit_channels):
            raise ValueError(f"No block of {unit_channels} channels starts at {first_channel}.")
        self.start, self.stop = start, min(start + unit_samples, samples)
        self.remaining = self.stop - start
        self._width = min(unit_channels, channels - first_channel)
        self._arrays, self._first_channel = arrays, first_channel
        self._shards: dict[str, ShardWriter] = {}

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            for name, array in self._arrays.items():
                self._shards[name] = ShardWriter(array, self.start, self._first_channel)
                cleanup.callback(self._shards[name].discard)
            self._cleanup = cleanup.pop_all()
        return self

    def append(
        self, traces: NDArray[Any], side_outputs: Mapping[str, NDArray[Any]] | None = None
    ) -> None:
        """Write any number of further samples, up to `remaining`.

        Parameters
        ----------
        traces : ndarray, shape (time, channel)
            The µV or codes of the unit's channels.
        side_outputs : mapping of str to ndarray, optional
            Every side output of the store, each shaped like `traces`.

        Raises
        ------
        ValueError
            If a name or a shape does not fit.
        """
        chunks = {TRACES: traces[:, np.newaxis] if traces.ndim == 1 else traces}
        chunks.update(side_outputs or {})
        shape = (min(len(traces), self.remaining), self._width)
        shapes = {name: chunk.shape for name, chunk in chunks.items()}
        if shapes != dict.fromkeys(self._shards, shape):
            raise ValueError(f"Expected {list(self._shards)} of shape {shape}, but got {shapes}.")
        for name, chunk in chunks.items():
            self._shards[name].append(chunk)
        self.remaining -= len(traces)

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        with self._cleanup:
            if error_type is not None:
                return
            if self.remaining:
                raise ValueError(f"The write unit at {self.start} lacks {self.remaining} samples.")
            for shard in self._shards.values():
                shard.commit()
