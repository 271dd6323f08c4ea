"""A level-crossing converter: an asynchronous delta modulator on each channel.

    electrode ─┤├─ amplifier ──(−)── a step up or down? ──┬── sign and address ── sum ── codes
                                └──── reference ── ± step ┘

A still signal sends nothing, and a spike one event for each step that it climbs or falls.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Self

from pydantic import Field, model_validator

from frontends.architectures.bases.readout import Readout
from frontends.blocks.analog.noise import Noise
from frontends.blocks.converters.delta_modulator import DeltaModulator
from frontends.blocks.converters.quantizer import Quantizer
from frontends.blocks.converters.sampler import Sample, multiple_hz
from frontends.circuit import Block
from frontends.evidence import assumed, each
from frontends.signals import OutputFormat
from frontends.specification import Specification

# The comparator sees straight lines between values this close, whatever the source's rate.
_WATCHED_HZ = 120e3
# Unequal steps carry the sum of a busy channel beyond the range of its input.
_DRIFT_BITS = 4


class LevelCrossing(Readout):
    """Sends +1 or −1 whenever the input has moved by a step. The codes are the receiver's sum."""

    name = "level_crossing"
    source = "After the abstract of Mohan et al."
    default_origins = {
        **each("setting", "bits step_uv leak_hz"),
        "refractory_us": assumed(1, 20),
        "comparator_noise_uvrms": assumed(0, 3),
        "step_mismatch_percent": assumed(0.5, 10),
    }

    output_rate_hz: float | None = Field(30e3, ge=100, le=1e6)
    """Rate at which events are timed and the receiver's sum is read; null is the source's."""
    bits: int = Field(12, ge=2, le=18)
    """Bits of the receiver's codes within the input range; no effect on what is sent."""
    step_uv: float = Field(25.0, ge=0.1, le=1e5)
    """How far the input moves for each event, at the electrode."""
    refractory_us: float = Field(4.0, ge=0, le=1e4)
    """Least time between a channel's events. It limits the slope, but loses no step."""
    comparator_noise_uvrms: float = Field(1.0, ge=0, le=1e3)
    """The comparator's input-referred noise, white up to 60 kHz."""
    step_mismatch_percent: float = Field(3.0, ge=0, le=30)
    """Standard deviation of each channel's step up, and of its step down."""
    leak_hz: float = Field(10.0, ge=0, le=1e3)
    """Corner at which the receiver's sum fades, against the drift that unequal steps give."""

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        if not self.lsb_uv <= self.step_uv <= 500 * self.input_range_mvpp:
            raise ValueError(
                f"step_uv must lie between one code ({self.lsb_uv:.3g} µV) and half of "
                "input_range_mvpp. Change it, or bits, or the range."
            )
        return self

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        return replace(super().output_format(source_rate_hz), stored_bits=self.bits + _DRIFT_BITS)

    def specification(self, source_rate_hz: float) -> Specification:
        """Charged as a clocked converter with the same step."""
        levels = 1e3 * self.input_range_mvpp / self.step_uv
        return replace(super().specification(source_rate_hz), effective_bits=math.log2(levels))

    def blocks(self, source_rate_hz: float) -> list[Block]:
        rate_hz, real = self.output_format(source_rate_hz).rate_hz, not self.ideal_circuit
        watched_hz = multiple_hz(rate_hz, _WATCHED_HZ)
        noise = Noise.in_band(self.comparator_noise_uvrms, (0, _WATCHED_HZ / 2), 0, "comparator")
        return [
            self.input_stage(),
            *self.amplifier(source_rate_hz, sampled_hz=watched_hz),
            Sample(watched_hz),
            *([noise] if real else []),
            DeltaModulator(
                rate_hz,
                self.step_uv,
                real * self.step_mismatch_percent / 100,
                self.refractory_us / 1e6,
                self.leak_hz,
                self.link().packet_bits(payload_bits=1),
            ),
            Quantizer(self.bits + _DRIFT_BITS, self.lsb_uv),
            self.link(),
        ]
