"""Add a noise floor to outputs that have none between spikes.

A sorter sets its threshold and its whitening by the median noise. Where a receiver has filled most
samples with a constant, that is next to nothing, and every stray sample would pass for a spike.
"""

from __future__ import annotations

from itertools import islice

import numpy as np
from numpy.typing import NDArray

from analysis.spikes.preprocessing import Preprocessing
from analysis.streaming.chunks import chunks
from analysis.streaming.mean_spikes import MAD_PER_SIGMA
from analysis.subject import Subject
from frontends.signals import FILLED
from recordings.randomness import chunks_covering, keyed_rng
from recordings.signal import ALL_CHANNELS, Channels, Signal

_CHUNK_SAMPLES = 4096
_MEASURED_CHUNKS = 5


def has_gaps(signal: Signal) -> bool:
    return FILLED in signal.side_outputs


def cleaned_with_noise_floor(
    subject: Subject, chain: Preprocessing, share: float, seed: int
) -> Signal:
    """Return the output without artifacts, and with `share` of its noise put back into any gaps."""
    cleaned = chain.artifact_removal.apply(subject.signal, subject.electrode.events())
    if not (share and has_gaps(subject.signal)):
        return cleaned
    noise_uv = missing_noise_uv(subject, chain, share)
    return with_noise_in_gaps(cleaned, subject.signal, noise_uv, seed)


def missing_noise_uv(subject: Subject, chain: Preprocessing, share: float) -> NDArray[np.float64]:
    """Return the white noise that each channel's gaps need, to have `share` of the whole noise."""
    frequencies_hz = np.linspace(0, subject.signal.layout.sampling_rate_hz / 2, 256)
    passed_share = np.mean(chain.gain(frequencies_hz, subject.neural.layout.sampling_rate_hz) ** 2)
    tissue_uv2, shown_uv2 = (
        _median_noise_uv(chain.filtered(each)) ** 2 / passed_share
        for each in (chain.neural(subject), chain.cleaned(subject))
    )
    return np.sqrt(np.maximum(share**2 * (tissue_uv2 + subject.noise_uvrms**2) - shown_uv2, 0))


def with_noise_in_gaps(
    signal: Signal, received: Signal, noise_uv: NDArray[np.float64], seed: int
) -> Signal:
    """Return a view with white noise added wherever `received` was filled in."""
    return _WithNoiseInGaps(signal, received, noise_uv, seed)


def _median_noise_uv(filtered: Signal) -> NDArray[np.float64]:
    """Return each channel's noise, from chunks that are spread over the signal."""
    layout = filtered.layout
    apart = max(sum(layout.segment_lengths) // (_CHUNK_SAMPLES * _MEASURED_CHUNKS), 1)
    measured = islice(chunks(layout, _CHUNK_SAMPLES), 0, None, apart)
    medians = [np.median(np.abs(filtered.read_uv(*each)), axis=0) for each in measured]
    return np.median(medians, axis=0).astype(float) / MAD_PER_SIGMA


class _WithNoiseInGaps(Signal):
    def __init__(
        self, signal: Signal, received: Signal, noise_uv: NDArray[np.float64], seed: int
    ) -> None:
        self.layout = signal.layout
        self._signal, self._received, self._seed = signal, received, seed
        self._noise_uv = noise_uv.astype(np.float32)

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        noise = np.empty((stop - start, self.layout.num_channels), np.float32)
        for number, drawn, place in chunks_covering(start, stop, _CHUNK_SAMPLES):
            rng = keyed_rng(self._seed, "noise in gaps", segment, number)
            noise[place] = rng.standard_normal((drawn.stop, noise.shape[1]), np.float32)[drawn]
        is_filled = self._received.read_side_output(FILLED, segment, start, stop, channels) != 0
        noise_uv = (noise * self._noise_uv)[:, channels] * is_filled
        return self._signal.read_uv(segment, start, stop, channels) + noise_uv
