"""Your own amplifier, from a simulator's tables.

    electrode ── response ── sampler ── + noise ── transfer curve ── INL ── SAR ── codes

The noise is the one that the sampler sees, aliases included. The curves have no memory, so it
makes no difference that they come after the sampler, and their harmonics alias as they should.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from frontends.architectures.tables.noise import NoiseTable, noise_fit, passed_noise
from frontends.architectures.tables.response import ResponseTable, response_fit
from frontends.architectures.tables.static import InlTable, TransferTable
from frontends.architectures.tables.table import CircuitTable, TableFile
from frontends.blocks.analog.bandwidth import Passband, without_images
from frontends.blocks.analog.fitted import FittedFilter, FittedNoise
from frontends.blocks.analog.input_stage import InputStage
from frontends.blocks.converters.sampler import Sample, multiple_hz
from frontends.blocks.converters.sar import Sar
from frontends.blocks.digital.resampler import FLAT_SHARE
from frontends.circuit import Block
from frontends.evidence import Origin, Validity, assumed, each
from frontends.model import FrontEnd
from frontends.signals import OutputFormat
from frontends.specification import Specification, effective_bits

_DOUBTFUL_SHARE = 0.1  # of the noise's power
_DOUBTFUL_GAIN = 0.015
_PHASE_REACH_HZ = 5e4
_Path = Annotated[str, Field(json_schema_extra={"format": "path"})]


def _or_file(kind: type[CircuitTable]) -> BeforeValidator:
    """Return a validator that reads a table from a file, by the context's `read_table`."""

    def read(given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, str | os.PathLike):
            given = {"file": os.fspath(given)}
        if not (isinstance(given, dict) and given.keys() & TableFile.model_fields.keys()):
            return given
        if not (read_table := (info.context or {}).get("read_table")):
            raise ValueError(
                "A model reads no files. Give the columns as arrays; or name the file in an "
                "experiment, or in pipeline.digitize(recording, 'tabulated', response=...)."
            )
        return read_table(kind, TableFile.model_validate(given))

    return BeforeValidator(read, json_schema_input_type=_Path | kind | TableFile | None)


@cache
def _typical_tables() -> tuple[ResponseTable, NoiseTable]:
    """Return tables of 46 dB from 1 Hz to 7.5 kHz, with 25 nV/√Hz and a 1/f corner at 200 Hz."""
    rows_hz = np.geomspace(0.01, 1e6, 161)
    gain_db = 46 + 20 * np.log10(np.abs(Passband(1.0, 7.5e3).gain(rows_hz)))
    density_nv = 25 * np.sqrt(1 + 200 / rows_hz)
    return (
        ResponseTable.model_validate({"frequency_hz": rows_hz, "gain_db": gain_db}),
        NoiseTable.model_validate({"frequency_hz": rows_hz, "nv_per_rthz": density_nv}),
    )


class Tabulated(FrontEnd):
    """Your own amplifier, from a simulator's tables of gain and noise, and a SAR converter.

    With no table at all, it is a typical amplifier of 46 dB from 1 Hz to 7.5 kHz.
    """

    # Every front end has a method `response`, so the field of that key has another name.
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    name = "tabulated"
    default_origins = {
        **each("setting", "output_rate_hz response_table noise transfer inl"),
        **each("setting", "bits converter_range_vpp comparator_noise_lsb"),
        "cmrr_db": assumed(55, 85),
        "common_mode_range_vpp": assumed(0.4, 1.8),
        "input_capacitance_pf": assumed(4, 20),
    }

    output_rate_hz: float | None = Field(30e3, ge=100, le=1e6)
    """Sampling rate of the converter. With null it is the recording's rate."""
    response_table: Annotated[ResponseTable | None, _or_file(ResponseTable)] = Field(
        None, alias="response"
    )
    """Table or file of the amplifier's AC response: frequency_hz, gain_db, optionally phase_deg."""
    noise: Annotated[NoiseTable | None, _or_file(NoiseTable)] = None
    """Table or file of the amplifier's input-referred noise: frequency_hz and nv_per_rthz."""
    transfer: Annotated[TransferTable | None, _or_file(TransferTable)] = None
    """Table or file of the static transfer curve: input_v, output_v. Without it, it is linear."""
    inl: Annotated[InlTable | None, _or_file(InlTable)] = None
    """Table or file of the converter's INL: code and inl_lsb. Without it, there is no INL."""
    bits: int = Field(12, ge=2, le=18)
    """Resolution of the converter, in bits."""
    converter_range_vpp: float = Field(2.0, gt=0, le=10)
    """Input range of the converter, centred on the amplifier's output at rest."""
    comparator_noise_lsb: float = Field(0.0, ge=0, le=100)
    """RMS noise of the SAR's comparator, at each decision."""
    cmrr_db: float = Field(70.0, ge=0, le=200)
    """Common-mode rejection ratio."""
    common_mode_range_vpp: float = Field(1.0, gt=0, le=100)
    """Common-mode input range. Beyond it the input stage passes no signal."""
    input_capacitance_pf: float = Field(10.0, ge=0, le=1e4)
    """Input capacitance, which loads the electrode."""

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        needed = {"response": self.response_table, "noise": self.noise}
        missing = [key for key, table in needed.items() if table is None]
        if missing and any((*needed.values(), self.transfer, self.inl)):
            raise ValueError(
                f"`{missing[0]}` is missing. Give your amplifier's `response` and its `noise`."
            )
        response, noise = self._tables
        self._check_band(self.output_rate_hz or 0)
        if passed_noise(noise, response).follows_the_gain():
            raise noise.error_about(
                "noise",
                "The noise rolls off with the gain, so it is the noise at the output. "
                "Give the input-referred noise, such as inoise_spectrum.",
            )
        if self.transfer:
            self.transfer.check_gain(response.response.mid_band_db)
        if self.inl:
            self.inl.check_bits(self.bits)
        return self

    def _check_band(self, rate_hz: float) -> None:
        response, noise = self._tables
        response.check_covers("response", response, rate_hz / 2)
        response.check_covers("noise", noise, rate_hz / 2)

    def doubts(self) -> list[str]:
        if self.response_table is None:
            return ["has no `response` and no `noise`, so it is a typical amplifier and not yours."]
        (response, noise), doubts = self._tables, []
        if (passed := passed_noise(noise, response)).guessed_share > _DOUBTFUL_SHARE:
            doubts.append(
                f"its tables end at {passed.known_to_hz:g} Hz, before the noise has rolled off. "
                "What lies beyond aliases into the band, and is guessed or left out. Sweep further."
            )
        apart, near_hz = response.response.interpolation_error((self.output_rate_hz or 30e3) / 2)
        if apart > _DOUBTFUL_GAIN:
            doubts.append(
                f"the rows of its response lie too far apart near {near_hz:.3g} Hz to show the "
                "shape between them. Sweep more finely."
            )
        if response.response.hides_high_pass:
            doubts.append(
                "its phase hints at a high-pass that its gain does not show, so it is taken to "
                "pass DC. Start the sweep a decade below the corner."
            )
        last_hz = response.frequency_hz[-1]
        if response.phase_deg is None and response.response.cutoff_hz() < last_hz < _PHASE_REACH_HZ:
            doubts.append(
                f"its response ends at {last_hz:g} Hz, and the minimum phase depends on what lies "
                f"beyond. Sweep to {_PHASE_REACH_HZ:g} Hz, or give the phase."
            )
        return doubts

    @classmethod
    def origin_of(cls, parameter: str) -> Origin | None:
        return super().origin_of("response_table" if parameter == "response" else parameter)

    @property
    def _tables(self) -> tuple[ResponseTable, NoiseTable]:
        if self.response_table is None or self.noise is None:
            return _typical_tables()
        return self.response_table, self.noise

    @property
    def voltage_gain(self) -> float:
        """The mid-band gain, by which the codes are referred to the input."""
        return float(10 ** (self._tables[0].response.mid_band_db / 20))

    @property
    def lsb_uv(self) -> float:
        return float(1e6 * self.converter_range_vpp / self.voltage_gain / 2**self.bits)

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        rate_hz = self.output_rate_hz or source_rate_hz
        # A run calls this before any work, so a table that cannot be fitted is refused here.
        if 0 < source_rate_hz < math.inf:
            response, noise = self._tables
            self._check_band(rate_hz)
            response_fit(response, *self._analog_hz(source_rate_hz))
            noise_fit(noise, response, rate_hz)
        return OutputFormat(rate_hz, self.bits, self.lsb_uv)

    def _analog_hz(self, source_rate_hz: float) -> tuple[float, float]:
        """Return the filter's rate, and the highest frequency in the interpolated source."""
        top_hz = (1 - FLAT_SHARE) * source_rate_hz
        return multiple_hz(self.output_rate_hz or source_rate_hz, top_hz / FLAT_SHARE), top_hz

    def blocks(self, source_rate_hz: float) -> list[Block]:
        if not 0 < source_rate_hz < math.inf:
            return []  # the circuit refuses such a rate
        response, noise = self._tables
        rate_hz = self.output_format(source_rate_hz).rate_hz
        analog_hz, top_hz = self._analog_hz(source_rate_hz)
        noise_lsb = 0.0 if self.ideal_circuit else self.comparator_noise_lsb
        return [
            self._input_stage(),
            *without_images(source_rate_hz, analog_hz, self.bits),
            FittedFilter(response_fit(response, analog_hz, top_hz)),
            Sample(rate_hz),
            *([] if self.ideal_circuit else [FittedNoise(noise_fit(noise, response, rate_hz))]),
            *self._transfer_curve_and_inl(),
            Sar(self.bits, self.lsb_uv, comparator_noise_lsb=noise_lsb),
        ]

    def _input_stage(self) -> InputStage:
        return InputStage(
            math.inf if self.ideal_circuit else self.cmrr_db,
            capacitance_f=1e-12 * self.input_capacitance_pf,
            common_mode_range_vpp=self.common_mode_range_vpp,
        )

    def _transfer_curve_and_inl(self) -> Iterator[Block]:
        if self.transfer:
            curve = self.transfer.curve()
            yield curve.straightened() if self.ideal_circuit else curve
        if self.inl and not self.ideal_circuit:
            yield self.inl.curve(self.bits, self.lsb_uv, self._tables[0].response.sign)

    def valid_range(self) -> Validity:
        """Return the range up to clipping, as no table says how the amplifier recovers from it."""
        limits_uv = self.transfer.curve().unclipped_uv if self.transfer else ()
        limit_uv = min([self.lsb_uv * 2 ** (self.bits - 1), *map(abs, limits_uv)])
        common_mvpp = 1e3 * self.common_mode_range_vpp
        return Validity(2e-3 * limit_uv, common_mvpp, offset_mv=common_mvpp / 2)

    def specification(self, source_rate_hz: float) -> Specification:
        response, noise = self._tables
        inl_lsb = float(np.std(self.inl.inl_lsb)) if self.inl else 0.0
        error_lsb = math.sqrt(1 / 12 + self.comparator_noise_lsb**2 + inl_lsb**2)
        return Specification(
            noise_uvrms=passed_noise(noise, response).uvrms,
            band_hz=response.response.cutoff_hz(),
            effective_bits=effective_bits(2**self.bits, error_lsb),
            conversions_hz=self.output_rate_hz or source_rate_hz,
        )
