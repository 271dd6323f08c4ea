"""Lossless coding: prediction, and Rice codes whose order follows the recent errors.

Only the length of each code word is worked out. docs/architectures/lossless.md has the stream.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from frontends.blocks.converters.search_effort import bit_length
from frontends.circuit import Block, Piece
from frontends.kernels.jit import kernel
from frontends.signals import BITS_SENT, State

FRAME_SAMPLES = 1024
"""Each frame can be decoded alone, so a lost bit costs no more than this."""
MEMORY_SHIFT = 4
"""The mean error is over about 2 to this power of samples."""
ORDER_BITS = 5


@dataclass(frozen=True)
class RiceCoder(Block):
    """Leaves the codes as they are, and counts the bits of each."""

    word_bits: int
    predicted_from: int
    """0, 1 or 2 samples: the prediction is zero, the last code, or the line through two."""

    def start(self, piece: Piece) -> State:
        return {"memory": np.zeros((3, len(piece.wiring.channels)), np.int64)}

    def step(self, state: State, piece: Piece) -> Piece:
        bits = piece.blank(np.uint32)
        codes = piece.values.astype(np.int32, copy=False)
        _count(codes, piece.first, self.word_bits, self.predicted_from, *state["memory"], bits)
        return piece.then(piece.values, **{BITS_SENT: bits})


@kernel
def _count(
    codes: Any,
    first: int,
    word_bits: int,
    predicted_from: int,
    last: Any,
    earlier: Any,
    totals: Any,
    bits: Any,
) -> None:
    weight_of_last, weight_of_earlier = predicted_from, -(predicted_from // 2)
    for row in range(len(codes)):
        starts_frame = (first + row) % FRAME_SAMPLES == 0
        for channel in range(len(last)):
            code, total = np.int64(codes[row, channel]), totals[channel]
            order = min(bit_length(total >> MEMORY_SHIFT + 1), word_bits - 1)
            if starts_frame:
                bits[row, channel] = word_bits + ORDER_BITS
                totals[channel], earlier[channel] = 3 << order + MEMORY_SHIFT - 1, code
            else:
                error = code - weight_of_last * last[channel] - weight_of_earlier * earlier[channel]
                folded = error << 1 ^ error >> 63
                ones = folded >> order
                bits[row, channel] = ones + 1 + order if ones < word_bits else 2 * word_bits
                totals[channel] = total + folded - (total >> MEMORY_SHIFT)
                earlier[channel] = last[channel]
            last[channel] = code
