"""A discrete-time loop filter as the Delta-Sigma Toolbox's ABCD matrix, and its linear model.

With u the input, v the DAC's output and y the quantizer's input, each clock gives
    y = C x + D [u, v]        x = A x + B [u, v]        abcd = [[A, B], [C, D]]

`realize` and `synthesize` make such a filter from a noise transfer function (NTF).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_ORDER = 5

# LAPACK's results are rounded to this many decimals before a loop runs on them, because the loop is
# chaotic and must make the same decisions on every processor.
_DECIMALS = 9
_NEAR_DC = 1e-6  # cycles per clock
_SMALL_GAIN_ERROR = 0.01

# The range of the logarithm of `_flat_poles`' spread, from poles at z = 1 to poles at z = 0
_LOG_SPREADS = (-40.0, 20.0)


@dataclass(frozen=True)
class LoopFilter:
    """A loop filter, with the transfer functions of its linear model."""

    abcd: tuple[tuple[float, ...], ...]
    quantizer_gain: float = 1.0
    """The quantizer's gain in the linear model, where v is this times y, plus noise."""

    @classmethod
    def of(cls, abcd: Sequence[Sequence[float]]) -> LoopFilter:
        """Return the filter of a loop with one input and one quantizer, or raise ValueError."""
        order, lengths = len(abcd) - 1, sorted({len(row) for row in abcd})
        if lengths != [order + 2] or not 1 <= order <= MAX_ORDER:
            raise ValueError(
                f"abcd has {len(abcd)} rows of {' or '.join(map(str, lengths)) or 0} numbers. For "
                f"n integrators, 1 to {MAX_ORDER}, give n + 1 rows (the next states, then the "
                "quantizer's input) of n + 2 numbers (the states, the input, the DAC)."
            )
        if abcd[-1][-1]:
            raise ValueError(
                "abcd is not causal: its last number feeds a decision to the quantizer that is "
                "still making it. Set that number to 0."
            )
        return cls(tuple(map(tuple, abcd)))

    @property
    def order(self) -> int:
        return len(self.abcd) - 1

    @property
    def matrix(self) -> NDArray[np.float64]:
        return np.array(self.abcd, float)

    @property
    def pole_radius(self) -> float:
        """The distance of the closed loop's outermost pole from the origin."""
        return float(np.abs(np.linalg.eigvals(self._closed()[:-1, :-1])).max())

    @property
    def dc_gain(self) -> float:
        return round(float(self.signal_gain(0.0).real), _DECIMALS)

    @property
    def rest(self) -> NDArray[np.float64]:
        """The states under a steady input of 1."""
        return np.round(self._states(0.0).real, _DECIMALS)

    @property
    def delay_clocks(self) -> int:
        """The delay of a slow signal, to the nearest clock."""
        lag = np.angle(self.signal_gain(0.0) / self.signal_gain(_NEAR_DC))
        return max(round(round(float(lag) / (2 * math.pi * _NEAR_DC), 3)), 0)

    def signal_gain(self, cycles_per_clock: ArrayLike) -> Any:
        """Return the signal transfer function, from u to v."""
        *from_states, from_input = self._closed()[-1]
        return self._states(cycles_per_clock) @ from_states + from_input

    def undelayed_gain(self, cycles_per_clock: NDArray[np.float64]) -> Any:
        """Return the signal transfer function without its delay of `delay_clocks`."""
        advance = np.exp(2j * np.pi * cycles_per_clock * self.delay_clocks)
        return self.signal_gain(cycles_per_clock) * advance

    def noise_gain(self, cycles_per_clock: ArrayLike) -> Any:
        """Return the noise transfer function. Zeros over poles keep its precision in the notch."""
        z, states = self._z(cycles_per_clock), np.s_[: self.order, : self.order]
        return np.linalg.det(z - self.matrix[states]) / np.linalg.det(z - self._closed()[states])

    def noise_share(self, band: float) -> float:
        """Return the share of the quantizer's noise power left below `band` cycles per clock."""
        midpoints = band * (np.arange(128) + 0.5) / 128
        return float(2 * band * np.mean(np.abs(self.noise_gain(midpoints)) ** 2))

    def with_unit_gain(self) -> LoopFilter:
        """Return this loop with its input scaled, so that v averages to a steady u.

        A resonator's or a leak's small error stays, so that the decisions stay the toolbox's.
        """
        if abs(self.dc_gain - 1) < _SMALL_GAIN_ERROR:
            return self
        matrix = self.matrix
        matrix[:, -2] /= self.dc_gain
        return replace(self, abcd=tuple(map(tuple, matrix.tolist())))

    def _closed(self) -> NDArray[np.float64]:
        """Return the closed loop's matrix, from x and u to the next x and to v."""
        matrix = self.matrix
        matrix[-1] *= self.quantizer_gain
        return matrix[:, :-1] + np.outer(matrix[:, -1], matrix[-1, :-1])

    def _z(self, cycles_per_clock: ArrayLike) -> Any:
        turns = np.exp(2j * np.pi * np.asarray(cycles_per_clock))
        return np.multiply.outer(turns, np.eye(self.order))

    def _states(self, cycles_per_clock: ArrayLike) -> Any:
        closed = self._closed()[:-1]
        return np.linalg.solve(self._z(cycles_per_clock) - closed[:, :-1], closed[:, -1:])[..., 0]


@lru_cache(maxsize=256)
def best_damped(loop: LoopFilter) -> LoopFilter:
    """Return the loop with the quantizer gain that damps it best, as a comparator has no gain."""
    scaled = (replace(loop, quantizer_gain=2.0**power) for power in range(-20, 21))
    best = min(scaled, key=lambda each: round(each.pole_radius, 3))
    return best if round(best.pole_radius, 3) < 1 else loop


def realize(numerator: Sequence[float], denominator: Sequence[float]) -> LoopFilter:
    """Return the loop with this NTF, given in powers of 1/z. Raise ValueError if there is none."""
    top, bottom = (np.trim_zeros(np.array(each, float), "b") for each in (numerator, denominator))
    order = max(len(top), len(bottom)) - 1
    if not 1 <= order <= MAX_ORDER:
        raise ValueError(
            f"The noise transfer function is of order {max(order, 0)}, and must be of order 1 to "
            f"{MAX_ORDER}. Give 2 to {MAX_ORDER + 1} coefficients, such as ntf_numerator: [1, -1]."
        )
    if not (len(top) and len(bottom) and top[0] and math.isclose(top[0], bottom[0])):
        raise ValueError(
            "The noise transfer function is not causal: a decision would have to act on itself. "
            "Start ntf_numerator and ntf_denominator with the same number, usually 1, and go on "
            "in powers of 1/z."
        )
    return _integrator_chain(*(_in_delta(each / each[0], order) for each in (top, bottom)))


@lru_cache(maxsize=256)
def synthesize(order: int, out_of_band_gain: float, zeros_band: float = 0.0) -> LoopFilter:
    """Return the loop whose NTF has maximally flat poles and, if possible, this gain at fs / 2.

    Its zeros lie at DC, or where they leave the least noise up to `zeros_band` cycles per clock:
    at the roots of a Legendre polynomial. That is the NTF of the toolbox's `synthesizeNTF`.
    """
    from scipy.optimize import brentq  # slow to import

    zeros = np.exp(2j * np.pi * zeros_band * np.polynomial.legendre.leggauss(order)[0])

    def excess_gain(log_spread: float) -> float:
        poles = _flat_poles(order, math.exp(log_spread))
        return float(abs(np.prod((1 + zeros) / (1 + poles)))) - out_of_band_gain

    poles = np.zeros(order, complex)
    if excess_gain(_LOG_SPREADS[1]) > 0:
        poles = _flat_poles(order, math.exp(brentq(excess_gain, *_LOG_SPREADS, xtol=1e-14)))
    # Rounding keeps another processor's last digits from changing the loop's decisions.
    polynomials = (np.poly(each - 1).real.astype(np.float32) for each in (zeros, poles))
    return _integrator_chain(*polynomials)


def _flat_poles(order: int, spread: float) -> NDArray[np.complex128]:
    """Return the stable roots of |1 - z|^2n + spread^n, with |1 - z|² = 2 - z - 1/z."""
    middle = 1 - spread / 2 * np.exp(1j * np.pi * (2 * np.arange(order) + 1) / order)
    outer = middle * (1 + np.sqrt(1 - middle**-2))
    return np.asarray(1 / outer)


def _in_delta(coefficients: NDArray[np.float64], order: int) -> list[float]:
    """Return Σ coefficients[k] z^(order - k) as a polynomial in δ = z - 1, highest power first.

    A low-pass loop's zeros and poles crowd round z = 1, where coefficients in z lose precision.
    """
    return [
        math.fsum(each * math.comb(order - k, power) for k, each in enumerate(coefficients))
        for power in range(order, -1, -1)
    ]


def _integrator_chain(numerator: ArrayLike, denominator: ArrayLike) -> LoopFilter:
    """Return a row of delaying integrators, each fed to the quantizer and back to the first.

    The NTF is given in δ = z - 1. The input goes to the quantizer too, so the signal's gain is 1.
    """
    top, bottom = (np.asarray(each, float)[1:] for each in (numerator, denominator))
    order = len(top)
    abcd = np.zeros((order + 1, order + 2))
    abcd[:order, :order] = np.eye(order) + np.eye(order, k=-1)
    abcd[0] += [*-top, 1, -1]
    abcd[order] = [*(bottom - top), 1, 0]
    return LoopFilter.of(abcd.tolist())
