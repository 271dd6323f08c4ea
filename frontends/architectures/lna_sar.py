"""The conventional chain.

    electrode ─┤├─ high-gain amplifier ── low-pass ── sampler ── SAR ── codes

Chandrakumar (2018, chapter 4) and Mohtashamnia and Yavari (section 1) describe it as the design
that artifacts defeat. Neither gives a circuit, so the defaults are typical values.
"""

from __future__ import annotations

import math
from typing import Self

from pydantic import Field, model_validator

from frontends.blocks.amplifier import Amplifier, Protection
from frontends.blocks.filters import FirstOrder
from frontends.blocks.input_stage import InputStage
from frontends.blocks.noise import Noise
from frontends.blocks.resampler import Sample, analog_rate_hz, interpolate
from frontends.blocks.sar import Sar
from frontends.circuit import Block
from frontends.model import FrontEnd
from frontends.signals import OutputFormat


class LnaSar(FrontEnd):
    """A high-gain AC-coupled amplifier and a SAR converter; artifacts saturate it."""

    name = "lna_sar"
    source = "Typical values, after Chandrakumar 2018 and Mohtashamnia and Yavari"

    output_rate_hz: float | None = Field(30e3, ge=100, le=1e6)
    """Sampling rate; null keeps the source's rate."""
    bits: int = Field(10, ge=2, le=18)
    """Resolution of the SAR."""
    gain_db: float = Field(46.0, ge=0, le=80)
    """Gain of the amplifier; the default saturates at ±5 mV."""
    converter_range_vpp: float = Field(2.0, gt=0, le=10)
    """Range of the SAR, and swing of the amplifier's output."""
    high_pass_hz: float = Field(1.0, ge=1e-3, le=2e3)
    """Lower corner, first order."""
    low_pass_hz: float = Field(7.5e3, ge=10, le=1e5)
    """Upper corner, first order; what it lets through aliases."""
    noise_uvrms: float = Field(3.0, ge=0, le=1e3)
    """Input-referred noise of the amplifier between its corners."""
    flicker_corner_hz: float = Field(200.0, ge=0, le=1e5)
    """Where 1/f noise equals thermal noise."""
    cmrr_db: float = Field(70.0, ge=0, le=200)
    """Common-mode rejection."""
    input_capacitance_pf: float = Field(10.0, ge=0, le=1e4)
    """Loads the electrode."""
    recovery_ms: float = Field(2.0, ge=0, le=1e4)
    """Time constant with which the output leaves a rail after an overload."""
    protection: Protection = "none"
    """On an overload, `blanking` opens the input and `soft_reset` raises the high-pass corner."""
    protection_ms: float = Field(1.0, gt=0, le=1e3)
    """How long the protection lasts after the overload."""
    capacitor_mismatch_percent: float = Field(1.0, ge=0, le=20)
    """Standard deviation of the SAR's unit capacitor."""
    comparator_noise_lsb: float = Field(0.2, ge=0, le=100)
    """RMS noise of each of the SAR's decisions."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.high_pass_hz >= self.low_pass_hz:
            raise ValueError("high_pass_hz must be below low_pass_hz.")
        return self

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        range_uvpp = 1e6 * self.converter_range_vpp / 10 ** (self.gain_db / 20)
        rate_hz = self.output_rate_hz or source_rate_hz
        return OutputFormat(rate_hz, self.bits, range_uvpp / 2**self.bits)

    def blocks(self, source_rate_hz: float) -> list[Block]:
        output = self.output_format(source_rate_hz)
        real = not self.ideal_circuit
        band_hz = (self.high_pass_hz, self.low_pass_hz)
        noise = Noise.in_band(self.noise_uvrms, band_hz, self.flicker_corner_hz)
        return [
            InputStage(
                self.cmrr_db if real else math.inf, capacitance_f=1e-12 * self.input_capacitance_pf
            ),
            *interpolate(source_rate_hz, analog_rate_hz(source_rate_hz, output.rate_hz)),
            *([noise] if real else []),
            Amplifier(
                self.high_pass_hz,
                limit_uv=output.lsb_uv * 2 ** (self.bits - 1),
                recovery_s=self.recovery_ms / 1e3,
                protection=self.protection,
                protection_s=self.protection_ms / 1e3,
            ),
            FirstOrder(self.low_pass_hz),
            Sample(output.rate_hz),
            Sar(
                self.bits,
                output.lsb_uv,
                unit_mismatch=real * self.capacitor_mismatch_percent / 100,
                comparator_noise_lsb=real * self.comparator_noise_lsb,
            ),
        ]
