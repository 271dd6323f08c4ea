"""Sum a covariance over time, in single precision wherever that is enough."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.streaming.tally import Sums, Tally, add_up
from analysis.streaming.tracks import Track
from frontends.kernels.jit import kernel
from recordings.signal import Layout

UNRESOLVED = 1e-10
"""The share of a channel's variance that single-precision samples cannot tell from nothing."""
_SINGLE_UNRESOLVED = 1e-5
"""The share that is lost once their products have been summed in single precision too."""
_ALIKE = 0.9995


@dataclass(frozen=True)
class Covariance(Tally):
    """The covariance is taken about each segment's mean, so that no offset costs accuracy.

    The samples are centred and multiplied out by BLAS. Single precision will not do where two
    channels are nearly alike: under a 100 mV artifact, they differ by 1e-8 of their variance. Then
    what all share with the largest channel is taken out first; if some are alike even so, double
    precision is used.
    """

    track: Track

    @property
    def track_of_all_channels(self) -> Track:
        return self.track

    def empty(self, layout: Layout) -> Sums:
        count = layout.num_channels
        return {
            "products": np.zeros((count, count)),
            "single_squares": np.zeros(count),
            "samples": np.zeros(1, np.int64),
            "segment_mean": np.zeros(count),
            "segment_samples": np.zeros(1, np.int64),
            "_largest": np.array([-1]),
            "_needs_double": np.zeros(1, bool),
        }

    def add_all_channels(self, sums: Sums, traces: NDArray[np.float32]) -> None:
        mean, largest, needs_double = _mean(traces), sums["_largest"], sums["_needs_double"]
        if largest[0] < 0:
            products = rounded = _products(traces, mean, np.float32)
            if _any_alike(products):
                largest[0] = _largest(products)
        if largest[0] >= 0 and not needs_double[0]:
            shared, rounded = _products_apart(traces, mean, largest[0])
            products, needs_double[0] = shared + rounded, _any_alike(rounded)
        if needs_double[0]:
            products = _products(traces, mean, np.float64)
        else:
            sums["single_squares"] += np.diag(rounded)
        if largest[0] >= 0:
            is_alike = _any_alike(products)
            largest[0] = _largest(products) if is_alike else -1
            needs_double &= is_alike
        sums["samples"] += len(traces)
        _extend_segment(sums, products, mean, len(traces))

    def join(self, sums: Sums, later: Sums, *, same_segment: bool) -> None:
        if not same_segment:
            sums["segment_mean"][:] = sums["segment_samples"][:] = 0
        add_up(sums, later, "single_squares", "samples")
        _extend_segment(sums, later["products"], later["segment_mean"], later["segment_samples"][0])


def resolution(sums: Sums) -> float:
    """Return the least share of a channel's variance that stands out from the rounding."""
    squares = np.diag(sums["products"])
    shares = sums["single_squares"][squares > 0] / squares[squares > 0]
    return max(UNRESOLVED, _SINGLE_UNRESOLVED * float(np.nanmax(shares, initial=0)))


@np.errstate(invalid="ignore")
def _extend_segment(
    sums: Sums, products: NDArray[np.float64], mean: NDArray[np.float64], count: int
) -> None:
    """Add `count` more samples to the segment's sums, by Chan, Golub and LeVeque's update."""
    before, shift = sums["segment_samples"][0], mean - sums["segment_mean"]
    share = count / max(before + count, 1)
    _accumulate(sums["products"], products, shift, before * share)
    sums["segment_mean"] += shift * share
    sums["segment_samples"] += count


def _products(traces: NDArray[np.float32], mean: NDArray[np.float64], dtype: type) -> np.ndarray:
    centred: np.ndarray = np.empty(traces.shape, dtype)
    _centre(traces, mean, centred)
    with np.errstate(invalid="ignore"):
        return (centred.T @ centred).astype(np.float64, copy=False)


@np.errstate(invalid="ignore")
def _products_apart(
    traces: NDArray[np.float32], mean: NDArray[np.float64], channel: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the exact products of what all channels share with `channel`, and the rest's."""
    rest = np.empty(traces.shape, np.float32)
    slopes, square = _take_out(traces, mean, channel, rest)
    return square * np.outer(slopes, slopes), (rest.T @ rest).astype(np.float64)


def _largest(products: NDArray[np.float64]) -> int:
    return int(np.nan_to_num(np.diag(products), posinf=0).argmax())


@kernel
def _take_out(
    traces: NDArray[np.float32], mean: NDArray[np.float64], channel: int, rest: NDArray[np.float32]
) -> tuple[NDArray[np.float64], float]:
    """Regress on `channel`, leaving `rest`. Return the slopes and that channel's sum of squares."""
    slopes = np.zeros(traces.shape[1])
    for t in range(traces.shape[0]):
        lead = traces[t, channel] - mean[channel]
        for c in range(traces.shape[1]):
            slopes[c] += lead * (traces[t, c] - mean[c])
    square = slopes[channel]
    if not 0 < square < np.inf:  # It has just turned flat, or not finite.
        _centre(traces, mean, rest)
        return np.zeros(traces.shape[1]), 0.0
    for c in range(len(slopes)):
        slopes[c] /= square
    for t in range(traces.shape[0]):
        lead = traces[t, channel] - mean[channel]
        for c in range(traces.shape[1]):
            rest[t, c] = traces[t, c] - mean[c] - slopes[c] * lead
    return slopes, square


@kernel
def _mean(traces: NDArray[np.float32]) -> NDArray[np.float64]:
    sums = np.zeros(traces.shape[1])
    for t in range(traces.shape[0]):
        for c in range(traces.shape[1]):
            sums[c] += traces[t, c]
    for c in range(len(sums)):
        sums[c] /= len(traces)
    return sums


@kernel
def _centre(traces: NDArray[np.float32], mean: NDArray[np.float64], out: np.ndarray) -> None:
    for t in range(traces.shape[0]):
        for c in range(traces.shape[1]):
            out[t, c] = traces[t, c] - mean[c]


@kernel
def _any_alike(products: NDArray[np.float64]) -> bool:
    squares = np.empty(len(products))
    count = 0
    for a in range(len(products)):
        squares[a] = products[a, a]
        for b in range(a):
            count += products[a, b] * products[a, b] > _ALIKE**2 * squares[a] * squares[b]
    return count > 0


@kernel
def _accumulate(
    total: NDArray[np.float64], more: NDArray[np.float64], shift: NDArray[np.float64], weight: float
) -> None:
    for a in range(len(total)):
        scaled = weight * shift[a]
        for b in range(len(total)):
            total[a, b] += more[a, b] + scaled * shift[b]
