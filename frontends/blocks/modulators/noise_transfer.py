"""From a noise transfer function (NTF), given or synthesized, to a loop filter that has it.

Polynomials here are in δ = z - 1, highest power first. A low-pass loop's zeros and poles crowd
round z = 1, where coefficients in z would lose the digits that tell them apart.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frontends.blocks.modulators.loop_filter import MAX_ORDER, LoopFilter

# Of the logarithm of `_flat_poles`' spread: from poles at z = 1 to poles at z = 0.
_LOG_SPREADS = (-40.0, 20.0)


def realize(numerator: Sequence[float], denominator: Sequence[float]) -> LoopFilter:
    """The loop with this NTF, in powers of 1/z. Raises ValueError if there is none."""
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
    """The loop whose NTF has maximally flat poles, and this gain at half the clock if it can.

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
    # Rounded, so that another processor's last digits do not send the loop another way.
    polynomials = (np.poly(each - 1).real.astype(np.float32) for each in (zeros, poles))
    return _integrator_chain(*polynomials)


def _flat_poles(order: int, spread: float) -> NDArray[np.complex128]:
    """The stable roots of |1 - z|^2n + spread^n, with |1 - z|² = 2 - z - 1/z."""
    middle = 1 - spread / 2 * np.exp(1j * np.pi * (2 * np.arange(order) + 1) / order)
    outer = middle * (1 + np.sqrt(1 - middle**-2))
    return np.asarray(1 / outer)


def _in_delta(coefficients: NDArray[np.float64], order: int) -> list[float]:
    """Σ coefficients[k] z^(order - k), with z = δ + 1."""
    return [
        math.fsum(each * math.comb(order - k, power) for k, each in enumerate(coefficients))
        for power in range(order, -1, -1)
    ]


def _integrator_chain(numerator: ArrayLike, denominator: ArrayLike) -> LoopFilter:
    """Delaying integrators in a row, each fed forward to the quantizer and back to the first.

    The input goes to the quantizer too, so the signal passes with a gain of 1.
    """
    top, bottom = (np.asarray(each, float)[1:] for each in (numerator, denominator))
    order = len(top)
    abcd = np.zeros((order + 1, order + 2))
    abcd[:order, :order] = np.eye(order) + np.eye(order, k=-1)
    abcd[0] += [*-top, 1, -1]
    abcd[order] = [*(bottom - top), 1, 0]
    return LoopFilter.of(abcd.tolist())
