"""The last step up to a modulator's clock, from a rate that is already far above the band."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends import lanes
from frontends.circuit import Block, Piece
from frontends.lanes import NUM_LANES, fma, kernel, load, store
from frontends.signals import State


def submultiple_hz(clock_hz: float, least_hz: float) -> float:
    """The lowest whole fraction of the clock that is `least_hz` or more; at most the clock."""
    return clock_hz / max(math.floor(clock_hz / least_hz), 1)


@dataclass(frozen=True)
class StraightLines(Block):
    """Joins the samples. Images lie round multiples of their rate; the decimator stops them."""

    rate_hz: float
    """A whole multiple of the incoming rate."""

    def output_rate_hz(self, rate_hz: float) -> float:
        return self.rate_hz

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        return (np.sinc(frequencies_hz / rate_hz) / np.sinc(frequencies_hz / self.rate_hz)) ** 2

    def start(self, piece: Piece) -> State:
        return {"before": piece.values[:1].copy()}

    def step(self, state: State, piece: Piece) -> Piece:
        factor = round(self.rate_hz / piece.rate_hz)
        result = lanes.empty(len(piece.values) * factor, piece.values.shape[1])
        _join(piece.values, factor, state["before"], result)
        # Each sample ends a line, and the very first one's line lies before time zero.
        kept = slice(factor - 1 if piece.first == 0 else 0, None)
        side = {name: np.repeat(rows, factor, axis=0)[kept] for name, rows in piece.side.items()}
        return Piece(result[kept], self.rate_hz, piece.wiring, side=side)


@kernel
def _join(values: Any, factor: int, befores: Any, result: Any) -> None:
    for lane in range(0, values.shape[1], NUM_LANES):
        before = load(befores, 0, lane)
        for row in range(len(values)):
            after = load(values, row, lane)
            slope = (after - before) * (1 / factor)
            for clock in range(factor):
                store(result, row * factor + clock, lane, fma(slope, clock + 1 - factor, after))
            before = after
        store(befores, 0, lane, before)
