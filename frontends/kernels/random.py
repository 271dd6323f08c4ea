"""Random numbers for kernels. Each is a function of a key and a position, so there is no state."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from frontends.kernels.jit import inlined, kernel
from frontends.kernels.lanes import cast, fma, sqrt, view

UNIFORM_RMS = 2**32 / math.sqrt(12)

_SQRT_HALF_BITS = 0x3F3504F3  # √½ as a float32
_MANTISSA_BITS = 23


@inlined
def _fold(word: Any) -> Any:
    return word ^ (word >> 16)


@kernel
def _scramble(folded: Any) -> Any:
    """Finish MurmurHash3's 32-bit finalizer, which `_fold` begins: each bit affects all others.

    Since fold(a ^ b) = fold(a) ^ fold(b), a key has to be folded only once.
    """
    word = folded * 0x85EBCA6B
    return _fold((word ^ (word >> 13)) * 0xC2B2AE35)


@kernel
def _squared_radius(value: Any) -> Any:
    """Return -2 ln(value / 2^31).

    This uses ln(2^e × m) = e ln 2 + 2 atanh((m - 1) / (m + 1)), with m in [√½, √2).
    """
    bits = view(value, np.int32)
    above = bits - (_SQRT_HALF_BITS + (31 << _MANTISSA_BITS))
    exponent = above >> _MANTISSA_BITS
    mantissa = view((above & (2**_MANTISSA_BITS - 1)) + _SQRT_HALF_BITS, np.float32)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = fma(fma(fma(square, -4 / 7, -4 / 5), square, -4 / 3), square, -4.0)
    return fma(cast(exponent, np.float32), -2 * math.log(2), ratio * series)


@inlined
def _counter_words(position: int) -> Any:
    """Return the two halves of the position's SplitMix64 hash, which all lanes share."""
    counter = (np.uint64(position) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    counter = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    counter = (counter ^ (counter >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint32(counter), np.uint32(counter >> np.uint64(32))


@inlined
def uniform_four(key: Any, position: int) -> Any:
    """Return four draws for each lane, of mean 0 and RMS `UNIFORM_RMS`, from one hash's bytes.

    Far cheaper than normal draws, and as good for noise that a decimator will average.
    Neighbours correlate by 1/256.
    """
    word = view(_scramble(_fold(key) ^ _fold(_counter_words(position)[1])), np.int32)
    return (
        cast(word, np.float32),
        cast(word << 8, np.float32),
        cast(word << 16, np.float32),
        cast(word << 24, np.float32),
    )


@kernel
def gaussian_pair(first_key: Any, second_key: Any, position: int) -> Any:
    """Return two independent standard normal draws for each lane (Box–Muller transform)."""
    low, high = _counter_words(position)
    angle_bits = _scramble(_fold(_scramble(_fold(first_key) ^ _fold(low)) + second_key))
    radius_bits = _scramble(_fold(angle_bits + (second_key ^ high)))

    radius = sqrt(_squared_radius(cast(view(radius_bits >> 1, np.int32), np.float32) + 0.5))
    # The lowest bit, as the sign, gives the other half of the circle.
    radius = view(view(radius, np.uint32) ^ (radius_bits << 31), np.float32)
    angle = cast(view(angle_bits, np.int32), np.float32) * (math.pi * 2.0**-32)
    square = angle * angle
    sine = fma(
        fma(fma(fma(square, 1 / 362880, -1 / 5040), square, 1 / 120), square, -1 / 6), square, 1.0
    )
    cosine = fma(
        fma(fma(fma(square, 1 / 40320, -1 / 720), square, 1 / 24), square, -1 / 2), square, 1.0
    )
    return radius * cosine, radius * angle * sine
