"""Measure the dynamic range that a recording asks of a converter (Xu et al. 2015, Eq. 1)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.artifact_removal import ArtifactRemoval
from analysis.bands import AP, Band
from analysis.streaming.mean_spikes import LEAST_RATE_HZ, MeanSpikes, mean_halves, mean_square
from analysis.streaming.tally import Sums, Tally, Totals, by_block, by_channel
from analysis.streaming.tracks import ChannelBlock, Track
from analysis.subject import Subject
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import load, store
from recordings.signal import Layout

COLUMNS = ["artifacts", "peak_to_peak_uv", "spike_rms_uv", "range_db", "range_bits", "flag"]
_SPIKE_LEVELS = 16


class NeededRange:
    """This holds the tallies of the electrode signal, and makes their table."""

    def __init__(self, subject: Subject, bands: list[Band]) -> None:
        self._layout, rate_hz = subject.electrode.layout, subject.electrode.layout.sampling_rate_hz
        neural = Track(ArtifactRemoval().without_own_pulses(subject.neural))
        self._swings = [_Swing(Track(subject.electrode)), _Swing(neural)]
        self._spikes = None
        for band in bands:
            if rate_hz >= LEAST_RATE_HZ and band.name == AP and not band.flag:
                passed = neural.in_band(band, rate_hz, decimate=False)
                self._spikes = MeanSpikes(passed, (passed,))
        self.tallies: list[Tally] = [*self._swings, *filter(None, [self._spikes])]

    def table(self, totals: Totals) -> pd.DataFrame:
        """Return the range with and without artifacts.

        One gain serves the probe: the widest channel sets the top, and the median spike the step.
        """
        power = np.empty(0)
        if self._spikes:
            power = mean_square(mean_halves(totals[self._spikes], self._layout)[0][0])
        power = power[power > 0]
        spike_rms_uv = float(np.sqrt(np.median(power))) if len(power) else np.nan
        each_uv = np.array([by_channel(_widest(totals[of]), self._layout) for of in self._swings])
        swings_uv = np.where(np.isfinite(each_uv), each_uv, 0).max(axis=1)
        range_db = 20 * np.log10(swings_uv / (spike_rms_uv / _SPIKE_LEVELS))
        values = [
            ["with", "without"],
            swings_uv,
            spike_rms_uv,
            range_db,
            (range_db - 1.76) / 6.02,
            "" if len(power) else "no_spikes",
        ]
        return pd.DataFrame(dict(zip(COLUMNS, values, strict=True)))


@dataclass(frozen=True)
class _Swing(Tally):
    """This finds the peak-to-peak swing, leaving out the offsets between segments."""

    track: Track

    @property
    def tracks(self) -> tuple[Track, ...]:
        return (self.track,)

    def empty(self, layout: Layout) -> Sums:
        lowest = by_block(layout, 1, dtype=np.float32) + np.inf
        return {"lowest": lowest, "highest": -lowest, "of_earlier_segments": by_block(layout)}

    def add_block(self, sums: Sums, block: ChannelBlock) -> None:
        _widen(block[self.track], *block.entries(sums, "lowest", "highest"))

    def join(self, sums: Sums, later: Sums, *, same_segment: bool) -> None:
        if same_segment:
            sums["lowest"] = np.minimum(sums["lowest"], later["lowest"])
            sums["highest"] = np.maximum(sums["highest"], later["highest"])
        else:
            widest = np.maximum(_widest(sums), later["of_earlier_segments"])
            sums |= later | {"of_earlier_segments": widest}


def _widest(sums: Sums) -> np.ndarray:
    return np.maximum(sums["of_earlier_segments"], (sums["highest"] - sums["lowest"])[:, 0])


@kernel
def _widen(traces: Any, lowest: Any, highest: Any) -> None:
    low, high = load(lowest, 0, 0), load(highest, 0, 0)
    for t in range(len(traces)):
        low, high = min(load(traces, t, 0), low), max(load(traces, t, 0), high)
    store(lowest, 0, 0, low)
    store(highest, 0, 0, high)
