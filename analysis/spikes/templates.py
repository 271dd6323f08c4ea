"""Mean waveforms of known units, their signal-to-noise ratios, and a front end's effect on them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.rates import read_held
from analysis.spikes.preprocessing import blocks
from analysis.spikes.trains import Spikes
from analysis.subject import Subject
from recordings.signal import Signal

BEFORE_S = 1e-3
AFTER_S = 2e-3
MAD_PER_SIGMA = 0.6745
"""Median absolute value of Gaussian noise; unlike the RMS, spikes hardly raise it."""


@dataclass(frozen=True, eq=False)
class Templates:
    waveforms_uv: NDArray[np.float64]
    """Unit × time × channel; the spike's time is at sample `before`."""
    before: int
    noise_uv: NDArray[np.float64]
    """Of each channel."""

    @property
    def snr(self) -> NDArray[np.float64]:
        """Each unit's largest excursion, over the noise of the channel that it is on."""
        peaks_uv = np.abs(self.waveforms_uv).max(axis=1)
        noise_uv = self.noise_uv[peaks_uv.argmax(axis=1)]
        return peaks_uv.max(axis=1) / np.where(noise_uv > 0, noise_uv, np.nan)


def estimate_templates(filtered: Signal, spikes: Spikes, enough: int) -> Templates:
    """Average at least the first `enough` spikes of each unit, reading no more than that needs."""
    layout = filtered.layout
    before, after = (round(span_s * layout.sampling_rate_hz) for span_s in (BEFORE_S, AFTER_S))
    sums_uv = np.zeros((len(spikes.unit_ids), before + after, layout.num_channels))
    counts = np.zeros(len(spikes.unit_ids), np.intp)
    noise_uv: list[NDArray[np.float32]] = []
    all_samples = spikes.samples(layout.sampling_rate_hz)
    parts = spikes.by_segment(len(layout.segment_lengths))
    trains = [(all_samples[part], spikes.units[part]) for part in parts]
    for segment, start, stop in blocks(layout):
        inside = slice(*np.searchsorted(trains[segment][0], [start, stop]))
        samples, units = (each[inside] for each in trains[segment])
        if (counts[units] >= enough).all():
            continue
        traces = read_held(filtered, segment, start - before, stop + after)
        for offset, unit in zip(samples - start, units, strict=True):
            sums_uv[unit] += traces[offset : offset + before + after]
            counts[unit] += 1
        if len(noise_uv) < 5:
            noise_uv.append(np.median(np.abs(traces[before:-after:4]), axis=0) / MAD_PER_SIGMA)
    return Templates(
        sums_uv / np.maximum(counts, 1)[:, np.newaxis, np.newaxis],
        before,
        np.median(noise_uv or np.zeros((1, layout.num_channels)), axis=0),
    )


def front_end_gain(subject: Subject, frequencies_hz: NDArray[Any]) -> NDArray[np.complex128]:
    """The known linear response; zero at DC, and beyond what the output can hold."""
    kept = (frequencies_hz > 0) & (frequencies_hz < subject.signal.layout.sampling_rate_hz / 2)
    gain = kept.astype(np.complex128)
    if subject.response is not None:
        gain[kept] = subject.response(frequencies_hz[kept])
    return gain


def through_front_end(waveforms: NDArray[np.float64], subject: Subject) -> NDArray[np.float64]:
    """Waveforms (... × time × channel, at the source's rate) after the known linear response."""
    rate_hz = subject.neural.layout.sampling_rate_hz
    length = waveforms.shape[-2]
    gain = front_end_gain(subject, np.linspace(0, rate_hz / 2, 2 * length + 1))
    spectra = np.fft.rfft(waveforms, 4 * length, axis=-2) * gain[:, np.newaxis]
    return np.fft.irfft(spectra, axis=-2)[..., :length, :]


def spike_delay_s(subject: Subject) -> float:
    """How much later a typical spike's trough comes out of the front end's analog filters."""
    if subject.response is None:
        return 0.0
    width_s = 0.15e-3
    rate_hz = subject.neural.layout.sampling_rate_hz
    half = round(0.01 * rate_hz)
    times = np.arange(-half, half + 1) / (rate_hz * width_s)
    ricker = (1 - times**2) * np.exp(-(times**2) / 2)
    delayed = through_front_end(ricker[:, np.newaxis], subject)[:, 0]
    peak = int(delayed[1:-1].argmax()) + 1
    left, top, right = delayed[peak - 1 : peak + 2]
    curvature = left - 2 * top + right
    return float(peak - half + (left - right) / (2 * curvature)) / rate_hz if curvature else 0.0
