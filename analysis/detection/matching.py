"""Match templates greedily in traces that are whitened across channels.

A spike of unit k is placed where that explains the traces better than no spike does:
x·w - |w|²/2 exceeds the odds against a spike at any one sample. Its waveform is then taken out of
every unit's score, which uncovers the spikes that overlap it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from analysis.rates import read_held
from analysis.spikes.preprocessing import FILTER_CHUNK_SAMPLES, filter_chunks
from analysis.spikes.templates import Templates
from analysis.spikes.trains import Spikes
from recordings.signal import Signal

_RANK = 4
"""A waveform has about this many patterns across channels; the rest is noise of its estimate."""
_ROUNDS = 8
_REFRACTORY_S = 1e-3
_COVARIANCE_CHUNKS = 8


def whitening_matrix(filtered: Signal, least_noise_uv: float) -> NDArray[np.float64]:
    """Return the matrix that whitens the channels, from chunks spread over the signal.

    No channel counts as quieter than `least_noise_uv`.
    """
    chunks = list(filter_chunks(filtered.layout))
    chosen = np.linspace(0, len(chunks) - 1, min(len(chunks), _COVARIANCE_CHUNKS)).round()
    covariance = np.zeros((filtered.layout.num_channels,) * 2)
    count = 0
    for index in chosen:
        traces = filtered.read_uv(*chunks[int(index)]).astype(np.float64)
        covariance += traces.T @ traces
        count += len(traces)
    variances, axes = np.linalg.eigh(covariance / count)
    return (axes / np.sqrt(np.maximum(variances, least_noise_uv**2))) @ axes.T


class Matcher:
    """A matcher finds the spikes of known templates.

    `penalties` is each unit's log odds against a spike, in units of the whitened variance.
    """

    def __init__(
        self, templates: Templates, whitening: NDArray[np.float64], penalties: NDArray[np.float64]
    ) -> None:
        from scipy import fft

        temporal, sizes, spatial = np.linalg.svd(templates.waveforms_uv @ whitening, False)
        temporal = (temporal * sizes[:, np.newaxis])[:, :, :_RANK]
        waveforms = temporal @ spatial[:, :_RANK]
        self._before, self._length = templates.before, waveforms.shape[1]
        # Spikes just outside a chunk must be explained too, or their flanks are taken for others.
        self._margin = 2 * self._length
        self._size = fft.next_fast_len(FILTER_CHUNK_SAMPLES + 2 * self._margin + self._length, True)
        self._spatial = (spatial[:, :_RANK] @ whitening).astype(np.float32)
        self._temporal = fft.rfft(temporal.transpose(0, 2, 1).astype(np.float32), self._size).conj()
        self._thresholds = ((sizes[:, :_RANK] ** 2).sum(axis=1) / 2 + penalties).astype(np.float32)
        spectra = fft.rfft(waveforms.astype(np.float32), 2 * self._length, axis=1).swapaxes(0, 1)
        overlaps = fft.irfft((spectra @ spectra.conj().swapaxes(1, 2)).transpose(1, 2, 0))
        self._overlaps = np.roll(overlaps, self._length, axis=2)
        """The score that a unit's spike adds to each unit, within a waveform's length of it."""

    def find(self, filtered: Signal, unit_ids: tuple[str, ...]) -> Spikes:
        rate_hz = filtered.layout.sampling_rate_hz
        found = []
        for segment, start, stop in filter_chunks(filtered.layout):
            origin = start - self._margin
            first = origin - self._before
            gains = self._gains(read_held(filtered, segment, first, first + self._size))
            units, offsets = self._peel(gains, round(_REFRACTORY_S * rate_hz))
            samples = origin + offsets
            rows = np.array([np.full_like(units, segment), samples, units])
            found.append(rows[:, (start <= samples) & (samples < stop)])
        segments, samples, units = np.concatenate(found, axis=1)
        return Spikes.ordered(unit_ids, segments, samples / rate_hz, units)

    def _gains(self, traces: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return, as unit × time, how much better a spike there would explain the traces."""
        from scipy import fft

        spectra = fft.rfft(np.ascontiguousarray(traces.T))
        projected = (self._spatial @ spectra.view(np.float32)).view(np.complex64)
        scores = fft.irfft(np.einsum("urf,urf->uf", projected, self._temporal), self._size)
        return scores - self._thresholds[:, np.newaxis]

    def _peel(
        self, gains: NDArray[np.float32], refractory: int
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the spikes' units and times, the best first, and take them out of `gains`."""
        reach = self._length
        inner = gains[:, reach : -2 * reach]
        left, right = gains[:, reach - 1 : -2 * reach - 1], gains[:, reach + 1 : -2 * reach + 1]
        accepted: list[tuple[int, int]] = []
        for _ in range(_ROUNDS):
            units, times = np.nonzero((inner > 0) & (inner > left) & (inner >= right))
            if not len(units):
                break
            heights = inner[units, times]
            for index in np.argsort(-heights, kind="stable"):
                unit, time = units[index], times[index] + reach
                # A peak that a better spike has changed waits for the next round.
                if abs(gains[unit, time] - heights[index]) < 0.1 * heights[index]:
                    accepted.append((unit, time))
                    gains[:, time - reach : time + reach] -= self._overlaps[unit]
                    gains[unit, time - refractory : time + refractory] = -np.inf
        units, times = np.array(accepted, np.intp).reshape(-1, 2).T
        return units, times
