"""Spike trains are held in seconds, which mean the same at every sampling rate."""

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
"""Fewer spikes than this are too few to cluster, or to judge a unit by."""
_STAND_IN = "stand_in_"


@dataclass(frozen=True, eq=False)
class Spikes:
    """This holds spikes with the unit that each belongs to, in order of segment and time.

    The times are in seconds, so they mean the same at every sampling rate.

    Parameters
    ----------
    unit_ids : tuple of str
        The units' names.
    segments : ndarray of int, shape (spike,)
        The segment of each spike.
    times_s : ndarray, shape (spike,)
        The time of each spike from the start of its segment.
    units : ndarray of int, shape (spike,)
        The unit of each spike, as an index into `unit_ids`.
    stand_in : Spikes, optional
        A second sorting that serves as the truth. Only `reference` without a ground truth has it.

    Examples
    --------
    >>> from analysis.sorting import Spikes
    >>> spikes = Spikes.ordered(["a", "b"], [0, 0, 0], times_s=[0.3, 0.1, 0.2], units=[0, 1, 0])
    >>> print(spikes.samples(30_000), spikes.counts())
    [3000 6000 9000] [2 1]
    """

    unit_ids: tuple[str, ...]
    segments: NDArray[np.int64]
    times_s: NDArray[np.float64]
    units: NDArray[np.int64]
    stand_in: Spikes | None = None

    @classmethod
    def ordered(
        cls, unit_ids: ArrayLike, segments: ArrayLike, times_s: ArrayLike, units: ArrayLike
    ) -> Spikes:
        """Make spikes from arrays in any order.

        Parameters
        ----------
        unit_ids : array_like, shape (unit,)
            The units' names.
        segments, times_s, units : array_like, shape (spike,)
            Each spike's segment, time and index into `unit_ids`.

        Returns
        -------
        Spikes
            The spikes in order of segment and time.
        """
        segments, units = np.asarray(segments, np.int64), np.asarray(units, np.int64)
        times_s = np.asarray(times_s, np.float64)
        order = np.lexsort((units, times_s, segments))
        names = tuple(str(unit_id) for unit_id in np.asarray(unit_ids))
        return cls(names, segments[order], times_s[order], units[order])

    @classmethod
    def none(cls) -> Spikes:
        """Make an empty sorting.

        Returns
        -------
        Spikes
            A sorting without units or spikes.
        """
        return cls.ordered([], [], [], [])

    @classmethod
    def from_sorting(cls, sorting: BaseSorting) -> Spikes:
        """Convert a SpikeInterface sorting.

        Parameters
        ----------
        sorting : spikeinterface.BaseSorting
            Any sorting.

        Returns
        -------
        Spikes
            Its spikes. Units without any are left out, as no front end could lose or keep them.
        """
        vector = sorting.to_spike_vector()
        times_s = vector["sample_index"] / sorting.sampling_frequency
        spikes = cls.ordered(
            sorting.unit_ids, vector["segment_index"], times_s, vector["unit_index"]
        )
        return spikes.without_small_units(1)

    def to_sorting(self, layout: Layout) -> BaseSorting:
        """Convert to a SpikeInterface sorting.

        Parameters
        ----------
        layout : Layout
            The recording's layout, for the sampling rate and the number of segments.

        Returns
        -------
        spikeinterface.BaseSorting
            A sorting that has each unit's index as its id.
        """
        from spikeinterface.core import NumpySorting

        by_segment = self.by_segment(len(layout.segment_lengths))
        samples = self.samples(layout.sampling_rate_hz)
        return NumpySorting.from_samples_and_labels(
            [samples[rows] for rows in by_segment],
            [self.units[rows] for rows in by_segment],
            layout.sampling_rate_hz,
            unit_ids=np.arange(len(self.unit_ids)),
        )

    def without_small_units(self, fewest_spikes: int) -> Spikes:
        """Drop the units that have few spikes.

        Parameters
        ----------
        fewest_spikes : int
            A unit with at least this many spikes stays.

        Returns
        -------
        Spikes
            The other units, without any `stand_in`.
        """
        kept = self.counts() >= fewest_spikes
        chosen = kept[self.units]
        unit_ids = tuple(compress(self.unit_ids, kept))
        units = (np.cumsum(kept) - 1)[self.units[chosen]]
        return Spikes(unit_ids, self.segments[chosen], self.times_s[chosen], units)

    def samples(self, rate_hz: float) -> NDArray[np.int64]:
        """Give the spikes' times as indices of samples.

        Parameters
        ----------
        rate_hz : float
            The sampling rate.

        Returns
        -------
        ndarray of int, shape (spike,)
            The nearest sample to each spike, within its segment.
        """
        return np.rint(self.times_s * rate_hz).astype(np.int64)

    def by_segment(self, num_segments: int) -> list[slice]:
        """Find where each segment's spikes lie in the arrays.

        Parameters
        ----------
        num_segments : int
            How many segments the recording has.

        Returns
        -------
        list of slice
            One slice for each segment.
        """
        edges = np.searchsorted(self.segments, np.arange(num_segments + 1))
        return [slice(*pair) for pair in pairwise(edges)]

    def counts(self) -> NDArray[np.intp]:
        """Count the spikes of each unit.

        Returns
        -------
        ndarray of int, shape (unit,)
            The counts, in the order of `unit_ids`.
        """
        return np.bincount(self.units, minlength=len(self.unit_ids))

    def save(self, path: Path) -> None:
        """Write the spikes as a NumPy archive.

        Parameters
        ----------
        path : Path
            The file's exact name; no suffix is added.
        """
        arrays = self._arrays("") | (self.stand_in._arrays(_STAND_IN) if self.stand_in else {})
        with path.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)

    @classmethod
    def load(cls, path: Path) -> Spikes:
        """Read what `save` wrote.

        Parameters
        ----------
        path : Path
            The archive.

        Returns
        -------
        Spikes
            The saved spikes, with their `stand_in` if they had one.
        """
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
