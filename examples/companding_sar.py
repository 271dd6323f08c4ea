"""Shows how to write a front end: a SAR converter behind a logarithmic compressor.

    electrode ─┤├─ amplifier ── low-pass ── sampler ── compress ── SAR ── expand ── codes

Small signals get fine steps and large ones coarse steps, so few bits span a wide range.
Name it in an experiment beside this file as `model: companding_sar:CompandingSar`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from frontends import Block, FrontEnd, OutputFormat, Piece, State
from frontends.blocks import (
    Amplifier,
    FirstOrder,
    InputStage,
    Noise,
    Sample,
    Sar,
    analog_rate_hz,
    interpolate,
)

STORED_BITS = 20


@dataclass(frozen=True)
class Compress(Block):
    """Applies the µ-law, which is linear near zero and logarithmic towards `limit_uv`."""

    limit_uv: float
    mu: float

    def step(self, state: State, piece: Piece) -> Piece:
        share = np.log1p(self.mu * np.abs(piece.values) / self.limit_uv) / math.log1p(self.mu)
        return piece.then(np.copysign(self.limit_uv * share, piece.values))


@dataclass(frozen=True)
class Expand(Block):
    """Undoes `Compress` on codes of `bits`, and gives codes of `STORED_BITS`."""

    bits: int
    mu: float

    def step(self, state: State, piece: Piece) -> Piece:
        share = piece.values / 2 ** (self.bits - 1)
        linear = np.copysign(np.expm1(np.abs(share) * math.log1p(self.mu)) / self.mu, share)
        return piece.then(np.rint(linear * 2 ** (STORED_BITS - 1)))


class CompandingSar(FrontEnd):
    """An AC-coupled amplifier, a µ-law compressor and a SAR converter."""

    name = "companding_sar"

    bits: int = Field(8, ge=4, le=14)
    """Resolution of the SAR."""
    input_range_mvpp: float = Field(100.0, gt=0, le=2e3)
    """The input range, beyond which the amplifier saturates."""
    mu: float = Field(1000.0, gt=0, le=1e4)
    """How much finer the steps are near zero than at full scale."""
    noise_uvrms: float = Field(4.0, ge=0, le=100)
    """Input-referred noise from 300 Hz to 7.5 kHz."""

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        lsb_uv = 1e3 * self.input_range_mvpp / 2**STORED_BITS
        rate_hz = self.output_rate_hz or source_rate_hz
        return OutputFormat(rate_hz, self.bits, lsb_uv, stored_bits=STORED_BITS)

    def blocks(self, source_rate_hz: float) -> list[Block]:
        rate_hz = self.output_format(source_rate_hz).rate_hz
        limit_uv = 1e3 * self.input_range_mvpp / 2
        noise_uvrms = 0.0 if self.ideal_circuit else self.noise_uvrms
        return [
            InputStage(),
            *interpolate(source_rate_hz, analog_rate_hz(source_rate_hz, rate_hz)),
            Noise.in_band(noise_uvrms, (300, 7.5e3)),
            Amplifier(high_pass_hz=300, limit_uv=limit_uv),
            FirstOrder(pole_hz=7.5e3),
            Sample(rate_hz),
            Compress(limit_uv, self.mu),
            Sar(self.bits, lsb_uv=2 * limit_uv / 2**self.bits),
            Expand(self.bits, self.mu),
        ]
