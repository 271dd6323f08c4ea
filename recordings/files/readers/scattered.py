"""This module reads channels whose samples lie in data blocks among those of other channels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.files.readers.timestamps import FileTiming, Stamps, clock_from_times
from recordings.raw_traces import RawTraces
from recordings.signal import Layout

BLOCK = np.dtype([("channel", "i8"), ("offset", "i8"), ("count", "i8"), ("time_s", "f8")])


@dataclass(frozen=True)
class Page:
    """Some of a file's data blocks, in order of time. They are listed again for each read."""

    path: Path
    list_blocks: Callable[[], NDArray[Any]]


class ScatteredSegment:
    """One segment. Memory holds only the count of each channel's samples before each page."""

    def __init__(
        self, pages: Sequence[Page], channels: Sequence[int], dtype: np.dtype[Any], rate_hz: float
    ) -> None:
        self.dtype, self.rate_hz = dtype, rate_hz
        self._pages, self._channels = pages, channels
        self._before = np.zeros((len(pages) + 1, len(channels)), np.int64)
        self._lags_s = np.full((2, len(channels)), np.nan)
        self.clock = clock_from_times(self._index(), rate_hz)[0]
        self.length, self.longest = int(self._before[-1].min()), int(self._before[-1].max())
        if self.length and np.ptp(self._lags_s, axis=1).max() * rate_hz > 1:
            raise ValueError(
                "Its channels start or have gaps at different times. Export them to a binary file "
                "with the maker's software."
            )

    def read(self, start: int, stop: int, columns: slice) -> NDArray[Any]:
        channels, before = self._channels[columns], self._before[:, columns]
        rows = np.empty((len(channels), stop - start), self.dtype)
        for number in np.flatnonzero(((before[:-1] < stop) & (before[1:] > start)).any(axis=1)):
            page = self._pages[int(number)]
            blocks = page.list_blocks()
            with page.path.open("rb", buffering=0) as file:
                for row, channel, first in zip(rows, channels, before[number], strict=True):
                    found, firsts = _of_channel(blocks, channel, first)
                    lows = np.maximum(firsts, start)
                    highs = np.minimum(firsts + found["count"], stop)
                    for k in np.flatnonzero(lows < highs):
                        file.seek(found["offset"][k] + (lows[k] - firsts[k]) * self.dtype.itemsize)
                        file.readinto(row[lows[k] - start : highs[k] - start])
        return rows.T

    def _index(self) -> Iterator[Stamps]:
        """Count each channel's samples, and yield the first channel's timestamps on the way."""
        for number, page in enumerate(self._pages):
            blocks = page.list_blocks()
            for column, channel in enumerate(self._channels):
                before = self._before[number, column]
                found, firsts = _of_channel(blocks, channel, before)
                self._before[number + 1, column] = before + found["count"].sum()
                if len(found):
                    lags_s = found["time_s"] - firsts / self.rate_hz
                    self._lags_s[1, column] = lags_s[-1]
                    if not before:
                        self._lags_s[0, column] = lags_s[0]
                if column == 0:
                    yield firsts, found["time_s"]


def join_scattered(
    segments: list[ScatteredSegment], channel_ids: list[str], gain_to_uv: Any
) -> tuple[RawTraces, FileTiming, list[str]]:
    lengths = tuple(each.length for each in segments)
    layout = Layout(segments[0].rate_hz, tuple(channel_ids), lengths)
    raw = RawTraces(layout, segments[0].dtype, lambda k, *args: segments[k].read(*args), gain_to_uv)
    timing = FileTiming([each.clock for each in segments], lengths)
    notes = timing.notes()
    if spare := sum(each.longest - each.length for each in segments):
        notes.append(f"A channel was cut short by {spare:,} samples, and all end where it does.")
    return raw, timing, notes


def _of_channel(
    blocks: NDArray[Any], channel: int, before: int
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Return one channel's data blocks, and the first sample of each."""
    found = blocks[(blocks["channel"] == channel) & (blocks["count"] > 0)]
    return found, before + np.cumsum(found["count"]) - found["count"]
