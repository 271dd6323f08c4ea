"""Measure what a spike has to stand out from in one case's output, as a sorter would see it.

The output is compared with the neural signal passed through the front end's linear response. What
is left over is the front end's doing: noise and quantization, and the residues of artifacts.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.rates import read_held
from analysis.spikes.preprocessing import Preprocessing
from analysis.spikes.templates import front_end_gain
from analysis.streaming.chunks import Chunk
from analysis.streaming.mean_spikes import MAD_PER_SIGMA
from analysis.subject import Subject
from recordings.randomness import keyed_rng
from recordings.signal import Layout, Signal

WHITENED_WITH = 32
"""Each channel is whitened against this many of the nearest channels, itself included."""
_WINDOW_SAMPLES = 2048
_MOST_WINDOWS, _FEWEST_WINDOWS = 64, 24
_MOST_VALUES = 2**25
_SETTLING_PERIODS = 2.4
"""After this many periods of the band's lower edge, a jump at a window's end is down to 1e-4."""
_SPIKE_HZ = 1000.0
"""A spike has most of its power near this frequency."""
_DISTURBED_SIGMAS = 5.0
"""A sorter would take an error of this many times the noise for a spike."""
_SPIKE_HALF_S = 0.4e-3
_LEAST_CALM_SHARE = 0.2
_LEAST_NOISE_UV = 0.05


@dataclass(frozen=True, eq=False)
class SpikeBackground:
    weights: NDArray[np.float32]
    """This matrix (channel × channel) takes a spike's µV, after the linear response, to multiples
    of the noise on each whitened channel."""
    lost_share: NDArray[np.float64]
    """Each channel's share of the time in which a spike would meet clipping or a residue."""
    noise_uv: float
    """The median channel's noise in the spike band, before whitening."""
    unevenness: float
    """The noise over its median-based estimate. It is 1 for Gaussian noise, and more for bursts."""


def measure_background(
    subject: Subject, preprocessing: Preprocessing, contacts_um: NDArray[np.float64]
) -> SpikeBackground:
    """Return the background, from a few seconds in windows that are spread over the recording."""
    from scipy.ndimage import maximum_filter1d

    rate_hz = subject.neural.layout.sampling_rate_hz
    windows = list(_windows(subject.neural.layout))
    output = _band_passed(preprocessing.cleaned(subject), windows, preprocessing)
    response = partial(front_end_gain, subject)
    expected = _band_passed(preprocessing.neural(subject), windows, preprocessing, response)
    clipped = np.vstack([_clipped(subject, window) for window in windows])
    broken = ~np.isfinite(output.sum(axis=0) + expected.sum(axis=0))
    output[:, broken] = expected[:, broken] = 0

    gains = _fit_in_place(expected, output, clipped, rate_hz)
    error = output - expected
    # Bursts of quantization error are noise, though a median hardly sees them.
    step_uv = abs(subject.signal.coding.lsb_uv) if subject.signal.coding else 0.0
    sigmas_uv = np.maximum(_median_sigma(output), _median_sigma(expected))
    limits_uv = _DISTURBED_SIGMAS * np.maximum(sigmas_uv, step_uv / math.sqrt(12))
    disturbed = clipped | (np.abs(error) > limits_uv.astype(np.float32))
    disturbed = maximum_filter1d(disturbed, 2 * round(_SPIKE_HALF_S * rate_hz) + 1, axis=0)

    # The noise is that of the calm time. Some channel may never be calm, hence the quantile.
    num_disturbed = disturbed.sum(axis=1)
    if (calm := num_disturbed <= np.quantile(num_disturbed, _LEAST_CALM_SHARE)).mean() < 1:
        output, expected, error = output[calm], expected[calm], error[calm]
    whitening = _whitening(output, contacts_um)
    error = error @ whitening
    power = _median_sigma(expected[::4] @ whitening, 1) ** 2
    power += np.einsum("tc,tc->c", error, error) / len(error)
    noise = np.maximum(np.sqrt(power), _LEAST_NOISE_UV * np.diag(whitening))
    median_based = _median_sigma(output[::4] @ whitening, 1)
    return SpikeBackground(
        (gains[:, np.newaxis] * whitening / noise).astype(np.float32),
        disturbed.mean(axis=0),
        float(np.median(_median_sigma(output))),
        float(np.median(noise / np.maximum(median_based, noise / 100))),
    )


def _windows(layout: Layout) -> Iterator[Chunk]:
    """Yield one window in each of equal intervals, placed at random so that no pulses keep step."""
    affordable = _MOST_VALUES // (_WINDOW_SAMPLES * layout.num_channels)
    total, starts = sum(layout.segment_lengths), np.cumsum([0, *layout.segment_lengths])
    count = min(max(affordable, _FEWEST_WINDOWS), _MOST_WINDOWS, total // _WINDOW_SAMPLES or 1)
    interval, rng = total // count, keyed_rng(0, "windows")
    for index in range(count):
        first = index * interval + int(rng.integers(max(interval - _WINDOW_SAMPLES, 0) + 1))
        segment = int(np.searchsorted(starts, first, "right")) - 1
        length = layout.segment_lengths[segment]
        start = max(min(first - int(starts[segment]), length - _WINDOW_SAMPLES), 0)
        yield Chunk(segment, start, min(start + _WINDOW_SAMPLES, length))


def _band_passed(
    signal: Signal,
    windows: list[Chunk],
    preprocessing: Preprocessing,
    response: Callable[[NDArray[Any]], NDArray[Any]] = np.ones_like,
) -> NDArray[np.float32]:
    """Return the band-passed windows end to end. An FFT is quick, and applies `response` too."""
    from scipy import fft

    rate_hz, passed = signal.layout.sampling_rate_hz, []
    margin = math.ceil(_SETTLING_PERIODS * rate_hz / preprocessing.band_hz[0])
    size = fft.next_fast_len(_WINDOW_SAMPLES + 2 * margin, real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / rate_hz)
    gain = preprocessing.gain(frequencies_hz, rate_hz) * response(frequencies_hz)
    for segment, start, stop in windows:
        traces = read_held(signal, segment, start - margin, stop + margin)
        spectra = fft.rfft(traces - traces[0], size, axis=0)
        spectra *= gain.astype(np.complex64)[:, np.newaxis]
        passed.append(fft.irfft(spectra, size, axis=0)[margin : margin + stop - start])
    return preprocessing.referenced(np.vstack(passed))


def _clipped(subject: Subject, window: Chunk) -> NDArray[np.bool_]:
    """Return which samples of the window are clipped, at the source's rate."""
    signal, (segment, start, stop) = subject.signal, window
    if "clipped" not in signal.side_outputs:
        return np.zeros((stop - start, signal.layout.num_channels), bool)
    ratio = signal.layout.sampling_rate_hz / subject.neural.layout.sampling_rate_hz
    rows = np.rint(np.arange(start, stop) * ratio).astype(np.intp)
    rows = np.minimum(rows, signal.layout.segment_lengths[segment] - 1)
    return signal.read_side_output("clipped", segment, rows[0], rows[-1] + 1)[rows - rows[0]] != 0


def _fit_in_place(
    expected: NDArray[np.float32],
    output: NDArray[np.float32],
    clipped: NDArray[np.bool_],
    rate_hz: float,
) -> NDArray[np.float64]:
    """Give each expected trace the gain, delay and droop that its output shows. Return the gains.

    The response knows nothing of mismatch, of a multiplexer's skew or of a dead channel.
    """
    turn = 2j * np.pi * _SPIKE_HZ / rate_hz
    gains = np.zeros(output.shape[1])
    for first in range(0, output.shape[1], 16):  # a few at a time, to stay in the cache
        some = slice(first, first + 16)
        traces, targets, lost = (each[:, some].T.copy() for each in (expected, output, clipped))
        for index, (trace, target) in enumerate(zip(traces, targets, strict=True)):
            terms = np.array([np.roll(trace, 1), trace, np.roll(trace, -1)])
            gap = np.abs(target - trace)
            # The residues are left out, as one of them would outweigh all the rest.
            quiet = terms * (~lost[index] & (gap <= _quiet_uv(gap, trace)))
            taps = np.linalg.lstsq((quiet @ terms.T).astype(float), quiet @ target, 1e-5)[0]
            gains[first + index] = abs(taps @ np.exp(turn * np.array([-1, 0, 1])))
            trace[:] = taps.astype(np.float32) @ terms
        expected[:, some] = traces.T
    return gains


def _quiet_uv(gap: NDArray[np.float32], trace: NDArray[np.float32]) -> float:
    sigmas = _median_sigma(np.column_stack([gap[::16], trace[::16]]), 1)
    return 2 * _DISTURBED_SIGMAS * float(sigmas.max())


def _whitening(
    output: NDArray[np.float32], contacts_um: NDArray[np.float64]
) -> NDArray[np.float32]:
    """Return a matrix whose column c whitens channel c against the channels round it.

    That is column c of the inverse square root of their covariance.
    """
    from scipy.spatial import KDTree

    count = len(contacts_um)
    windows = np.array_split(output, len(output) // _WINDOW_SAMPLES or 1)
    covariance = np.zeros((count, count))
    for window in windows:
        exact = window.astype(float)
        covariance += exact.T @ exact / len(output)
    near = KDTree(contacts_um).query(contacts_um, list(range(1, min(WHITENED_WITH, count) + 1)))[1]
    whitening = np.zeros((count, count), np.float32)
    for channel, others in enumerate(near):
        others = np.union1d(others, [channel])  # channels may share a contact
        variances, axes = np.linalg.eigh(covariance[np.ix_(others, others)])
        scaled = axes / np.sqrt(np.maximum(variances, _LEAST_NOISE_UV**2))
        whitening[others, channel] = scaled @ axes[np.searchsorted(others, channel)]
    return whitening


def _median_sigma(traces: NDArray[np.float32], step: int = 4) -> NDArray[np.float64]:
    by_channel = np.abs(traces[::step].T, order="C")
    middle = by_channel.shape[1] // 2
    by_channel.partition(middle)
    return by_channel[:, middle].astype(float) / MAD_PER_SIGMA
