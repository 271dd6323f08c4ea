"""What all front ends with a high-gain AC-coupled amplifier and a Nyquist converter share."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from frontends.blocks.analog.amplifier import Amplifier, Protection
from frontends.blocks.analog.amplifier_circuit import AmplifierCircuit
from frontends.blocks.analog.bandwidth import Passband, band_limited
from frontends.blocks.analog.input_stage import InputStage
from frontends.blocks.converters.sampler import Multiplexer, Sample
from frontends.circuit import Block
from frontends.evidence import Validity, assumed, each
from frontends.model import FrontEnd
from frontends.signals import OutputFormat
from frontends.specification import Specification

_Model = TypeVar("_Model", bound=FrontEnd)


def with_defaults(**defaults: Any) -> Callable[[type[_Model]], type[_Model]]:
    """Give inherited parameters other defaults, and keep their limits and descriptions."""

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
    """Sampling rate; null keeps the source's rate."""
    bits: int = Field(10, ge=2, le=18)
    """Resolution of the converter."""
    converter_range_vpp: float = Field(2.0, gt=0, le=10)
    """Range of the converter, at the amplifier's output."""
    amplifier_swing_vpp: float | None = Field(None, gt=0, le=100)
    """Where the amplifier's output saturates; null is the converter's range."""
    high_pass_hz: float = Field(1.0, ge=1e-3, le=2e3)
    """Lower corner, first order."""
    low_pass_hz: float = Field(7.5e3, ge=10, le=1e5)
    """Upper edge of the band, and the only guard against aliasing."""
    low_pass_order: int = Field(1, ge=1, le=3)
    """Order of the Butterworth low-pass."""
    noise_uvrms: float = Field(3.0, ge=0, le=1e3)
    """All the noise at the amplifier's output, divided by its gain."""
    flicker_corner_hz: float = Field(200.0, ge=0, le=1e5)
    """Where 1/f noise equals thermal noise."""
    cmrr_db: float = Field(70.0, ge=0, le=200)
    """Common-mode rejection."""
    input_capacitance_pf: float = Field(10.0, ge=0, le=1e4)
    """Input capacitance, which loads the electrode."""
    recovery_ms: float = Field(2.0, ge=0, le=1e4)
    """Time constant with which the output leaves a rail after a deep overload."""
    protection: Protection = "none"
    """On an overload, `blanking` opens the input and `soft_reset` raises the high-pass corner."""
    protection_ms: float = Field(1.0, gt=0, le=1e3)
    """How long the protection lasts, from the start of an overload."""
    reset_corner_hz: float = Field(2e3, ge=10, le=1e4)
    """The high-pass corner during a `soft_reset`."""
    overload: Literal["sticking", "circuit"] = "sticking"
    """The output sticks to a rail for `recovery_ms`; or it is that of a one-stage circuit, which
    slews, is clamped and keeps a charge."""
    slew_rate_v_per_us: float = Field(0.67, ge=1e-3, le=1e3)
    """Slew rate with `overload: circuit`."""
    pseudo_resistor_mv: float = Field(200.0, ge=50, le=1e6)
    """The V0 of the `circuit`'s feedback resistor, which passes V0 / R × sinh(V / V0)."""
    common_mode_range_vpp: float = Field(1.0, gt=0, le=100)
    """Beyond this common mode the input stage is off."""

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
        """Half the distance between the amplifier's rails, at the electrode."""
        return 1e6 * (self.amplifier_swing_vpp or self.converter_range_vpp) / 2 / self.voltage_gain

    def valid_range(self) -> Validity:
        """Up to the rails: no source shows what the amplifier does beyond them."""
        centre_uv = abs(self.output_format(1.0).offset_uv)
        limit_uv = min(self.limit_uv, self.lsb_uv * 2 ** (self.bits - 1)) - centre_uv
        common_mvpp = 1e3 * self.common_mode_range_vpp
        return Validity(2e-3 * max(limit_uv, 0), common_mvpp, offset_mv=common_mvpp / 2)

    def specification(self, source_rate_hz: float) -> Specification:
        rate_hz = self.output_rate_hz or source_rate_hz
        return Specification(self.noise_uvrms, self.low_pass_hz, self.bits, rate_hz)

    def input_stage(self) -> InputStage:
        """The coupling capacitors' load on the electrode, and the common mode that gets past."""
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
        """Its noise, band and rails, as seen at the output rate or at `sampled_hz`.

        A multiplexer reads each channel at an instant of its own.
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
