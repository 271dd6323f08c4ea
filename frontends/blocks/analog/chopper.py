"""What chopping and a large common mode do to a capacitively coupled amplifier."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from frontends.blocks.digital.resampler import FLAT_SHARE
from frontends.blocks.draws import mismatch
from frontends.circuit import Block, Piece
from frontends.signals import State

# Ripple harmonics beyond this are 20 dB down before the amplifier's low-pass has acted on them.
_LAST_HARMONIC = 9


def chopped_resistance_ohm(capacitance_f: float, chop_hz: float) -> float:
    """A capacitor whose charge is reversed twice a period draws DC (Chandrakumar, section 6.3)."""
    return 1 / (2 * capacitance_f * chop_hz)


@dataclass(frozen=True)
class Ripple(Block):
    """The op-amp's own offset, which the output chopper turns into a square wave."""

    chop_hz: float
    offset_uv: float
    """Standard deviation over chips."""

    def start(self, piece: Piece) -> State:
        offsets_uv = self.offset_uv * mismatch(piece.wiring, "op-amp offset", 1)
        return {"offsets_uv": offsets_uv.astype(np.float32)}

    def step(self, state: State, piece: Piece) -> Piece:
        cycles = (piece.first + np.arange(len(piece.values))) * (self.chop_hz / piece.rate_hz) % 1
        # Only the harmonics that the rate can hold: the others would alias, as they don't on chip.
        highest = min(int(FLAT_SHARE * piece.rate_hz / self.chop_hz), _LAST_HARMONIC)
        square = np.zeros(len(cycles))
        for order in range(1, highest + 1, 2):
            square += 4 / (math.pi * order) * np.sin(2 * math.pi * order * cycles)
        ripple_uv = square.astype(np.float32)[:, np.newaxis] * state["offsets_uv"]
        return piece.then(piece.values + ripple_uv)


@dataclass(frozen=True)
class CommonModeCompression(Block):
    """The common mode that reaches the op-amp's inputs, v, cuts the gain to 1 / (1 + (v / knee)²).

    A feed-forward path may cancel all but `residue` of it, until that path clips.
    """

    knee_uv: float
    rail_uv: float
    """Beyond this the op-amp's inputs are outside the supply, and the output counts as clipped."""
    residue: float = 1.0
    cancels_up_to_uv: float = math.inf

    def step(self, state: State, piece: Piece) -> Piece:
        common_uv, piece = piece.common_mode_uv, replace(piece, common_mode_uv=None)
        if common_uv is None or not common_uv.any():
            return piece
        sensed_uv = np.clip(common_uv, -self.cancels_up_to_uv, self.cancels_up_to_uv)
        left_uv = (common_uv - (1 - self.residue) * sensed_uv)[:, np.newaxis]
        clipped = piece.blank(np.uint8)
        clipped[:] = np.abs(left_uv) > self.rail_uv
        gain = 1 / (1 + np.square(left_uv / self.knee_uv))
        return piece.then(piece.values * gain, clipped=clipped)
