"""A discrete-time loop filter as the Delta-Sigma Toolbox's ABCD matrix, and its linear model.

With u the input, v the DAC's output and y the quantizer's input, each clock gives
    y = C x + D [u, v]        x = A x + B [u, v]        abcd = [[A, B], [C, D]]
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

# What LAPACK gives is rounded to this many decimals before a loop runs on it: the loop is chaotic,
# and must decide alike on every processor.
_DECIMALS = 9
_NEAR_DC = 1e-6  # cycles per clock
_SMALL_GAIN_ERROR = 0.01


@dataclass(frozen=True)
class LoopFilter:
    abcd: tuple[tuple[float, ...], ...]
    quantizer_gain: float = 1.0
    """In the linear model, where v is this times y, plus noise."""

    @classmethod
    def of(cls, abcd: Sequence[Sequence[float]]) -> LoopFilter:
        """Raises ValueError unless this is the matrix of a loop with one input and quantizer."""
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
        """Of the closed loop's outermost pole."""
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
        """Of a slow signal, to the nearest clock."""
        lag = np.angle(self.signal_gain(0.0) / self.signal_gain(_NEAR_DC))
        return max(round(round(float(lag) / (2 * math.pi * _NEAR_DC), 3)), 0)

    def signal_gain(self, cycles_per_clock: ArrayLike) -> Any:
        """The signal transfer function, from u to v."""
        *from_states, from_input = self._closed()[-1]
        return self._states(cycles_per_clock) @ from_states + from_input

    def undelayed_gain(self, cycles_per_clock: NDArray[np.float64]) -> Any:
        """What is left of that once `delay_clocks` are taken out."""
        advance = np.exp(2j * np.pi * cycles_per_clock * self.delay_clocks)
        return self.signal_gain(cycles_per_clock) * advance

    def noise_gain(self, cycles_per_clock: ArrayLike) -> Any:
        """The noise transfer function. As zeros over poles, it keeps its digits in the notch."""
        z, states = self._z(cycles_per_clock), np.s_[: self.order, : self.order]
        return np.linalg.det(z - self.matrix[states]) / np.linalg.det(z - self._closed()[states])

    def noise_share(self, band: float) -> float:
        """Of the quantizer's noise power, what lies below `band` cycles per clock at the output."""
        midpoints = band * (np.arange(128) + 0.5) / 128
        return float(2 * band * np.mean(np.abs(self.noise_gain(midpoints)) ** 2))

    def with_unit_gain(self) -> LoopFilter:
        """With the input scaled so that v averages to a steady u.

        A resonator's or a leak's small error stays, so that the decisions stay the toolbox's.
        """
        if abs(self.dc_gain - 1) < _SMALL_GAIN_ERROR:
            return self
        matrix = self.matrix
        matrix[:, -2] /= self.dc_gain
        return replace(self, abcd=tuple(map(tuple, matrix.tolist())))

    def _closed(self) -> NDArray[np.float64]:
        """From x and u to the next x and to v."""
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
    """For a lone comparator, which has no gain of its own, so that y may come at any scale."""
    scaled = (replace(loop, quantizer_gain=2.0**power) for power in range(-20, 21))
    best = min(scaled, key=lambda each: round(each.pole_radius, 3))
    return best if round(best.pole_radius, 3) < 1 else loop
