"""Spike trains in seconds, which mean the same at every sampling rate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress, pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from recordings.signal import Layout

if TYPE_CHECKING:
    from spikeinterface.core import BaseSorting

FEWEST_SPIKES = 10
"""Fewer than this are too few to cluster, or to judge a unit by."""
_STAND_IN = "stand_in_"


@dataclass(frozen=True, eq=False)
class Spikes:
    """Labelled spikes, in order of segment and time."""

    unit_ids: tuple[str, ...]
    segments: NDArray[np.int64]
    times_s: NDArray[np.float64]
    units: NDArray[np.int64]
    """Indices into `unit_ids`."""
    stand_in: Spikes | None = None
    """Beside a sorting of `reference` without ground truth: another one, to serve as the truth."""

    @classmethod
    def ordered(
        cls, unit_ids: ArrayLike, segments: ArrayLike, times_s: ArrayLike, units: ArrayLike
    ) -> Spikes:
        """From arrays in any order."""
        segments, units = np.asarray(segments, np.int64), np.asarray(units, np.int64)
        times_s = np.asarray(times_s, np.float64)
        order = np.lexsort((units, times_s, segments))
        names = tuple(str(unit_id) for unit_id in np.asarray(unit_ids))
        return cls(names, segments[order], times_s[order], units[order])

    @classmethod
    def none(cls) -> Spikes:
        return cls.ordered([], [], [], [])

    @classmethod
    def from_sorting(cls, sorting: BaseSorting) -> Spikes:
        """Units without spikes are left out: no front end could lose or keep them."""
        vector = sorting.to_spike_vector()
        times_s = vector["sample_index"] / sorting.sampling_frequency
        spikes = cls.ordered(
            sorting.unit_ids, vector["segment_index"], times_s, vector["unit_index"]
        )
        return spikes.without_small_units(1)

    def to_sorting(self, layout: Layout) -> BaseSorting:
        """In samples of `layout`, with each unit's index as its id."""
        from spikeinterface.core import NumpySorting

        parts = self.by_segment(len(layout.segment_lengths))
        samples = self.samples(layout.sampling_rate_hz)
        return NumpySorting.from_samples_and_labels(
            [samples[part] for part in parts],
            [self.units[part] for part in parts],
            layout.sampling_rate_hz,
            unit_ids=np.arange(len(self.unit_ids)),
        )

    def without_small_units(self, fewest_spikes: int) -> Spikes:
        kept = self.counts() >= fewest_spikes
        chosen = kept[self.units]
        unit_ids = tuple(compress(self.unit_ids, kept))
        units = (np.cumsum(kept) - 1)[self.units[chosen]]
        return Spikes(unit_ids, self.segments[chosen], self.times_s[chosen], units)

    def samples(self, rate_hz: float) -> NDArray[np.int64]:
        return np.rint(self.times_s * rate_hz).astype(np.int64)

    def by_segment(self, num_segments: int) -> list[slice]:
        """Where each segment's spikes lie in the arrays."""
        edges = np.searchsorted(self.segments, np.arange(num_segments + 1))
        return [slice(*pair) for pair in pairwise(edges)]

    def counts(self) -> NDArray[np.intp]:
        """Spikes of each unit."""
        return np.bincount(self.units, minlength=len(self.unit_ids))

    def save(self, path: Path) -> None:
        """Write a NumPy archive under exactly this name."""
        arrays = self._arrays("") | (self.stand_in._arrays(_STAND_IN) if self.stand_in else {})
        with path.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)

    @classmethod
    def load(cls, path: Path) -> Spikes:
        with np.load(path) as archive:

            def read(prefix: str) -> Spikes:
                names = ("unit_ids", "segments", "times_s", "units")
                return cls.ordered(*(archive[prefix + name] for name in names))

            stand_in = read(_STAND_IN) if f"{_STAND_IN}units" in archive else None
            return replace(read(""), stand_in=stand_in)

    def _arrays(self, prefix: str) -> dict[str, NDArray[np.generic]]:
        return {
            f"{prefix}unit_ids": np.array(self.unit_ids, str),
            f"{prefix}segments": self.segments,
            f"{prefix}times_s": self.times_s,
            f"{prefix}units": self.units,
        }
