"""Rounding to a digital word: an ideal converter, or the output of a decimator."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from frontends.circuit import Block, Piece
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import NUM_LANES, cast, clip, load, rint, store
from frontends.signals import State

MAX_WORD_BITS = 28
"""The longest word. Its rounding noise lies far below the noise of any modulator."""

_ALLOWED_NOISE_GROWTH = 1.01


def word_bits(range_uvpp: float, noise_uvrms: float) -> int:
    """Return the length of the shortest word that spans the range and adds under 1% of noise."""
    if not noise_uvrms:
        return MAX_WORD_BITS
    lsb_uv = noise_uvrms * math.sqrt(12 * (_ALLOWED_NOISE_GROWTH**2 - 1))
    return min(math.ceil(math.log2(range_uvpp / lsb_uv)), MAX_WORD_BITS)


@dataclass(frozen=True)
class Quantizer(Block):
    """A block that rounds to a digital word, as an ideal converter or a decimator does.

    It gives the nearest two's-complement code, and sets `clipped` where the input is out of range.

    Parameters
    ----------
    bits : int
        The word length.
    lsb_uv : float
        The step from one code to the next, referred to the input.

    Examples
    --------
    >>> import numpy as np
    >>> from frontends import Piece, Wiring
    >>> from frontends.blocks import Quantizer
    >>> values_uv = np.outer([-4.2, 6.9, 900], np.ones(32)).astype(np.float32)
    >>> piece = Piece(values_uv, 30_000, Wiring(30_000, np.arange(32)))
    >>> output = Quantizer(bits=8, lsb_uv=2.0).step({}, piece)
    >>> print(output.values[:, 0], output.side["clipped"][:, 0])
    [ -2   3 127] [0 0 1]
    """

    bits: int
    lsb_uv: float

    def step(self, state: State, piece: Piece) -> Piece:
        codes, clipped = piece.blank(np.int32), piece.blank(np.uint8)
        _round(piece.values, 1 / self.lsb_uv, 2.0 ** (self.bits - 1), codes, clipped)
        return piece.then(codes, clipped=clipped)


@kernel
def _round(values: Any, codes_per_uv: float, half_range: float, codes: Any, clipped: Any) -> None:
    for row in range(len(values)):
        for lane in range(0, values.shape[1], NUM_LANES):
            nearest = rint(cast(load(values, row, lane), np.float64) * codes_per_uv)
            code = clip(nearest, -half_range, half_range - 1)
            store(codes, row, lane, code)
            store(clipped, row, lane, code != nearest)
