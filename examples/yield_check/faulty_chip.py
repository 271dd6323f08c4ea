"""A plain chip with faults that no calibration holds, for the blind check of the estimate."""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from frontends import Block, FrontEnd, OutputFormat, Piece, State
from frontends.blocks import FirstOrder, InputStage, Noise, Quantizer

BITS, LSB_UV = 14, 0.5
MEMORY_ROWS = 64
POPCORN_HZ = 20.0


def _chance(steps: NDArray[np.int64], lanes: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return a number from 0 to 1 that looks random, but depends on the step and the lane alone."""
    return np.sin(12.9898 * steps + 78.233 * lanes) * 43758.5453 % 1


@dataclass(frozen=True)
class Popcorn(Block):
    size_uv: float

    def step(self, state: State, piece: Piece) -> Piece:
        if not self.size_uv:
            return piece
        lanes = np.resize(piece.wiring.channels, piece.values.shape[1])
        times_s = (piece.first + np.arange(len(piece.values))[:, np.newaxis]) / piece.rate_hz
        turns = (POPCORN_HZ * times_s + _chance(0 * lanes, lanes)).astype(int)
        return piece.then(piece.values + np.float32(self.size_uv) * (_chance(turns, lanes) < 0.5))


@dataclass(frozen=True)
class Faults(Block):
    chip: FaultyChip

    def start(self, piece: Piece) -> State:
        past_uv = np.repeat(piece.values[:1], MEMORY_ROWS, axis=0)
        return {"past_uv": past_uv, "held_uv": piece.values[0].copy()}

    def step(self, state: State, piece: Piece) -> Piece:
        chip, values = self.chip, self._delayed(state, piece)
        _drag(values, chip.hysteresis_uv, state["held_uv"])
        if chip.wraps_at_uv:
            values = (values + chip.wraps_at_uv) % (2 * chip.wraps_at_uv) - chip.wraps_at_uv
        if chip.stuck_bit is not None:
            values = LSB_UV * (np.rint(values / LSB_UV).astype(int) | 1 << chip.stuck_bit)
        return piece.then(values.astype(np.float32))

    def _delayed(self, state: State, piece: Piece) -> NDArray[np.float32]:
        """Return the values, each taken as late as the jitter and its channel's skew make it."""
        both_uv = np.vstack([state["past_uv"], piece.values])
        state["past_uv"] = both_uv[-MEMORY_ROWS:].copy()
        rows = np.arange(len(piece.values))[:, np.newaxis]
        lanes = np.resize(piece.wiring.channels, both_uv.shape[1])
        late_s = 1e-6 * self.chip.jitter_us * _chance(piece.first + rows, 0 * rows) * 12**0.5
        late_s = late_s + 1e-3 * self.chip.skew_ms * _chance(0 * lanes, lanes)
        taken = MEMORY_ROWS + rows - np.rint(late_s * piece.rate_hz).astype(int)
        return np.take_along_axis(both_uv, taken, axis=0)


@numba.njit
def _drag(values: NDArray[np.float32], play_uv: float, held_uv: NDArray[np.float32]) -> None:
    """Let each channel follow its values in place, but only once they are `play_uv` away."""
    for row in values:
        for lane, value in enumerate(row):
            held_uv[lane] = min(max(held_uv[lane], value - play_uv), value + play_uv)
            row[lane] = held_uv[lane]


class FaultyChip(FrontEnd):
    """An amplifier for the spike band, then the faults, then a fine converter."""

    name = "faulty_chip"

    jitter_us: float = Field(0.0, ge=0, le=200)
    """The RMS error of the sampling instants, which all channels share."""
    skew_ms: float = Field(0.0, ge=0, le=1)
    """Each channel is late by a fixed time of its own, up to this."""
    stuck_bit: int | None = Field(None, ge=0, lt=BITS)
    """This bit of the code is always 1."""
    wraps_at_uv: float | None = Field(None, gt=0)
    """Beyond this level the code overflows to the other end of its range."""
    hysteresis_uv: float = Field(0.0, ge=0)
    """The output follows only when the input has moved this far from it."""
    popcorn_uv: float = Field(0.0, ge=0)
    """The amplifier's offset jumps up or down by this much, about ten times a second."""

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        return OutputFormat(source_rate_hz, BITS, LSB_UV)

    def blocks(self, source_rate_hz: float) -> list[Block]:
        return [
            InputStage(),
            Noise.in_band(0.0 if self.ideal_circuit else 3.0, (300, 7.5e3)),
            Popcorn(self.popcorn_uv),
            FirstOrder(pole_hz=300, dc_gain=0, top_gain=1),
            Faults(self),
            Quantizer(BITS, LSB_UV),
        ]
