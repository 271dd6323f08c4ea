"""The coefficients of a third-order continuous-time CIFF loop filter, from its noise shaping.

With time in clocks, e = u - dac and x1' = e, x2' = x1, x3' = x2. The quantizer samples
k0 e + k1 x1 + k2 x2 + k3 x3, and the NRZ DAC takes each decision `delay` clocks later.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray


@dataclass(frozen=True)
class CiffFilter:
    weights: tuple[float, float, float, float]
    """k0 to k3. The direct path k0 makes up for the delay."""
    delay: float
    denominator: tuple[float, ...]
    """Of the noise transfer function (1 - q)³ / Σ denominator[n] qⁿ, with q one clock's delay."""

    def signal_gain(self, cycles_per_clock: NDArray[np.float64]) -> Any:
        """From an input that holds through the clock before each decision, to the decisions."""
        q = np.exp(-2j * np.pi * cycles_per_clock)
        paths = _paths(q, 1, step_areas(0))
        through = sum(weight * path for weight, path in zip(self.weights, paths, strict=True))
        return through / Polynomial(self.denominator)(q)


def step_areas(start: float) -> tuple[float, float, float]:
    """What e = 1, from `start` until the end of the clock, adds to x1, x2 and x3."""
    return 1 - start, (1 - start) ** 2 / 2, (1 - start) ** 3 / 6


@lru_cache(maxsize=64)
def synthesize(out_of_band_gain: float, delay: float) -> CiffFilter:
    """The filter whose samples shape noise as a Butterworth high-pass with this gain."""
    # By the bilinear transform, with w = tan(corner / 2), that gain is 1 + 2w + 2w² + w³.
    w = np.roots([1, 2, 2, 1 - out_of_band_gain]).real.max()
    q = Polynomial([0, 1])
    zero, top = 1 - q, w * (1 + q)
    denominator = (zero**3 + 2 * zero**2 * top + 2 * zero * top**2 + top**3) / out_of_band_gain

    # A decision drives the end of the next clock and the start of the one after.
    areas = zip(step_areas(0), step_areas(delay), strict=True)
    drives = [q * late + q**2 * (whole - late) for whole, late in areas]
    *paths, wanted = (
        np.pad(each.coef, (0, 5))[1:5] for each in (*_paths(q, q, drives), denominator - zero**3)
    )
    k0, k1, k2, k3 = np.linalg.solve(np.transpose(paths), wanted).tolist()
    return CiffFilter((k0, k1, k2, k3), delay, tuple(denominator.coef.tolist()))


def _paths(q: Any, sampled: Any, drives: Any) -> list[Any]:
    """(1 - q)³ times e, x1, x2 and x3, for e as `sampled` and what it adds to each in a clock."""
    zero = 1 - q
    x1 = drives[0]
    x2 = drives[1] * zero + q * x1
    x3 = drives[2] * zero**2 + q * x2 + q * x1 * zero / 2
    return [sampled * zero**3, x1 * zero**2, x2 * zero, x3]
