"""Interpolation, extrapolation and minimum phase of a gain that is known at some frequencies."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]

NEPERS_PER_DB = math.log(10) / 20

_STEP = 0.005  # of ln f in Bode's integral: resolves a Q of 30
_MARGIN = 12.0  # of ln f; a slope further away than this turns the phase by under 1e-5
_SECANT = 0.35  # of ln f, over which the slope at an end is taken
_LEVEL_SLOPE = 2e-3  # the slope that rounding to 0.01 dB can give a flat gain
_FINE_STEP = 0.3  # of ln f: eight rows a decade


def cubic(xs: ArrayLike, ys: ArrayLike, *, may_overshoot: bool = False) -> Any:
    """Return SciPy's cubic interpolator. It is imported late, as that slows a command's start."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    return (CubicSpline if may_overshoot else PchipInterpolator)(xs, ys)


def smooth(logs: Floats, values: Floats) -> Callable[[Floats], Floats]:
    """Interpolate over ln f: by a spline if the rows are close, and else without overshoot."""
    return cubic(logs, values, may_overshoot=np.diff(logs).max() < _FINE_STEP)


class LogGain:
    """The natural logarithm of a gain's magnitude, as a function of frequency.

    Beyond the table, a steepening slope continues to the next multiple of 20 dB per decade, and any
    other slope levels off, as with first-order corners. The gain never rises to infinity.
    """

    def __init__(self, frequencies_hz: Floats, nepers: Floats) -> None:
        self._logs = np.log(frequencies_hz)
        self._within = smooth(self._logs, nepers)

    def __call__(self, frequencies_hz: ArrayLike) -> Floats:
        logs = np.log(np.maximum(frequencies_hz, 1e-30))
        first, last = self._logs[[0, -1]]
        return np.asarray(
            self._within(np.clip(logs, first, last))
            + self._beyond(first, -1, np.maximum(first - logs, 0))
            + self._beyond(last, 1, np.maximum(logs - last, 0))
        )

    def outward_slopes(self, end: float, outward: int) -> Floats:
        """Return the slopes of the three intervals next to ln f = `end`, the outermost first."""
        secant = min(_SECANT, float(np.ptp(self._logs)) / 3)
        return np.asarray(-np.diff(self._within(end - outward * secant * np.arange(4))) / secant)

    def _beyond(self, end: float, outward: int, distance: Floats) -> Floats:
        slopes = self.outward_slopes(end, outward)
        slope = slopes[0]
        # In exact numbers a distant corner shows as a slope that doubles or halves each interval.
        unexplained = slopes[0] + slopes[2] - 2 * math.cosh(2 * _SECANT) * slopes[1]
        if abs(slope) < _LEVEL_SLOPE:
            doubling = (math.exp(2 * _SECANT) * slope - slopes[1]) / (2 * math.sinh(2 * _SECANT))
            slope = doubling if abs(unexplained) < 0.05 * abs(doubling) else 0.0
        if abs(slope) < 1e-9 or (slope > 0 and outward > 0):
            return np.zeros_like(distance)
        order = max(math.ceil(abs(slope) - 0.1), 1)
        way = 1 if slope < 0 and slopes[0] <= 0.9 * slopes[1] else -1
        if slopes[1] < slope < -1:  # still coming down from a resonance
            order, way = math.floor(-slope), 1
        share = min(abs(slope) / order, 1.0 if way > 0 else 0.99)

        def risen(far: Floats | float) -> Floats:  # from the outermost interval's middle
            return np.asarray(np.log1p(share * np.expm1(2 * way * (far + _SECANT / 2))) / (2 * way))

        return np.asarray(math.copysign(order, slope) * (risen(distance) - risen(0.0)))


def minimum_phase(log_gain: Callable[[Floats], Floats], frequencies: Floats) -> Floats:
    """Return the minimum phase in radians: Bode's integral of slope × ln coth |ln(f / f0) / 2|."""
    wanted = np.log(frequencies)
    reach = round(_MARGIN / _STEP)
    logs = wanted.min() + _STEP * np.arange(-reach, np.ptp(wanted) / _STEP + reach + 2)
    weights = -np.log(np.tanh((np.arange(reach) + 0.5) * _STEP / 2)) / np.pi
    weights[0] += np.pi / 4 / _STEP - weights.sum()  # the midpoint rule misses the singularity
    rises = np.diff(log_gain(np.exp(logs)))
    size = len(rises) + 2 * reach
    spectrum = np.fft.rfft(rises, size) * np.fft.rfft(np.append(weights[::-1], weights), size)
    phases = np.fft.irfft(spectrum, size)[reach - 1 : reach - 1 + len(logs)]
    return np.interp(wanted, logs, phases)
