"""Shows how to write an analysis, with a table, a metric and a chart.

Many brain-computer interfaces sort nothing. They count how often each channel crosses a threshold
in each short bin. This analysis measures how well a front end keeps those counts.
Name it in an experiment beside this file as `crossings:Crossings`, under `analyses`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field
from scipy.signal import butter, sosfiltfilt

from analysis import Analysis, ArtifactRemoval, Chart, Metric, NotApplicableError, Subject
from recordings import Signal

THRESHOLDS_SIGMA = (3.5, 4.0, 4.5, 5.0, 6.0, 7.0)
BAND_HZ = (300, 4000)
MEDIAN_OF_UNIT_NOISE = 0.6745


class Crossings(Analysis):
    """Measures how closely the output's threshold crossings follow those of the neural signal."""

    bins_per_s: int = Field(20, ge=1, le=1000)
    """The number of bins in each second, in which crossings are counted."""

    metrics = (
        Metric(
            column="crossing_correlation",
            title="Crossing correlation",
            definition="Pearson's correlation between the counts of crossings at 4.5 times the "
            "noise, in the output and in the neural signal, over all bins and channels.",
            higher_is_better=True,
            table="crossings",
            value="correlation",
            where={"threshold_sigma": 4.5},
            decimals=2,
        ),
    )
    charts = (
        Chart(
            name="crossings",
            title="Threshold crossings against those of the neural signal",
            table="crossings",
            x="threshold_sigma",
            x_label="Threshold (multiples of the noise)",
            y="correlation",
            y_label="Correlation of the counts",
        ),
    )

    def measure(self, subject: Subject) -> dict[str, pd.DataFrame]:
        output = ArtifactRemoval().apply(subject.signal, subject.electrode.events())
        # Only the sums of all products of 1, found and true are kept, so memory does not grow.
        sums = np.zeros((len(THRESHOLDS_SIGMA), 3, 3))
        for found, true in zip(self._counts(output), self._counts(subject.neural), strict=False):
            terms = np.stack([np.ones_like(true), found, true], axis=1)
            sums += terms @ terms.swapaxes(1, 2)
        if not sums.any():
            raise NotApplicableError("Counting crossings needs a second of signal.")
        means = sums[:, 0] / sums[:, 0, :1]
        covariance = sums / sums[:, :1, :1] - means[:, :, np.newaxis] * means[:, np.newaxis]
        spread = np.sqrt(covariance[:, 1, 1] * covariance[:, 2, 2])
        correlation = covariance[:, 1, 2] / np.where(spread > 0, spread, np.inf)
        table = {"threshold_sigma": THRESHOLDS_SIGMA, "correlation": correlation}
        return {"crossings": pd.DataFrame(table)}

    def _counts(self, signal: Signal) -> Iterator[NDArray[np.float64]]:
        """Yield the counts of each whole second, as threshold × (bin and channel)."""
        rate_hz = signal.layout.sampling_rate_hz
        if rate_hz <= 2 * BAND_HZ[1]:
            raise NotApplicableError(f"At {rate_hz:g} Hz the signal holds no spikes.")
        band_pass = butter(2, BAND_HZ, "bandpass", fs=rate_hz, output="sos")
        for segment, length in enumerate(signal.layout.segment_lengths):
            for second in range(int(length / rate_hz)):
                start, stop = round(second * rate_hz), round((second + 1) * rate_hz)
                traces_uv = sosfiltfilt(band_pass, signal.read_uv(segment, start, stop), axis=0)
                noise_uv = np.median(np.abs(traces_uv), axis=0) / MEDIAN_OF_UNIT_NOISE
                below = traces_uv < -np.multiply.outer(THRESHOLDS_SIGMA, [noise_uv])
                bins = np.array_split(below[:, 1:] & ~below[:, :-1], self.bins_per_s, axis=1)
                yield np.hstack([each.sum(axis=1, dtype=float) for each in bins])
