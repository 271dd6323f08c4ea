"""Measure how each neuron's spike stands out from a case's background."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.neuron_yield.background import SpikeBackground
from analysis.spikes.preprocessing import Preprocessing
from analysis.spikes.templates import front_end_gain
from analysis.subject import Subject
from recordings.synthetic.library import RATE_HZ, load_cells
from recordings.synthetic.virtual import Neurons

TYPICAL_SNR = 4.5
"""A sorter finds about every second neuron that has this signal-to-noise ratio."""
_PADDED_SAMPLES = 1024
_SPIKE_SAMPLES = 64
"""These samples cover 2 ms round the spike's peak."""
_AT_ONCE = 256
_COVERED = 0.95
"""A whitened channel counts if this share of its weight is on contacts with a known spike."""
_TINY = 1e-6


@dataclass(frozen=True, eq=False)
class Visibility:
    """Each of these arrays has one value for each neuron."""

    snr: NDArray[np.float64]
    """The trough on the neuron's best whitened channel, divided by that channel's noise."""
    trough_uv: NDArray[np.float64]
    """The trough on the neuron's best contact, after the response and the band-pass."""
    spread: NDArray[np.float64]
    """The number of contacts that see the spike: its summed squared troughs, the deepest as 1."""
    crowding: NDArray[np.float64]
    """The number of cells per channel that are large enough to be seen. It is the same for all."""
    lost_share: NDArray[np.float64]
    """The share of the neuron's spikes that meet clipping or residues on its best channel."""


def visibility(
    neurons: Neurons, background: SpikeBackground, subject: Subject, preprocessing: Preprocessing
) -> Visibility:
    seen = Visibility(*np.zeros((5, len(neurons.cells))))
    sizes = np.abs(background.weights).sum(axis=0)
    for cell, waveforms in enumerate(_filtered_waveforms(subject, preprocessing)):
        chosen = np.flatnonzero(neurons.cells == cell)
        for some in np.split(chosen, range(_AT_ONCE, len(chosen), _AT_ONCE)):
            channels, footprints_uv = neurons.channels[some], neurons.footprints_uv[some]
            weights = background.weights[channels[:, :, np.newaxis], channels[:, np.newaxis]]
            troughs = np.maximum(-(waveforms @ (footprints_uv @ weights)).min(axis=1), 0)
            troughs *= np.abs(weights).sum(axis=1) >= _COVERED * sizes[channels]
            seen.snr[some] = np.maximum(troughs.max(axis=1), _TINY)
            troughs_uv = np.maximum(-(waveforms @ footprints_uv).min(axis=1), _TINY)
            seen.trough_uv[some] = deepest_uv = troughs_uv.max(axis=1)
            seen.spread[some] = (troughs_uv**2).sum(axis=1) / deepest_uv**2
            best = channels[np.arange(len(some)), troughs.argmax(axis=1)]
            seen.lost_share[some] = background.lost_share[best]
    seen.crowding[:] = neurons.stands_for[seen.snr > TYPICAL_SNR].sum() / len(sizes)
    return seen


def _filtered_waveforms(subject: Subject, preprocessing: Preprocessing) -> NDArray[np.float32]:
    """Return the waveforms (cell × time × component) after the response and the band-pass."""
    rate_hz = subject.neural.layout.sampling_rate_hz
    frequencies_hz = np.fft.rfftfreq(_PADDED_SAMPLES, 1 / RATE_HZ)
    gain = front_end_gain(subject, frequencies_hz) * preprocessing.gain(frequencies_hz, rate_hz)
    tissue = subject.recording.even_tissue if subject.recording else None
    width_ms = tissue.spike_width_ms if tissue else None
    waveforms = np.array([cell.shaped(width_ms) for cell in load_cells().values()])
    filtered = np.fft.irfft(np.fft.rfft(waveforms, _PADDED_SAMPLES) * gain)
    # The first component is the spike at the soma, wherever the response has moved it to.
    peak = np.abs(filtered[:, 0]).sum(axis=0).argmax()
    times = peak + np.arange(_SPIKE_SAMPLES) - _SPIKE_SAMPLES // 3
    return filtered.take(times, axis=2, mode="wrap").swapaxes(1, 2).astype(np.float32, order="C")
