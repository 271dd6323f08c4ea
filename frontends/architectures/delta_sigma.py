"""Xu et al.'s fourth-order switched-capacitor modulator (Sensors, 2015), behind an amplifier.

                           ┌────────────────────────────────────┐
    electrode ─ amplifier ─┴─(+)─ ∫ ─┬─ ∫ ─┬─(+)── ∫ ──┬─ ∫ ─┐  │
                             -│      │     │ -└─ 1/50 ─│─────┤  │
                              │      └─────┴───────────┴─────┴─(+)─ flash ─┬─ decimator ─ codes
                              └────── 8 unit capacitors ── pseudo-DWA ─────┘

The flash has nine levels. The paper has no amplifier, so the default borrows the first stage of
`agc_sar`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from frontends.blocks.analog.agc_preamplifier import PREAMPLIFIERS, SHOWN, Corner, Preamplifier
from frontends.blocks.analog.distortion import Distortion
from frontends.blocks.analog.input_stage import InputStage
from frontends.blocks.analog.noise import Noise
from frontends.blocks.converters.quantizer import MAX_WORD_BITS
from frontends.blocks.digital.resampler import interpolate
from frontends.blocks.modulators.multi_bit_loop import check_clock, clocks_per_sample, output_word
from frontends.blocks.modulators.switched_capacitor_loop import OpAmp, SwitchedCapacitorLoop
from frontends.blocks.modulators.unit_dac import Selection, UnitDac
from frontends.circuit import Block
from frontends.evidence import Validity, assumed, each
from frontends.model import Cost, FrontEnd
from frontends.signals import OutputFormat
from frontends.specification import Bitstream, Specification, effective_bits

PEAK_DBFS = -1.8
_NUM_ELEMENTS = 8
_NOISE_BAND_HZ = (1.0, 10e3)
# The first op-amp's noise, in the band and where chopping takes the signal (Table 2).
_OP_AMP_UVRMS = {_NOISE_BAND_HZ: 17.8, (150e3, 160e3): 5.0}
_POWER_UW = {"A": 20.0, "B": 13.0}
# The paper gives no cause for A's lower peak SNDR. This third harmonic at -1.8 dBFS yields it.
_MODULATOR_A_THD_DB = -78.5


class DeltaSigma(FrontEnd):
    """A fourth-order nine-level switched-capacitor modulator behind a fixed-gain amplifier."""

    name = "delta_sigma"
    source = "Xu et al. 2015, with the amplifier of Mohtashamnia and Yavari"
    published_cost = Cost(  # on two supplies
        power_uw=_POWER_UW["B"] + PREAMPLIFIERS["typical"].power_uw,
        evidence="partly simulated",
        includes="a measured modulator and another paper's simulated amplifier",
        lacks_decimator=True,
    )
    # The decimator's, and the two for which `cost` has other figures
    cost_holds_for_any = ("output_rate_hz", "output_bits", "band_hz", "amplifier", "modulator")
    version = 3
    default_origins = {
        **each("measured", "band_hz modulator clock_hz reference_v flicker_removal dac_selection"),
        **each("simulated", "dac_tolerance_percent gain_1_db gain_2_db gain_3_db gain_4_db"),
        **each("simulated", "gain_bandwidth_hz"),
        **each("inferred", "converter_noise_uvrms"),
        **each("setting", "output_rate_hz output_bits amplifier"),
        "pseudo_dwa_clocks": assumed(32, 1024, dac_selection=("pseudo_dwa",)),
        "comparator_offset_lsb": assumed(0.02, 0.3),
        "slew_rate_v_per_us": assumed(0.75, 5),  # the least is its 3 µA into 4 pF
        "gain_loss_percent": assumed(0, 50),
        "common_mode_range_vpp": assumed(0.64, 1.8),
    }

    output_rate_hz: float | None = Field(32e3, ge=100, le=1e6)
    """Rate after decimation; null keeps the source's rate."""
    output_bits: int | None = Field(None, ge=2, le=MAX_WORD_BITS)
    """The decimator's word; null is the least that adds under 1% to the noise."""
    band_hz: float = Field(10e3, ge=10, le=100e3)
    """The decimator is flat to here, or to 45% of the output rate."""
    amplifier: Corner | None = "typical"
    """Process corner of the amplifier, whose gain is 23.9 dB; null gives the bare modulator."""
    modulator: Literal["A", "B"] = "B"
    """A has a conventional quantizer, and measured more power and more distortion."""
    clock_hz: float = Field(640e3, ge=100e3, le=10e6)
    """The modulator's clock; the noise notch lies at 1.3% of it."""
    reference_v: float = Field(1.0, ge=0.01, le=10)
    """The modulator's full scale, peak."""
    converter_noise_uvrms: float = Field(30.0, ge=0, le=1e3)
    """Thermal noise at the modulator's input, 1 Hz to 10 kHz."""
    flicker_removal: Literal["chopping", "cds", "none"] = "chopping"
    """Against the first op-amp's 1/f noise. Correlated double sampling also squares that op-amp's
    gain, and doubles its thermal noise."""
    dac_tolerance_percent: float = Field(0.5, ge=0, le=10)
    """Mismatch of the DAC's capacitors: as much as an even spread over ± this."""
    dac_selection: Selection = "pseudo_dwa"
    """The order in which the DAC's capacitors are used."""
    pseudo_dwa_clocks: int = Field(128, ge=2, le=2**20)
    """Clocks between two flips of the pseudo-DWA's pointer."""
    comparator_offset_lsb: float = Field(0.1, ge=0, le=1)
    """Standard deviation of the eight comparators' offsets; from 0.4 on, some chips overload."""
    gain_1_db: float = Field(61.1, ge=20, le=200)
    """Open-loop gain of the first integrator's op-amp."""
    gain_2_db: float = Field(57.7, ge=20, le=200)
    """Open-loop gain of the second op-amp."""
    gain_3_db: float = Field(57.7, ge=20, le=200)
    """Open-loop gain of the third op-amp."""
    gain_4_db: float = Field(57.7, ge=20, le=200)
    """Open-loop gain of the fourth op-amp."""
    gain_loss_percent: float = Field(10.0, ge=0, le=75)
    """Gain nonlinearity: how much of an op-amp's gain is lost at the end of its swing."""
    gain_bandwidth_hz: float = Field(5e6, ge=1e5, le=1e10)
    """Unity-gain frequency of the op-amps, which have half a clock to settle."""
    slew_rate_v_per_us: float = Field(2.0, ge=0.01, le=1e4)
    """Slew rate of the op-amps."""
    common_mode_range_vpp: float = Field(1.2, gt=0, le=100)
    """Beyond this common mode the input stage is off."""

    @model_validator(mode="after")
    def _check_clock(self) -> Self:
        check_clock(self.clock_hz, self.band_hz)
        return self

    def cost(self) -> Cost:
        quoted, modulator_uw = super().cost(), _POWER_UW[self.modulator]
        if quoted.power_uw is None:
            return quoted
        if self._amplifier is None:
            return Cost(modulator_uw, None, 1.0, "measured", "modulator", lacks_decimator=True)
        return replace(quoted, power_uw=modulator_uw + self._amplifier.power_uw)

    def specification(self, source_rate_hz: float) -> Specification:
        scale, amplifier = math.sqrt(self.band_hz / _NOISE_BAND_HZ[1]), self._amplifier
        noise_uvrms = self.converter_noise_uvrms
        if amplifier:
            noise_uvrms = math.hypot(amplifier.lfp_noise_uvrms, amplifier.ap_noise_uvrms)
        range_uvpp = 2e6 * self.reference_v * 10 ** (PEAK_DBFS / 20)
        return Specification(
            scale * noise_uvrms,
            self.band_hz,
            effective_bits(range_uvpp, scale * self.converter_noise_uvrms),
            2 * self.band_hz,
            Bitstream(self.clock_hz, _NUM_ELEMENTS + 1, order=4),
        )

    def valid_range(self) -> Validity:
        range_mvpp = 2e3 * self.reference_v / self._gain
        bare = Validity(offset_mv=range_mvpp / 2)
        shown = SHOWN if self._amplifier else bare
        return shown.within(range_mvpp, 1e3 * self.common_mode_range_vpp)

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        amplifier_uvrms = self._amplifier.ap_noise_uvrms if self._amplifier else 0.0
        noise_uvrms = math.hypot(amplifier_uvrms, self.converter_noise_uvrms / self._gain)
        noise_uvrms *= not self.ideal_circuit
        rate_hz, range_uvpp = (
            self.output_rate_hz or source_rate_hz,
            2e6 * self.reference_v / self._gain,
        )
        return output_word(
            self.output_bits, rate_hz, self.band_hz, range_uvpp, noise_uvrms, _NOISE_BAND_HZ[1]
        )

    def blocks(self, source_rate_hz: float) -> list[Block]:
        real, amplifier = not self.ideal_circuit, self._amplifier
        factor = clocks_per_sample(self.clock_hz, source_rate_hz, self.band_hz)
        analog_hz = self.clock_hz / factor
        modulator = self._modulator(factor)
        distortion = Distortion(
            _MODULATOR_A_THD_DB, modulator.full_scale_uv * 10 ** (PEAK_DBFS / 20)
        )
        output = self.output_format(source_rate_hz)
        range_vpp = self.common_mode_range_vpp
        bare = InputStage(common_mode_range_vpp=range_vpp)
        return [
            amplifier.input_stage(real, range_vpp) if amplifier else bare,
            *interpolate(source_rate_hz, analog_hz),
            *(amplifier.blocks(real) if amplifier else []),
            *([distortion] if real and self.modulator == "A" else []),
            *([self._noise()] if real else []),
            modulator,
            *modulator.decimator(analog_hz, self.band_hz, output),
        ]

    @property
    def _amplifier(self) -> Preamplifier | None:
        return PREAMPLIFIERS[self.amplifier] if self.amplifier else None

    @property
    def _gain(self) -> float:
        return self._amplifier.gain if self._amplifier else 1.0

    def _noise(self) -> Noise:
        op_amp = Noise.in_two_bands(_OP_AMP_UVRMS)
        white = Noise.in_band(self.converter_noise_uvrms, _NOISE_BAND_HZ).white_uv2_per_hz
        white += op_amp.white_uv2_per_hz * (self.flicker_removal == "cds")
        flicker = op_amp.flicker_uv2_per_hz * (self.flicker_removal == "none")
        return Noise(white / self._gain**2, flicker / self._gain**2, purpose="modulator")

    def _modulator(self, factor: int) -> SwitchedCapacitorLoop:
        real = not self.ideal_circuit
        return SwitchedCapacitorLoop(
            dac=UnitDac(
                _NUM_ELEMENTS,
                real * self.dac_tolerance_percent / 100 / math.sqrt(3),
                self.dac_selection,
                self.pseudo_dwa_clocks,
                real * self.comparator_offset_lsb,
            ),
            full_scale_uv=1e6 * self.reference_v / self._gain,
            clocks_per_sample=factor,
            op_amps=self._op_amps() if real else (OpAmp(),) * 4,
        )

    def _op_amps(self) -> tuple[OpAmp, ...]:
        first_db = self.gain_1_db * (2 if self.flicker_removal == "cds" else 1)
        settling_s = 1 / (2 * self.clock_hz)
        return tuple(
            OpAmp(
                gain=10 ** (gain_db / 20),
                gain_loss=self.gain_loss_percent / (100 - self.gain_loss_percent),
                bandwidth=2 * math.pi * self.gain_bandwidth_hz * settling_s,
                slew_uv=1e12 * self.slew_rate_v_per_us * settling_s / self._gain,
            )
            for gain_db in (first_db, self.gain_2_db, self.gain_3_db, self.gain_4_db)
        )
