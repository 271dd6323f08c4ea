"""A case's circumstances are measured values that say whether a calibration covers it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from analysis.neuron_yield.calibration import Calibration
from analysis.neuron_yield.curve import LONGEST_S
from analysis.neuron_yield.visibility import case_mean
from analysis.spikes.preprocessing import Preprocessing


class _Limit(NamedTuple):
    flag: str
    words: str
    below: float = 0.0
    above: float = 1.15
    """A case may lie beyond the calibration's least and greatest value by these two factors."""
    slack: float = 0.0
    """It may lie this much further above, which matters where the greatest value is near 0."""


_LIMITS = {
    "noise_uv": _Limit("noise", "the noise is beyond the calibrated range", 0.7, 1.25),
    "crowding": _Limit("density", "the visible cells are more crowded than any calibrated", 0, 1.5),
    "median_spikes": _Limit("few_spikes", "the cells fire few spikes", 0.7, math.inf),
    # At the calibration's greatest drift the sorter found nothing, which the curve does not follow.
    # The next greatest is a fifth of that.
    "drift_um": _Limit("drift", "the tissue drifts far", above=0.2, slack=5),
    "bumps_hz": _Limit(
        "bursts", "the noise comes in bursts, as from coarse steps or artifacts", slack=1
    ),
    "lost": _Limit("disturbed", "many spikes are lost, as to blanking or clipping", slack=0.02),
    "flatness_ms": _Limit("flat", "the spikes' troughs are flatter than any calibrated"),
    "late_ms": _Limit("late", "the spikes come later or earlier than the model says", slack=0.05),
    "echo": _Limit("ringing", "the spikes have a second trough"),
    "scatter": _Limit("scatter", "the chip adds more error to spikes than any calibrated"),
    "variation": _Limit("variation", "the chip gives one neuron's spikes several forms"),
    # The curve is too hopeful even at the calibration's greatest values.
    "split": _Limit("split", "a sorter may split each neuron in two", above=0.7, slack=0.02),
}
_SMALLEST_CLUSTER = {"spykingcircus2": 20}
"""Where most cells fire fewer spikes than this, the sorter finds far fewer than its curve says."""
REASONS = {limit.flag: limit.words for limit in _LIMITS.values()} | {
    "preprocessing": "the band or reference is not the calibrated one",
    "linear": "only the front end's linear response was given",
    "old_calibration": "the calibration is of an earlier release, and is blind to faults",
    # Output folders of earlier releases hold these.
    "pitch": "the pitch is beyond the calibrated range",
    "few_channels": "there are few channels",
    "low_rate": "the sampling rate is low",
    "stimulation": "it has not seen such stimulation",
}


def circumstances(neurons: pd.DataFrame, median_rate_hz: float) -> dict[str, float]:
    """Return the values that are limited, from the features of a case's neurons."""
    median_spikes = median_rate_hz * min(neurons["duration_s"].iloc[0], LONGEST_S)
    measured = {name: case_mean(neurons, name) for name in _LIMITS if name in neurons}
    return measured | {"median_spikes": median_spikes}


def flags(
    found: Mapping[str, float], preprocessing: Preprocessing, calibration: Calibration
) -> Iterator[str]:
    """Yield a key of `REASONS` for each way in which the calibration does not cover a case."""
    if not calibration.curve.weights:
        yield "old_calibration"
    for name, limit in _LIMITS.items():
        least, greatest = calibration.ranges.get(name, (0, math.inf))
        least *= limit.below
        if name == "median_spikes":
            least = max(least, _SMALLEST_CLUSTER.get(calibration.sorter, 0))
        if not least <= found[name] <= limit.above * greatest + limit.slack:
            yield limit.flag
    removal = {"artifact_removal": preprocessing.artifact_removal}
    if calibration.preprocessing.model_copy(update=removal) != preprocessing:
        yield "preprocessing"
