"""A case's circumstances, such as its noise and pitch, decide whether a calibration covers it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from analysis.artifact_removal.pulses import STIMULATION
from analysis.neuron_yield.background import SpikeBackground
from analysis.neuron_yield.calibration import Calibration
from analysis.spikes.preprocessing import Preprocessing
from analysis.subject import Subject
from probes.geometry import pitch_um
from recordings.tissue import Tissue


class _Limit(NamedTuple):
    flag: str
    words: str
    below: float
    above: float
    """A case may lie beyond the calibration's least and greatest value by these two factors."""


_LIMITS = {
    "noise_uv": _Limit("noise", "the noise is beyond the calibrated range", 0.7, 1.25),
    "unevenness": _Limit("bursts", "the noise comes in bursts, as from coarse steps", 0, 1.1),
    "pitch_um": _Limit("pitch", "the pitch is beyond the calibrated range", 0.8, 1.25),
    "channels": _Limit("few_channels", "there are few channels", 0.5, math.inf),
    "rate_hz": _Limit("low_rate", "the sampling rate is low", 0.9, math.inf),
    "density_per_mm3": _Limit("density", "the tissue has another density", 0.5, 2),
    "pulses_per_s": _Limit("stimulation", "it has not seen such stimulation", 0, 1.25),
}
_MOST_LOST_PERCENT = 1.0
"""If more of the time is lost, a sorter makes false units of residues, which no estimate sees."""
REASONS = {limit.flag: limit.words for limit in _LIMITS.values()} | {
    "disturbed": "clipping or the residues of artifacts take part of the time",
    "preprocessing": "the band or reference is not the calibrated one",
}
CIRCUMSTANCES = tuple(_LIMITS)


def circumstances(
    subject: Subject, background: SpikeBackground, tissue: Tissue
) -> dict[str, float]:
    layouts = subject.signal.layout, subject.neural.layout
    contacts_um = layouts[1].positions_um
    assert contacts_um is not None
    pulses = (each.onsets_s for each in subject.electrode.events() if each.kind == STIMULATION)
    return {
        "noise_uv": background.noise_uv,
        "unevenness": background.unevenness,
        "pitch_um": pitch_um(contacts_um) or math.nan,
        "channels": len(contacts_um),
        "rate_hz": min(layout.sampling_rate_hz for layout in layouts),
        "density_per_mm3": tissue.density_per_mm3,
        "pulses_per_s": sum(map(len, pulses)) / layouts[1].duration_s,
    }


def flags(
    found: Mapping[str, float],
    background: SpikeBackground,
    preprocessing: Preprocessing,
    calibration: Calibration,
) -> Iterator[str]:
    """Yield a key of `REASONS` for each way in which the calibration does not cover a case."""
    for name, limit in _LIMITS.items():
        if name in calibration.ranges:
            least, greatest = calibration.ranges[name]
            if not limit.below * least <= found[name] <= limit.above * greatest:
                yield limit.flag
    if 100 * background.lost_share.mean() > _MOST_LOST_PERCENT:
        yield "disturbed"
    removal = {"artifact_removal": preprocessing.artifact_removal}
    if calibration.preprocessing.model_copy(update=removal) != preprocessing:
        yield "preprocessing"
