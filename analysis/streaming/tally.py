"""A tally is one statistic that is summed over time, with all its state in plain arrays."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from analysis.streaming.tracks import ChannelBlock, Track
from frontends.kernels.lanes import NUM_LANES
from recordings.signal import Layout, Signal

CLIPPED = "clipped"
Sums: TypeAlias = dict[str, NDArray[Any]]
"""A tally's arrays by name. One whose name starts with `_` is dropped at the end of a slice."""


class Tally(ABC):
    """A subclass is a frozen dataclass, so equal tallies of several analyses are summed once."""

    @property
    def tracks(self) -> tuple[Track, ...]:
        """The tracks that `add_block` reads."""
        return ()

    @property
    def track_of_all_channels(self) -> Track | None:
        """The track whose samples `add_all_channels` is given, if there is one."""
        return None

    @abstractmethod
    def empty(self, layout: Layout) -> Sums:
        """Return the sums with which a slice of a segment starts."""

    def add_block(self, sums: Sums, block: ChannelBlock) -> None:  # noqa: B027
        """Add one chunk of one channel block to `sums`. Chunks and blocks come in order."""

    def add_all_channels(self, sums: Sums, traces: NDArray[np.float32]) -> None:  # noqa: B027
        """Add the next samples (time × channel) of `track_of_all_channels` to `sums`."""

    def join(self, sums: Sums, later: Sums, *, same_segment: bool) -> None:
        """Add the time that follows to `sums`, which begin at the start of a segment.

        `later` is either more of the `same_segment`, or begins at the start of another.
        """
        add_up(sums, later, *later)


Totals: TypeAlias = Mapping[Tally, Sums]


@dataclass(frozen=True)
class SideOutput(Tally):
    """This sums a side output for each channel. For `clipped`, it counts the flagged samples."""

    signal: Signal
    name: str

    def empty(self, layout: Layout) -> Sums:
        return {"total": np.zeros(layout.num_channels, np.int64)}

    def add_block(self, sums: Sums, block: ChannelBlock) -> None:
        values = self.signal.read_side_output(self.name, *block.chunk, block.channels)
        if self.name != CLIPPED:
            sums["total"][block.channels] += values.sum(axis=0).astype(np.int64)
        elif np.count_nonzero(values):
            sums["total"][block.channels] += (values != 0).sum(axis=0, dtype=np.int32)


def add_up(sums: Sums, later: Sums, *names: str) -> None:
    for name in names:
        sums[name] += later[name]


def by_block(layout: Layout, *shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return zeros with the shape channel block × `shape` × lane."""
    return np.zeros((-(-layout.num_channels // NUM_LANES), *shape, NUM_LANES), dtype)


def by_channel(array: NDArray[Any], layout: Layout) -> NDArray[Any]:
    """Return an array of channel block × ... × lane rearranged to ... × channel."""
    return np.concatenate(list(array), axis=-1)[..., : layout.num_channels]
