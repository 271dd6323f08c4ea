"""The bases of the front ends with a high-gain AC-coupled amplifier and a Nyquist converter."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from frontends.blocks.analog.amplifier import Amplifier, Protection
from frontends.blocks.analog.amplifier_circuit import AmplifierCircuit
from frontends.blocks.analog.bandwidth import Passband, band_limited
from frontends.blocks.analog.input_stage import InputStage
from frontends.blocks.converters.pixel_wires import MAX_PIXELS
from frontends.blocks.converters.sampler import Crosstalk, Multiplexer, Sample
from frontends.blocks.converters.sar import Sar
from frontends.blocks.digital.link import Link
from frontends.circuit import Block
from frontends.evidence import Validity, assumed, each
from frontends.model import FrontEnd
from frontends.signals import BITS_SENT, FILLED, OutputFormat
from frontends.specification import Specification

_Model = TypeVar("_Model", bound=FrontEnd)


def with_defaults(**defaults: Any) -> Callable[[type[_Model]], type[_Model]]:
    """Return a class decorator that changes inherited defaults, and keeps their limits and help."""

    def decorate(model: type[_Model]) -> type[_Model]:
        for name, default in defaults.items():
            field = model.model_fields[name] = copy.copy(model.model_fields[name])
            field.default = default
        model.model_rebuild(force=True)
        return model

    return decorate


class AcCoupled(FrontEnd):
    """The stages ahead of the converter. A subclass adds the gain, the converter and `blocks`."""

    default_origins = {
        **each("setting", "amplifier_swing_vpp protection protection_ms reset_corner_hz"),
        "flicker_corner_hz": assumed(50, 1000),
        "cmrr_db": assumed(55, 85),
        "common_mode_range_vpp": assumed(0.4, 1.8),
        "input_capacitance_pf": assumed(4, 20),
        "overload": assumed("sticking", "circuit", low_pass_order=(1, 3)),
        "recovery_ms": assumed(0.1, 20, overload=("sticking",)),
        "slew_rate_v_per_us": assumed(0.1, 3, overload=("circuit",)),
        "pseudo_resistor_mv": assumed(70, 1000, overload=("circuit",)),
    }

    output_rate_hz: float | None = Field(30e3, ge=100, le=1e6)
    """Sampling rate of the converter. With null it is the recording's rate."""
    bits: int = Field(10, ge=2, le=18)
    """Resolution of the converter, in bits."""
    converter_range_vpp: float = Field(2.0, gt=0, le=10)
    """Input range of the converter, at the amplifier's output."""
    amplifier_swing_vpp: float | None = Field(None, gt=0, le=100)
    """Output swing at which the amplifier saturates. With null it is the converter's range."""
    high_pass_hz: float = Field(1.0, ge=1e-3, le=2e3)
    """First-order high-pass corner of the amplifier."""
    low_pass_hz: float = Field(7.5e3, ge=10, le=1e5)
    """Low-pass corner of the amplifier. There is no other anti-aliasing filter."""
    low_pass_order: int = Field(1, ge=1, le=3)
    """Order of the amplifier's Butterworth low-pass."""
    noise_uvrms: float = Field(3.0, ge=0, le=1e3)
    """Input-referred noise: the amplifier's output noise at all frequencies, over its gain."""
    flicker_corner_hz: float = Field(200.0, ge=0, le=1e5)
    """Frequency at which the amplifier's 1/f noise equals its thermal noise."""
    cmrr_db: float = Field(70.0, ge=0, le=200)
    """Common-mode rejection ratio."""
    input_capacitance_pf: float = Field(10.0, ge=0, le=1e4)
    """Input capacitance, which loads the electrode."""
    recovery_ms: float = Field(2.0, ge=0, le=1e4)
    """Time constant of the recovery from a deep overload, with `overload: sticking`."""
    protection: Protection = "none"
    """Reaction to an overload: `blanking` disconnects the input, and `soft_reset` raises the
    high-pass corner."""
    protection_ms: float = Field(1.0, gt=0, le=1e3)
    """Duration of the blanking or the soft reset, from the start of an overload."""
    reset_corner_hz: float = Field(2e3, ge=10, le=1e4)
    """High-pass corner during a soft reset."""
    overload: Literal["sticking", "circuit"] = "sticking"
    """Model of an overload. With `sticking`, the output stays at a rail for about `recovery_ms`.
    With `circuit`, a one-stage amplifier slews, is clamped and keeps a charge."""
    slew_rate_v_per_us: float = Field(0.67, ge=1e-3, le=1e3)
    """Slew rate at the amplifier's output, with `overload: circuit`."""
    pseudo_resistor_mv: float = Field(200.0, ge=50, le=1e6)
    """V0 of the feedback pseudo-resistor, whose current is V0 / R × sinh(V / V0). It applies with
    `overload: circuit`."""
    common_mode_range_vpp: float = Field(1.0, gt=0, le=100)
    """Common-mode input range. Beyond it the input stage passes no signal."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.high_pass_hz >= self.low_pass_hz:
            raise ValueError("high_pass_hz must be below low_pass_hz.")
        if self.overload == "circuit" and self.low_pass_order == 2:
            raise ValueError("The circuit is a real pole, so it needs a low_pass_order of 1 or 3.")
        return self

    @property
    @abstractmethod
    def voltage_gain(self) -> float: ...

    @property
    def lsb_uv(self) -> float:
        return float(1e6 * self.converter_range_vpp / self.voltage_gain / 2**self.bits)

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        return OutputFormat(self.output_rate_hz or source_rate_hz, self.bits, self.lsb_uv)

    @property
    def limit_uv(self) -> float:
        """Half the distance between the amplifier's rails, referred to the electrode."""
        return 1e6 * (self.amplifier_swing_vpp or self.converter_range_vpp) / 2 / self.voltage_gain

    def valid_range(self) -> Validity:
        """Return the range up to the rails, as no source shows what happens beyond them."""
        centre_uv = abs(self.output_format(1.0).offset_uv)
        limit_uv = min(self.limit_uv, self.lsb_uv * 2 ** (self.bits - 1)) - centre_uv
        common_mvpp = 1e3 * self.common_mode_range_vpp
        return Validity(2e-3 * max(limit_uv, 0), common_mvpp, offset_mv=common_mvpp / 2)

    def specification(self, source_rate_hz: float) -> Specification:
        rate_hz = self.output_rate_hz or source_rate_hz
        return Specification(self.noise_uvrms, self.low_pass_hz, self.bits, rate_hz)

    def input_stage(self) -> InputStage:
        """Return the block that loads the electrode, and lets some of the common mode through."""
        return InputStage(
            math.inf if self.ideal_circuit else self.cmrr_db,
            capacitance_f=1e-12 * self.input_capacitance_pf,
            common_mode_range_vpp=self.common_mode_range_vpp,
        )

    def amplifier(
        self,
        source_rate_hz: float,
        read_by: Multiplexer | None = None,
        sampled_hz: float | None = None,
    ) -> list[Block]:
        """Return the amplifier's noise, band and rails, for the output rate or for `sampled_hz`.

        If it is `read_by` a multiplexer, each channel is sampled at a different instant.
        """
        output = self.output_format(source_rate_hz)
        band = Passband(self.high_pass_hz, self.low_pass_hz, self.low_pass_order)
        stage = Amplifier(
            self.high_pass_hz,
            self.limit_uv,
            centre_uv=output.offset_uv,
            recovery_s=self.recovery_ms / 1e3,
            protection=self.protection,
            protection_s=self.protection_ms / 1e3,
            reset_corner_hz=self.reset_corner_hz,
        )
        circuit = AmplifierCircuit(
            stage,
            self.voltage_gain,
            self.low_pass_hz,
            1e6 * self.slew_rate_v_per_us,
            self.pseudo_resistor_mv / 1e3,
        )
        return band_limited(
            source_rate_hz,
            sampled_hz or output.rate_hz,
            self.bits,
            band,
            None if self.ideal_circuit else band.noise(self.noise_uvrms, self.flicker_corner_hz),
            circuit if self.overload == "circuit" else stage,
            (lambda channels: read_by.skew(channels) / output.rate_hz) if read_by else None,
        )

    def sampler(self, source_rate_hz: float) -> list[Block]:
        return [Sample(self.output_format(source_rate_hz).rate_hz)]


class Conventional(AcCoupled):
    """The chain with a plain SAR. A subclass declares the gain, in dB or as a ratio."""

    default_origins = {
        "capacitor_mismatch_percent": assumed(0.2, 3),
        "comparator_noise_lsb": assumed(0.05, 0.5),
    }

    capacitor_mismatch_percent: float = Field(1.0, ge=0, le=20)
    """Standard deviation of the SAR's unit capacitor."""
    comparator_noise_lsb: float = Field(0.2, ge=0, le=100)
    """RMS noise of the SAR's comparator, at each decision."""

    def sar(self, shared_through: Multiplexer | None = None) -> Sar:
        real = not self.ideal_circuit
        return Sar(
            self.bits,
            self.lsb_uv,
            unit_mismatch=real * self.capacitor_mismatch_percent / 100,
            comparator_noise_lsb=real * self.comparator_noise_lsb,
            multiplexer=shared_through,
        )


class Multiplexed(AcCoupled):
    """The chain with a multiplexer. No source gives its flaws, so by default it has none."""

    default_origins = {"settling_ns": assumed(0, 250), "crosstalk_db": assumed(None, -50)}

    settling_ns: float = Field(0.0, ge=0, le=1e6)
    """Settling time constant of the multiplexer, which has half a time slot to settle."""
    crosstalk_db: float | None = Field(None, ge=-200, le=-10)
    """Crosstalk into a channel from each of the two neighbouring time slots. Null means none."""

    @property
    def _channels_mix(self) -> bool:
        return not self.ideal_circuit and (self.settling_ns > 0 or self.crosstalk_db is not None)

    @property
    @abstractmethod
    def multiplexer(self) -> Multiplexer: ...

    def sampling_skew(self, channels: NDArray[np.intp]) -> NDArray[np.float64]:
        return self.multiplexer.skew(channels)

    def crosstalk(self) -> list[Block]:
        coupling = 0.0 if self.crosstalk_db is None else 10 ** (self.crosstalk_db / 20)
        block = Crosstalk(self.multiplexer, self.settling_ns / 1e9, coupling)
        return [block] if self._channels_mix else []


@with_defaults(high_pass_hz=300.0, converter_range_vpp=1.0)
class Readout(AcCoupled):
    """The chain of a chip that sends only part of its signal, in packets with an address.

    Its amplifier is for the spike band. A subclass's `blocks` end with `link()`.
    """

    default_origins = {
        **each("setting", "output_rate_hz bits converter_range_vpp input_range_mvpp"),
        **each("setting", "high_pass_hz low_pass_hz low_pass_order array_channels marker_bits"),
        "noise_uvrms": assumed(2, 8),
    }

    input_range_mvpp: float = Field(2.0, ge=0.01, le=1e3)
    """Input range at the electrode. The amplifier's gain follows from it."""
    array_channels: int = Field(1024, ge=1, le=MAX_PIXELS)
    """Number of consecutive channels on one chip. It sets the address width, even if the recording
    has fewer channels."""
    marker_bits: int = Field(1, ge=0, le=64)
    """Bits in the markers that open each packet and close each sampling period. With 0, neither
    markers nor times count towards the data rate, as in the papers."""

    @property
    def voltage_gain(self) -> float:
        return 1e3 * self.converter_range_vpp / self.input_range_mvpp

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        return replace(
            super().output_format(source_rate_hz),
            side_outputs=("clipped", BITS_SENT, FILLED),
            side_output_dtypes={FILLED: np.uint8},
        )

    def link(self) -> Link:
        return Link(self.array_channels, self.marker_bits)
