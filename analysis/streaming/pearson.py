"""Compute the Pearson matrix of each band, and flag the channels on which it means nothing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.bands import FULL, Band
from analysis.streaming.covariance import UNRESOLVED, Covariance, resolution
from analysis.streaming.tally import CLIPPED, SideOutput, Sums, Tally, Totals, by_block, by_channel
from analysis.streaming.tracks import ChannelBlock, Track
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import any_lane, load, store, where
from recordings.signal import Layout, Signal

SATURATED_FRACTION = 0.01
_SAMPLES_PER_PERIOD = 2.5
"""The samples kept in a period of a fast band's upper edge. More would double the work, and move ρ
by about 0.001."""


@dataclass(frozen=True, eq=False)
class PearsonMatrix:
    """This holds the correlations of all channels in one band."""

    values: NDArray[np.float64]
    """The correlations, channel × channel. They are NaN if a channel is constant or not finite."""
    rms: NDArray[np.float64]
    flags: NDArray[np.object_]
    """Each channel's flag, which is empty, or one of dead, not_finite, duplicate and saturated."""
    usable: NDArray[np.bool_]
    """Means are taken over the channels marked here, which vary and copy no earlier one."""
    resolution: float
    """The share of a channel's variance that is lost in rounding."""

    def usable_pairs(self, pairs: NDArray[np.intp]) -> NDArray[np.intp]:
        return pairs[self.usable[pairs].all(axis=1)]

    def flag(self) -> str:
        """Return all flags that any channel has, separated by spaces."""
        return " ".join(sorted(set(self.flags) - {""}))


class Pearson:
    """This holds the tallies of each band's matrix, and makes the matrix from their sums."""

    def __init__(self, signal: Signal, bands: list[Band]) -> None:
        self._signal, rate_hz = signal, signal.layout.sampling_rate_hz
        self.tracks = {
            band: _thinned(Track(signal).in_band(band, rate_hz), rate_hz)
            for band in bands
            if not band.flag
        }
        self._covariances = {band.name: Covariance(track) for band, track in self.tracks.items()}
        self._has_flag = CLIPPED in signal.side_outputs
        self._at_rails = SideOutput(signal, CLIPPED) if self._has_flag else _Extremes(Track(signal))
        self.tallies: list[Tally] = [*self._covariances.values(), self._at_rails]

    def matrix(self, band: Band, totals: Totals) -> PearsonMatrix:
        sums, full = (totals[self._covariances[name]] for name in (band.name, FULL))
        covariance = sums["products"] / sums["samples"]
        variance = np.diag(covariance)
        finite = np.isfinite(variance)
        varies = finite & (variance > 0) & (np.diag(full["products"]) > 0)
        rms = np.sqrt(np.where(varies, variance, np.nan))
        values = np.clip(covariance / np.outer(rms, rms), -1, 1)
        duplicate = np.tril(1 - values**2 < UNRESOLVED, -1).any(axis=1)
        flags = np.full(len(rms), "", object)
        flags[finite & ~varies] = "dead"
        flags[self._saturated(totals[self._at_rails], varies)] = "saturated"
        flags[duplicate] = "duplicate"
        flags[~finite] = "not_finite"
        rms[finite & ~varies] = 0
        return PearsonMatrix(values, rms, flags, varies & ~duplicate, resolution(sums))

    def _saturated(self, at_rails: Sums, varies: NDArray[np.bool_]) -> NDArray[np.bool_]:
        layout = self._signal.layout
        limit = SATURATED_FRACTION * sum(layout.segment_lengths)
        if self._has_flag:
            return at_rails["total"] > limit
        # Without a clip flag, a constant channel is at its extremes but need not be at a rail.
        return (by_channel(at_rails["repeats"], layout).sum(axis=0) > limit) & varies


def _thinned(track: Track, rate_hz: float) -> Track:
    if track.band is None or track.step > 1:
        return track
    return replace(track, thinning=max(1, int(rate_hz / track.band.high_hz / _SAMPLES_PER_PERIOD)))


@dataclass(frozen=True)
class _Extremes(Tally):
    """This counts how often each channel comes back to its highest and to its lowest value."""

    track: Track

    @property
    def tracks(self) -> tuple[Track, ...]:
        return (self.track,)

    def empty(self, layout: Layout) -> Sums:
        return {
            "extremes": by_block(layout, 2, dtype=np.float32) - np.inf,
            "repeats": by_block(layout, 2, dtype=np.int64),
        }

    def add_block(self, sums: Sums, block: ChannelBlock) -> None:
        _count_extremes(block[self.track], *block.entries(sums, "extremes", "repeats"))

    def join(self, sums: Sums, later: Sums, *, same_segment: bool) -> None:
        one, other = sums["extremes"], later["extremes"]
        both = sums["repeats"] + later["repeats"] + 1
        sums["repeats"] = np.select(
            [one > other, one < other], [sums["repeats"], later["repeats"]], both
        )
        sums["extremes"] = np.maximum(one, other)


@kernel
def _count_extremes(traces: Any, extremes: Any, repeats: Any) -> None:
    for side in range(2):
        extreme, count = load(extremes, side, 0), load(repeats, side, 0)
        for t in range(len(traces)):
            value = load(traces, t, 0) * (1 - 2 * side)
            if any_lane(value >= extreme):
                count = where(value > extreme, 0, where(value == extreme, count + 1, count))
                extreme = max(value, extreme)
        store(extremes, side, 0, extreme)
        store(repeats, side, 0, count)
