"""The Pearson matrix of each band, and the channels on which it means nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from analysis.bands import FULL, Band, BandFilter
from analysis.streaming.frames import Frame
from recordings.signal import Signal

UNRESOLVED = 1e-10
"""A share of a channel's variance that single-precision samples cannot tell from nothing."""
SATURATED_FRACTION = 0.01
_PIECE_VALUES = 2**16
_LEAST_PIECE_SAMPLES = 1024


@dataclass(frozen=True, eq=False)
class PearsonMatrix:
    """One band's correlations."""

    values: NDArray[np.float64]
    """Channel × channel; NaN for a channel that is constant or not finite."""
    rms: NDArray[np.float64]
    flags: NDArray[np.object_]
    """For each channel: empty, dead, not_finite, duplicate or saturated."""
    usable: NDArray[np.bool_]
    """The channels that means are taken over: those that vary, and copy no earlier one."""

    def usable_pairs(self, pairs: NDArray[np.intp]) -> NDArray[np.intp]:
        return pairs[self.usable[pairs].all(axis=1)]

    def flag(self) -> str:
        """Every kind of trouble that some channel has."""
        return " ".join(sorted(set(self.flags) - {""}))


class Pearson:
    """Give it every frame of a signal in order, then ask for each band's matrix."""

    def __init__(self, signal: Signal, bands: list[Band]) -> None:
        self._signal = signal
        count = signal.layout.num_channels
        self._moments = {band: _Moments(count) for band in bands if not band.flag}
        self._filters: dict[Band, BandFilter] = {}
        self._extremes = np.full((2, count), -np.inf, np.float32)
        self._pinned = np.zeros((2, count), np.int64)

    def add(
        self,
        frame: Frame,
        traces: NDArray[np.float32],
        also: Callable[[Band, NDArray[np.float32]], None] | None = None,
    ) -> None:
        """`also` is shown each filtered piece while it is still in the processor's cache."""
        traces = np.ascontiguousarray(traces)
        if frame.start == 0:
            rate_hz = self._signal.layout.sampling_rate_hz
            self._filters = {band: BandFilter(band, rate_hz, traces) for band in self._moments}
            for moments in self._moments.values():
                moments.end_segment()
        if "clipped" in self._signal.side_outputs:
            self._pinned[0] += count_clipped(self._signal.read_side_output("clipped", *frame))
        else:
            _count_extremes(traces, self._extremes, self._pinned)
        size = max(_LEAST_PIECE_SAMPLES, _PIECE_VALUES // traces.shape[1])
        for band, band_filter in self._filters.items():
            for start in range(0, len(traces), size * band_filter.step):
                piece = band_filter(traces[start : start + size * band_filter.step])
                self._moments[band].add(piece)
                if also is not None:
                    also(band, piece)

    def matrix(self, band: Band) -> PearsonMatrix:
        covariance = self._moments[band].covariance()
        full = next(moments for other, moments in self._moments.items() if other.name == FULL)
        variance = np.diag(covariance)
        finite = np.isfinite(variance)
        varies = finite & (variance > 0) & (np.diag(full.covariance()) > 0)
        rms = np.sqrt(np.where(varies, variance, np.nan))
        values = np.clip(covariance / np.outer(rms, rms), -1, 1)
        duplicate = np.tril(1 - values**2 < UNRESOLVED, -1).any(axis=1)
        flags = np.full(len(rms), "", object)
        flags[finite & ~varies] = "dead"
        flags[self._saturated(varies)] = "saturated"
        flags[duplicate] = "duplicate"
        flags[~finite] = "not_finite"
        rms[finite & ~varies] = 0
        return PearsonMatrix(values, rms, flags, varies & ~duplicate)

    def _saturated(self, varies: NDArray[np.bool_]) -> NDArray[np.bool_]:
        limit = SATURATED_FRACTION * sum(self._signal.layout.segment_lengths)
        often = self._pinned.sum(axis=0) > limit
        # Without a clip flag, a constant channel is at its extremes but need not be at a rail.
        return often if "clipped" in self._signal.side_outputs else often & varies


class _Moments:
    """A running covariance about each segment's own mean.

    Samples are taken relative to the segment's first and multiplied in double precision:
    under a 100 mV artifact, all that sets a channel apart is 1e-8 of its variance.
    """

    def __init__(self, num_channels: int) -> None:
        self._products = np.zeros((num_channels, num_channels))
        self._sums = np.zeros(num_channels)
        self._origin = np.zeros(num_channels)
        self._in_segment = 0
        self._in_all = 0

    def add(self, piece: NDArray[np.float32]) -> None:
        if not len(piece):
            return
        if not self._in_segment:
            self._origin = piece[0].astype(np.float64)
        shifted = _shift_and_sum(piece, self._origin, self._sums)
        with np.errstate(invalid="ignore"):
            self._products += shifted.T @ shifted
        self._in_segment += len(piece)

    def end_segment(self) -> None:
        if self._in_segment:
            with np.errstate(invalid="ignore"):
                self._products -= np.outer(self._sums, self._sums) / self._in_segment
            self._in_all += self._in_segment
            self._in_segment = 0
            self._sums[:] = 0

    def covariance(self) -> NDArray[np.float64]:
        self.end_segment()
        return self._products / self._in_all


def count_clipped(clipped: NDArray[np.integer]) -> NDArray[np.int64]:
    """How many samples of each channel are flagged."""
    if not clipped.any():
        return np.zeros(clipped.shape[1], np.int64)
    return (clipped != 0).sum(axis=0, dtype=np.int32).astype(np.int64)


@njit(nogil=True, cache=True)
def _shift_and_sum(
    piece: NDArray[np.float32], origin: NDArray[np.float64], sums: NDArray[np.float64]
) -> NDArray[np.float64]:
    shifted = np.empty(piece.shape)
    for t in range(piece.shape[0]):
        for c in range(piece.shape[1]):
            value = piece[t, c] - origin[c]
            shifted[t, c] = value
            sums[c] += value
    return shifted


@njit(nogil=True, cache=True)
def _count_extremes(
    traces: NDArray[np.float32], extremes: NDArray[np.float32], repeats: NDArray[np.int64]
) -> None:
    """Count how often each channel has come back to its highest and to its lowest value."""
    for t in range(traces.shape[0]):
        for side in range(2):
            sign = np.float32(1 - 2 * side)
            for c in range(traces.shape[1]):
                value, extreme = sign * traces[t, c], extremes[side, c]
                repeats[side, c] = 0 if value > extreme else repeats[side, c] + (value == extreme)
                extremes[side, c] = value if value > extreme else extreme
