"""Fits a digital filter to any gain: taps for what is fast, and poles for what lasts longer.

The poles are placed by vector fitting (Gustavsen and Semlyen, 1999), in z - 1 so that one at a
millihertz keeps its digits.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from frontends.blocks.analog.bode import Floats

Complexes: TypeAlias = NDArray[np.complex128]

_ORDERS = (0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 24)
_RELOCATIONS = 8
_RIDGE = 1e-7  # keeps poles that the gain has no use for from cancelling each other
_SLOWEST = 1e-11  # of a pole's decay in one sample
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Fit:
    """y[n] = Σ taps[k] × x[n - first_lag - k] + Re Σ weights × s[n].

    Each s is a low-pass of the last tap's input: s[n + 1] = s[n] + speed × (x - s[n]).
    """

    first_lag: int
    taps: Floats
    speeds: Complexes
    """1 - pole; of a conjugate pair, one."""
    weights: Complexes

    @property
    def last_lag(self) -> int:
        return self.first_lag + len(self.taps) - 1

    def gain(self, cycles: Floats) -> Complexes:
        """At frequencies in cycles a sample."""
        change = np.expm1(2j * np.pi * cycles)
        weights, speeds = (np.append(each, each.conj()) for each in (self.weights, self.speeds))
        tail = (weights * speeds / (change[..., np.newaxis] + speeds)).sum(axis=-1) / 2
        delay = np.exp(-2j * np.pi * cycles * self.last_lag)
        return np.asarray((np.polyval(self.taps, 1 + change) + tail) * delay)


def fit_filter(
    cycles: Floats,
    gain: Complexes,
    emphasis: Floats,
    lags: range,
    error_of: Callable[[Fit], float],
    good_enough: float,
) -> Fit:
    """The fit with the fewest poles whose `error_of` is good enough; failing that, the best.

    `emphasis` weighs the error at each of `cycles`, in the least squares.
    """
    # The threads of BLAS would change the rounding, and with it the codes.
    with _ONE_AT_A_TIME, threadpool_limits(1):
        problem = _Problem(cycles, gain, emphasis, lags)
        tried: list[tuple[float, Fit]] = []
        for order in _ORDERS:
            fit = problem.solved(problem.speeds(order))
            tried.append((error_of(fit), fit))
            if tried[-1][0] <= good_enough:
                break
    least = min(error for error, _ in tried)
    return next(fit for error, fit in tried if error <= max(1.2 * least, good_enough))


class _Problem:
    def __init__(self, cycles: Floats, gain: Complexes, emphasis: Floats, lags: range) -> None:
        self.cycles, self.lags = cycles, lags
        self.emphasis = emphasis[:, np.newaxis]
        self.change = np.expm1(2j * np.pi * cycles)[:, np.newaxis]
        self.gain = (gain * np.exp(2j * np.pi * cycles * lags[-1]))[:, np.newaxis]
        turns = np.exp(2j * np.pi * np.outer(cycles, np.arange(len(lags))[::-1]))
        self.tap_axes, self.tap_sizes = np.linalg.qr(self._real(turns))

    def speeds(self, order: int) -> Complexes:
        lowest = 2 * np.pi * self.cycles[self.cycles > 0].min()
        speeds = np.geomspace(lowest, 0.1, order + 2)[1:-1].astype(complex)
        for _ in range(_RELOCATIONS * bool(order)):
            basis = self._basis(speeds)
            moves = self._solve(np.hstack([basis, -self.gain * basis]))[order:]
            speeds = _stable(_zeros(speeds, moves))
        return speeds

    def solved(self, speeds: Complexes) -> Fit:
        basis = self._basis(speeds)
        parts = self._solve(basis)
        rest = self._real(self.gain - basis @ parts[:, np.newaxis])[:, 0]
        taps = np.linalg.solve(self.tap_sizes, self.tap_axes.T @ rest)
        each = iter(parts)
        weights = [next(each) + (1j * next(each) if speed.imag else 0) for speed in speeds]
        return Fit(self.lags[0], taps, speeds, np.array(weights, complex))

    def _basis(self, speeds: Complexes) -> Complexes:
        """The gain of Re s, and for a complex pole also that of Re (j s)."""
        columns = [self.change[:, :0]]
        for speed in speeds:
            own, mirrored = (each / (self.change + each) for each in (speed, speed.conjugate()))
            columns += [(own + mirrored) / 2, 1j * (own - mirrored) / 2][: 1 + bool(speed.imag)]
        return np.hstack(columns)

    def _solve(self, columns: Complexes) -> Floats:
        """Least squares on what the taps cannot do."""
        both = self._real(np.hstack([columns, self.gain]))
        both -= self.tap_axes @ (self.tap_axes.T @ both)
        count = columns.shape[1]
        damped = np.vstack([both, _RIDGE * np.eye(count, count + 1)])
        return np.asarray(np.linalg.lstsq(damped[:, :-1], damped[:, -1], rcond=1e-15)[0], float)

    def _real(self, columns: NDArray[Any]) -> Floats:
        weighted = self.emphasis * columns
        return np.vstack([weighted.real, weighted.imag])


def _zeros(speeds: Complexes, parts: Floats) -> Complexes:
    """Of 1 + basis × parts, as speeds: the eigenvalues of the loop that it closes."""
    loop, at = np.zeros((len(parts),) * 2), 0
    drives, reads = np.zeros(len(parts)), parts.copy()
    for speed in speeds:
        loop[at, at] = drives[at] = speed.real
        if speed.imag:
            loop[at + 1, at + 1], loop[at, at + 1] = speed.real, -speed.imag
            loop[at + 1, at] = drives[at + 1] = speed.imag
            reads[at + 1] *= -1
        at += 1 + bool(speed.imag)
    zeros = np.linalg.eigvals(loop + np.outer(drives, reads))
    return np.asarray(zeros[zeros.imag >= 0], complex)


def _stable(speeds: Complexes) -> Complexes:
    """A pole outside the unit circle is mirrored into it."""
    outside = np.abs(1 - speeds) > 1
    speeds[outside] = (speeds[outside] / (speeds[outside] - 1)).conj()
    return np.asarray(np.maximum(speeds.real, _SLOWEST) + 1j * np.abs(speeds.imag))
