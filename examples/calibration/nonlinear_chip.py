"""A plain chip with nonlinear faults that no shipped model has, for the estimate's calibration."""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from frontends import Block, FrontEnd, OutputFormat, Piece, State
from frontends.blocks import FirstOrder, InputStage, Noise, Quantizer

BITS, LSB_UV = 14, 0.5
GAIN_CHANGES_HZ = 7.0
LOST_EVERY_S = 4.3e-3


@dataclass(frozen=True)
class Faults(Block):
    chip: NonlinearChip

    def start(self, piece: Piece) -> State:
        return {"last_uv": piece.values[0].copy()}

    def step(self, state: State, piece: Piece) -> Piece:
        chip, values = self.chip, piece.values
        times_s = (piece.first + np.arange(len(values))) / piece.rate_hz
        if chip.compression_uv:
            values = chip.compression_uv * np.tanh(values / chip.compression_uv)
        values = np.sign(values) * np.maximum(np.abs(values) - chip.dead_zone_uv, 0)
        gains = 1 + chip.gain_swing * np.sign(np.sin(2 * np.pi * GAIN_CHANGES_HZ * times_s))
        values = (values * gains[:, np.newaxis]).astype(np.float32)
        steps_uv = np.full(len(values), 1e3 * chip.slew_uv_per_ms / piece.rate_hz)
        steps_uv[times_s / LOST_EVERY_S % 1 < chip.lost_share] = 0
        _follow(values, steps_uv, state["last_uv"])
        return piece.then(values)


@numba.njit
def _follow(
    values: NDArray[np.float32], steps_uv: NDArray[np.float64], last_uv: NDArray[np.float32]
) -> None:
    """Let each channel follow its values in place, by at most each row's step."""
    for row, step_uv in enumerate(steps_uv):
        for lane in range(len(last_uv)):
            last_uv[lane] += min(max(values[row, lane] - last_uv[lane], -step_uv), step_uv)
            values[row, lane] = last_uv[lane]


class NonlinearChip(FrontEnd):
    """An amplifier for the spike band, then the faults, then a fine converter."""

    name = "nonlinear_chip"

    slew_uv_per_ms: float = Field(1e9, gt=0)
    """The fastest change that the output can follow."""
    compression_uv: float | None = Field(None, gt=0)
    """The level towards which large signals are softly compressed."""
    dead_zone_uv: float = Field(0.0, ge=0)
    """The signal within this distance of zero is lost."""
    gain_swing: float = Field(0.0, ge=0, lt=1)
    """The gain jumps between this share above and below its mean."""
    lost_share: float = Field(0.0, ge=0, lt=1)
    """The share of the time in which the last sample is repeated."""

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        return OutputFormat(source_rate_hz, BITS, LSB_UV)

    def blocks(self, source_rate_hz: float) -> list[Block]:
        return [
            InputStage(),
            Noise.in_band(0.0 if self.ideal_circuit else 3.0, (300, 7.5e3)),
            FirstOrder(pole_hz=300, dc_gain=0, top_gain=1),
            Faults(self),
            Quantizer(BITS, LSB_UV),
        ]
