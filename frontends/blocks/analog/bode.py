"""A gain that is known at some frequencies: between them, beyond them, and its minimum phase."""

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
_LEVEL_SLOPE = 2e-3  # what rounding to 0.01 dB can make of a level gain
_FINE_STEP = 0.3  # of ln f: eight rows a decade


def cubic(xs: ArrayLike, ys: ArrayLike, *, may_overshoot: bool = False) -> Any:
    """SciPy's interpolator, which is imported late since it would slow every command's start."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    return (CubicSpline if may_overshoot else PchipInterpolator)(xs, ys)


def smooth(logs: Floats, values: Floats) -> Callable[[Floats], Floats]:
    """Between rows at ln f. A spline errs least on a sweep, but would swing between far corners."""
    return cubic(logs, values, may_overshoot=np.diff(logs).max() < _FINE_STEP)


class LogGain:
    """ln |gain| as a function of frequency.

    Beyond an end, a slope that is steepening goes on to the next multiple of 20 dB a decade, and
    any other levels off, each as first-order corners would have it. It never rises to infinity.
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
        """Over the three stretches next to the end at ln f = `end`, the outermost first."""
        secant = min(_SECANT, float(np.ptp(self._logs)) / 3)
        return np.asarray(-np.diff(self._within(end - outward * secant * np.arange(4))) / secant)

    def _beyond(self, end: float, outward: int, distance: Floats) -> Floats:
        slopes = self.outward_slopes(end, outward)
        slope = slopes[0]
        # Far corners still show in exact numbers, as slopes that double or halve each stretch.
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

        def risen(far: Floats | float) -> Floats:  # since the middle of the outermost stretch
            return np.asarray(np.log1p(share * np.expm1(2 * way * (far + _SECANT / 2))) / (2 * way))

        return np.asarray(math.copysign(order, slope) * (risen(distance) - risen(0.0)))


def minimum_phase(log_gain: Callable[[Floats], Floats], frequencies: Floats) -> Floats:
    """Radians, by Bode's integral of the slope weighted with ln coth |ln (f / f0) / 2|."""
    wanted = np.log(frequencies)
    reach = round(_MARGIN / _STEP)
    logs = wanted.min() + _STEP * np.arange(-reach, np.ptp(wanted) / _STEP + reach + 2)
    weights = -np.log(np.tanh((np.arange(reach) + 0.5) * _STEP / 2)) / np.pi
    weights[0] += np.pi / 4 / _STEP - weights.sum()  # what the midpoint misses of the singularity
    rises = np.diff(log_gain(np.exp(logs)))
    size = len(rises) + 2 * reach
    spectrum = np.fft.rfft(rises, size) * np.fft.rfft(np.append(weights[::-1], weights), size)
    phases = np.fft.irfft(spectrum, size)[reach - 1 : reach - 1 + len(logs)]
    return np.interp(wanted, logs, phases)
