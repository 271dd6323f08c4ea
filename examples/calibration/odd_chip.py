"""A plain chip with faults that no shipped model has, to widen the estimate's calibration."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from frontends import Block, FrontEnd, OutputFormat, Piece, State
from frontends.blocks import FirstOrder, InputStage, Noise, Quantizer

BITS, LSB_UV = 14, 0.5
MEMORY_ROWS = 64
ECHO_S = 0.6e-3
SWITCHES_HZ = 3.0
SMOOTHED_S = 0.4e-3
GLITCH_UV = 250.0


@dataclass(frozen=True)
class Oddities(Block):
    chip: OddChip

    def start(self, piece: Piece) -> State:
        return {"past_uv": np.repeat(piece.values[:1], MEMORY_ROWS, axis=0)}

    def step(self, state: State, piece: Piece) -> Piece:
        chip, rate_hz = self.chip, piece.rate_hz
        both_uv = np.vstack([state["past_uv"], piece.values])
        state["past_uv"] = both_uv[-MEMORY_ROWS:].copy()
        rows = MEMORY_ROWS + np.arange(len(piece.values))
        samples = piece.first + np.arange(len(rows))
        # Each half period of the switching has a delay and a band of its own.
        is_second = np.sin(2 * np.pi * SWITCHES_HZ * samples / rate_hz) < 0
        rows = rows - is_second * round(chip.slip_ms * rate_hz / 1e3)
        values = both_uv[rows] + chip.echo * both_uv[rows - round(ECHO_S * rate_hz)]
        if chip.switches_band:
            ages = range(round(SMOOTHED_S * rate_hz))
            values[is_second] = sum(both_uv[rows[is_second] - age] for age in ages) / len(ages)
        if chip.glitches_hz:
            lanes = np.resize(piece.wiring.channels, values.shape[1])
            chance = np.sin(12.9898 * samples[:, np.newaxis] + 78.233 * lanes) * 43758.5453 % 1
            values -= GLITCH_UV * (chance < chip.glitches_hz / rate_hz)
        return piece.then(values.astype(np.float32))


class OddChip(FrontEnd):
    """An amplifier for the spike band, then the faults, then a fine converter."""

    name = "odd_chip"

    echo: float = Field(0.0, ge=-1, le=1)
    """The size of a copy of the signal that comes 0.6 ms late."""
    slip_ms: float = Field(0.0, ge=0, le=0.5)
    """The clock is this late for half of the time."""
    switches_band: bool = False
    """For half of the time, the signal is averaged over 0.4 ms."""
    glitches_hz: float = Field(0.0, ge=0)
    """How often a bit error makes one sample of a channel 250 µV too low."""

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        return OutputFormat(source_rate_hz, BITS, LSB_UV)

    def blocks(self, source_rate_hz: float) -> list[Block]:
        return [
            InputStage(),
            Noise.in_band(0.0 if self.ideal_circuit else 3.0, (300, 7.5e3)),
            FirstOrder(pole_hz=300, dc_gain=0, top_gain=1),
            Oddities(self),
            Quantizer(BITS, LSB_UV),
        ]
