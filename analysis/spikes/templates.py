"""A template is a unit's mean waveform. Estimate templates, and pass them through a front end."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.rates import read_held
from analysis.spikes.preprocessing import filter_chunks
from analysis.spikes.trains import Spikes
from analysis.streaming.mean_spikes import MAD_PER_SIGMA
from analysis.subject import Subject
from recordings.signal import Signal

BEFORE_S = 1e-3
AFTER_S = 2e-3


@dataclass(frozen=True, eq=False)
class Templates:
    waveforms_uv: NDArray[np.float64]
    """The mean waveforms, as unit × time × channel. The spike's time is at sample `before`."""
    before: int
    noise_uv: NDArray[np.float64]
    """The noise of each channel."""

    @property
    def snr(self) -> NDArray[np.float64]:
        """Each unit's largest excursion, divided by the noise of the channel that it is on."""
        peaks_uv = np.abs(self.waveforms_uv).max(axis=1)
        noise_uv = self.noise_uv[peaks_uv.argmax(axis=1)]
        return peaks_uv.max(axis=1) / np.where(noise_uv > 0, noise_uv, np.nan)


def estimate_templates(filtered: Signal, spikes: Spikes, enough: int) -> Templates:
    """Return each unit's mean of at least its first `enough` spikes, reading no more than that."""
    layout = filtered.layout
    before, after = (round(each_s * layout.sampling_rate_hz) for each_s in (BEFORE_S, AFTER_S))
    sums_uv = np.zeros((len(spikes.unit_ids), before + after, layout.num_channels))
    counts = np.zeros(len(spikes.unit_ids), np.intp)
    noise_uv: list[NDArray[np.float32]] = []
    all_samples = spikes.samples(layout.sampling_rate_hz)
    by_segment = spikes.by_segment(len(layout.segment_lengths))
    trains = [(all_samples[rows], spikes.units[rows]) for rows in by_segment]
    for segment, start, stop in filter_chunks(layout):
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
    """Return the front end's known linear gain, with 0 at DC and above the output's Nyquist."""
    kept = (frequencies_hz > 0) & (frequencies_hz < subject.signal.layout.sampling_rate_hz / 2)
    gain = kept.astype(np.complex128)
    if subject.response is not None:
        gain[kept] = subject.response(frequencies_hz[kept])
    return gain


def through_front_end(waveforms: NDArray[np.float64], subject: Subject) -> NDArray[np.float64]:
    """Return waveforms (... × time × channel, at the source's rate) after the linear response."""
    rate_hz = subject.neural.layout.sampling_rate_hz
    length = waveforms.shape[-2]
    gain = front_end_gain(subject, np.linspace(0, rate_hz / 2, 2 * length + 1))
    spectra = np.fft.rfft(waveforms, 4 * length, axis=-2) * gain[:, np.newaxis]
    return np.fft.irfft(spectra, axis=-2)[..., :length, :]


def spike_delay_s(subject: Subject) -> float:
    """Return how much the front end's analog filters delay a typical spike's trough."""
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
