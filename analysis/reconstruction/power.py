"""Sum the power of an error and of the true signal in each period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.reconstruction.periods import PERIODS, QUIET, Artifacts
from analysis.streaming.tally import Sums, Tally, add_up, by_block, by_channel
from analysis.streaming.tracks import ChannelBlock, Track
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import NUM_LANES, cast, fma, load, store
from recordings.signal import Layout


@dataclass(frozen=True)
class ErrorPower(Tally):
    """This sums both powers. In the full band, it takes off each segment's mean in quiet time."""

    recovered: Track
    truth: Track
    artifacts: Artifacts

    @property
    def tracks(self) -> tuple[Track, ...]:
        return self.recovered, self.truth

    def empty(self, layout: Layout) -> Sums:
        return {
            # Period × (error, truth) × (sum, sum of squares)
            "segment": by_block(layout, len(PERIODS), 2, 2),
            "segment_counts": np.zeros(len(PERIODS), np.int64),
            # Period × (error, truth), of the segments that have ended
            "squares": by_block(layout, len(PERIODS), 2),
            "counts": np.zeros(len(PERIODS), np.int64),
        }

    def add_block(self, sums: Sums, block: ChannelBlock) -> None:
        periods = self.artifacts.timing(block.chunk).periods[self.truth.kept(block.chunk)].copy()
        moments = sums["segment"][block.index].reshape(-1, NUM_LANES)
        _add_moments(block[self.recovered], block[self.truth], periods, moments)
        if block.index == 0:
            sums["segment_counts"] += np.bincount(periods, minlength=len(PERIODS))

    def join(self, sums: Sums, later: Sums, *, same_segment: bool) -> None:
        if not same_segment:
            self._end_segment(sums)
        add_up(sums, later, *later)

    def total(self, sums: Sums, layout: Layout) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """Return the squares as period × (error, truth) × channel, and each period's samples."""
        self._end_segment(sums)
        return by_channel(sums["squares"], layout), sums["counts"]

    @np.errstate(invalid="ignore")  # A channel that is not finite is flagged later.
    def _end_segment(self, sums: Sums) -> None:
        (linear, squares), counts = np.moveaxis(sums["segment"], 3, 0), sums["segment_counts"]
        if self.truth.band is None and counts.any():
            chosen = [QUIET] if counts[QUIET] else slice(None)
            level = linear[:, chosen].sum(axis=1, keepdims=True) / counts[chosen].sum()
            squares = squares - 2 * level * linear + counts[:, np.newaxis, np.newaxis] * level**2
        sums["squares"] += np.maximum(squares, 0)
        sums["counts"] += counts
        sums["segment"][:] = counts[:] = 0


@kernel
def _add_moments(recovered: Any, truth: Any, periods: Any, sums: Any) -> None:
    t = 0
    while t < len(periods):
        period = periods[t]
        errors = error_squares = truths = truth_squares = cast(0.0, np.float64)
        while t < len(periods) and periods[t] == period:
            true = cast(load(truth, t, 0), np.float64)
            error = cast(load(recovered, t, 0), np.float64) - true
            errors, error_squares = errors + error, fma(error, error, error_squares)
            truths, truth_squares = truths + true, fma(true, true, truth_squares)
            t += 1
        row = 4 * period
        store(sums, row, 0, load(sums, row, 0) + errors)
        store(sums, row + 1, 0, load(sums, row + 1, 0) + error_squares)
        store(sums, row + 2, 0, load(sums, row + 2, 0) + truths)
        store(sums, row + 3, 0, load(sums, row + 3, 0) + truth_squares)
