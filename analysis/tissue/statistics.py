"""Measure the few statistics of a signal that decide what a chip does to its neurons."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.spikes.preprocessing import Preprocessing
from analysis.streaming.mean_spikes import MAD_PER_SIGMA

THRESHOLD_SIGMAS = 5.0
_LARGE_SIGMAS = 4.0
_REGRESSORS = 8
_SPIKE_S = 1e-3
_PEAK_WITHIN_S = 1.5e-3
_LFP_BAND_HZ = (1.0, 300.0)
_FAR_UM = 150.0
_FEWEST_TROUGHS = 10


class Statistics(NamedTuple):
    """Noise is the median-based deviation in the spike band. NaN is a value that is not known."""

    noise_uv: float
    own_noise_uv: float
    """What is left of a channel's noise after regressing it on its eight most correlated others."""
    spread: float
    """The standard deviation of the logarithm of the channels' own noise."""
    near_correlation: float
    """The median correlation of a channel's noise with that of its most correlated other."""
    far_correlation: float
    """The median correlation of contacts that are 150 µm or more apart."""
    reach_um: float
    """The distance at which the correlation above the far one has fallen to a half."""
    crossings_hz: float
    """The troughs beyond five times the noise, for each second and channel."""
    width_ms: float
    """The time from trough to peak of those spikes' mean."""
    lfp_uv: float


TITLES = (
    *("Noise (µV)", "Own noise (µV)", "Spread over channels", "Nearest correlation"),
    *("Far correlation", "Reach of correlation (µm)", "Crossings (per s)", "Trough to peak (ms)"),
    "LFP (µV)",
)


def measure_statistics(
    traces_uv: NDArray[np.float32], rate_hz: float, positions_um: NDArray[np.float64] | None
) -> Statistics:
    """Return the statistics of an unbroken excerpt (time × channel), whose channels are sound."""
    from scipy.ndimage import maximum_filter1d

    passed = spike_band(traces_uv, rate_hz)
    noise_uv = median_noise(passed)
    half = round(_SPIKE_S * rate_hz)
    near_a_spike = maximum_filter1d(np.abs(passed) > _LARGE_SIGMAS * noise_uv, 2 * half + 1, axis=0)
    calm = np.where(near_a_spike, 0, passed).astype(float)
    both_calm = (~near_a_spike).T.astype(np.float32) @ (~near_a_spike).astype(np.float32)
    covariance = calm.T @ calm / np.maximum(both_calm, 1)
    correlation = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
    own_uv = np.array(list(_own_noise_uv(passed, near_a_spike, correlation)))
    troughs = _troughs(passed / noise_uv, half)
    others = np.where(np.eye(len(noise_uv)), math.nan, correlation)
    return Statistics(
        float(np.median(noise_uv)),
        float(np.median(own_uv)),
        float(np.log(own_uv).std()),
        float(np.median(np.nanmax(others, axis=0))) if len(others) > 1 else math.nan,
        *_far_correlation_and_reach_um(correlation, positions_um),
        len(troughs[0]) * rate_hz / passed.size,
        _width_ms(passed, troughs, rate_hz),
        float(np.median(_band_passed(traces_uv, rate_hz, _LFP_BAND_HZ).std(axis=0))),
    )


def spike_band(traces_uv: NDArray[np.float32], rate_hz: float) -> NDArray[np.float32]:
    return _band_passed(traces_uv, rate_hz, Preprocessing().edges_hz(rate_hz))


def median_noise(traces: NDArray[np.floating]) -> NDArray[np.float64]:
    return np.median(np.abs(traces[::3]), axis=0).astype(float) / MAD_PER_SIGMA


def _band_passed(
    traces_uv: NDArray[np.float32], rate_hz: float, edges_hz: tuple[float, float]
) -> NDArray[np.float32]:
    from scipy.signal import butter, sosfiltfilt

    sections = butter(2, edges_hz, "bandpass", fs=rate_hz, output="sos")
    by_channel = np.ascontiguousarray((traces_uv - traces_uv.mean(axis=0)).T, float)
    return sosfiltfilt(sections, by_channel, padtype="even").T.astype(np.float32)


def _own_noise_uv(
    passed: NDArray[np.float32], near_a_spike: NDArray[np.bool_], correlation: NDArray[np.float64]
) -> Iterator[float]:
    for channel, row in enumerate(np.abs(correlation)):
        others = [other for other in np.argsort(-row) if other != channel][:_REGRESSORS]
        calm = ~near_a_spike[::3, [channel, *others]].any(axis=1)
        calm |= calm.mean() < 0.05  # A signal that is never calm is taken whole.
        target, regressors = passed[::3, channel][calm], passed[::3, others][calm].astype(float)
        weights = np.linalg.lstsq(regressors.T @ regressors, regressors.T @ target)[0]
        yield float(median_noise(target - regressors @ weights))


def _troughs(sigmas: NDArray[np.floating], half: int) -> tuple[NDArray[np.intp], ...]:
    """Return the sample and the channel of each trough that is its channel's deepest nearby."""
    from scipy.ndimage import minimum_filter1d

    deepest = minimum_filter1d(sigmas, half + 1, axis=0)
    return np.nonzero((sigmas < -THRESHOLD_SIGMAS) & (sigmas == deepest))


def _width_ms(
    traces_uv: NDArray[np.float32], troughs: tuple[NDArray[np.intp], ...], rate_hz: float
) -> float:
    after = np.arange(round(_PEAK_WITHIN_S * rate_hz))
    samples, channels = (each[troughs[0] < len(traces_uv) - len(after)] for each in troughs)
    if len(samples) < _FEWEST_TROUGHS:
        return math.nan
    mean_uv = traces_uv[samples[:, np.newaxis] + after, channels[:, np.newaxis]].mean(axis=0)
    # The peak is flat, so the centre of its top is far steadier than its highest sample.
    top = np.maximum(mean_uv - 0.8 * mean_uv.max(), 0)
    return float(1e3 * (top @ after) / top.sum() / rate_hz) if top.any() else math.nan


def _far_correlation_and_reach_um(
    correlation: NDArray[np.float64], positions_um: NDArray[np.float64] | None
) -> tuple[float, float]:
    from scipy.spatial.distance import pdist

    if positions_um is None or not (far := (apart_um := pdist(positions_um)) >= _FAR_UM).any():
        return math.nan, math.nan
    pairs = correlation[np.triu_indices(len(correlation), 1)]
    floor = float(np.median(pairs[far]))
    if np.ptp(apart_um[~far] if (~far).any() else [0]) < 20:
        return floor, math.nan
    reaches_um = np.geomspace(10, 300, 100)
    shapes = 0.5 ** ((apart_um[~far] / reaches_um[:, np.newaxis]) ** 2)
    explained = shapes @ (pairs[~far] - floor) / (np.linalg.norm(shapes, axis=1) + 1e-9)
    # At the shortest reach, the correlation does not follow the distance at all.
    is_clear = pairs[~far].max() - floor > 0.05 and explained.argmax() > 0
    return floor, float(reaches_um[explained.argmax()]) if is_clear else math.nan
