"""A static nonlinearity of any shape."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frontends.circuit import Block, Piece
from frontends.signals import State


@dataclass(frozen=True, eq=False)
class Curve(Block):
    """Straight lines between points, and level beyond the first and the last."""

    inputs_uv: NDArray[np.float64]
    outputs_uv: NDArray[np.float64]
    unclipped_uv: tuple[float, float] = (-math.inf, math.inf)
    """Inputs beyond these set `clipped`."""

    def step(self, state: State, piece: Piece) -> Piece:
        result, (low_uv, high_uv) = piece.blank(), self.unclipped_uv
        result[:] = np.interp(piece.values, self.inputs_uv, self.outputs_uv)
        clipped = (piece.values < low_uv) | (piece.values > high_uv)
        return piece.then(result, clipped=clipped.view(np.uint8))

    def straightened(self) -> Curve:
        """Of slope 1, between the same rails."""
        rails_uv = np.array([self.outputs_uv.min(), self.outputs_uv.max()])
        return Curve(rails_uv, rails_uv, (rails_uv[0], rails_uv[1]))
