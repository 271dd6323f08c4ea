"""This module compiles the package's numeric loops, and holds those of the cubic B-spline.

The spline turns independent random knots into a smooth function of time or place.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

KNOTS_PER_POINT = 4


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with numba on its first call, and cache the code if that is possible."""
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # numba has found no folder that it can write to.
        return numba.njit(nogil=True)(function)


@kernel
def spline_weights(fraction: float) -> tuple[float, float, float, float]:
    """Return the weights of knots k to k + 3 at k + fraction. They are 0 or more, and sum to 1."""
    rest = 1.0 - fraction
    return (
        rest**3 / 6,
        2 / 3 - fraction**2 + fraction**3 / 2,
        2 / 3 - rest**2 + rest**3 / 2,
        fraction**3 / 6,
    )


def knots_needed(start: int, stop: int, knots_per_sample: float) -> range:
    """Return the numbers of the knots on which these samples depend."""
    last = math.floor(max(start, stop - 1) * knots_per_sample)
    return range(math.floor(start * knots_per_sample), last + KNOTS_PER_POINT)


@kernel
def add_spline(
    traces: NDArray[np.float32], start: int, knots_per_sample: float, knots: NDArray[np.float32]
) -> None:
    """Add to `traces` (time × channel) the spline of the `knots_needed` (knot × channel)."""
    first_knot = math.floor(start * knots_per_sample)
    for row in range(len(traces)):
        place = (start + row) * knots_per_sample
        knot = math.floor(place)
        weights = spline_weights(place - knot)
        w0, w1 = np.float32(weights[0]), np.float32(weights[1])
        w2, w3 = np.float32(weights[2]), np.float32(weights[3])
        k = knot - first_knot
        for c in range(traces.shape[1]):
            traces[row, c] += (
                w0 * knots[k, c]
                + w1 * knots[k + 1, c]
                + w2 * knots[k + 2, c]
                + w3 * knots[k + 3, c]
            )
