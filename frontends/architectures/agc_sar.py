"""Mohtashamnia and Yavari's front end with automatic gain control.

    electrode ─┤├─ amplifier ── variable gain ──┬── buffer ── sampler ── SAR ── ÷ gain ── codes
                                      └── logic ┴ over 800 mV?

An artifact halves the gain, up to four times, before it can saturate anything. So 10 bits cover
the range of 14.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from frontends.blocks.analog.agc_preamplifier import (
    AP_BAND_HZ,
    LFP_BAND_HZ,
    PREAMPLIFIERS,
    SHOWN,
    T_NETWORK_RATIO,
    THD_PEAK_UV,
    Corner,
    Preamplifier,
)
from frontends.blocks.analog.amplifier import Amplifier
from frontends.blocks.analog.bandwidth import Passband, band_limited
from frontends.blocks.analog.distortion import Distortion
from frontends.blocks.analog.filters import FirstOrder
from frontends.blocks.analog.noise import Noise
from frontends.blocks.analog.variable_gain import Added, ByGainState, GainControl, Recovery
from frontends.blocks.converters.sampler import Sample
from frontends.blocks.converters.sar import Sar
from frontends.circuit import Block
from frontends.evidence import Validity, assumed, each
from frontends.model import Cost, FrontEnd
from frontends.signals import OutputFormat
from frontends.specification import Specification

# Table 6: the whole analog chain at the typical corner, for the states 0000 to 1111
_GAINS_DB = np.array([47.79, 41.86, 35.89, 29.89, 23.89])
_HIGH_PASSES_HZ = np.array([0.86, 0.49, 0.48, 0.46, 0.46])
_NOISE_UVRMS = np.array([[1.73, 1.78, 1.88, 2.13, 2.78], [3.68, 3.71, 3.80, 4.05, 4.76]])
_LOW_PASS_HZ = 10.16e3
_THD_DB: dict[Corner, float] = {"typical": -73.44, "fast": -75.33, "slow": -72.75}  # Table 7

# The stages after the first amplifier: what is left of Table 6 without it
_TYPICAL = PREAMPLIFIERS["typical"]
_LATER_GAINS = 10 ** (_GAINS_DB / 20) / _TYPICAL.gain
_LATER_HIGH_PASSES_HZ = _HIGH_PASSES_HZ * np.sqrt(
    2 / (1 + (_TYPICAL.high_pass_hz / _HIGH_PASSES_HZ) ** 2) - 1
)
_LATER_NOISE_UVRMS = np.sqrt(
    _NOISE_UVRMS**2 - np.square([[_TYPICAL.lfp_noise_uvrms], [_TYPICAL.ap_noise_uvrms]])
)
_LAST_STATE = len(_GAINS_DB) - 1


class AgcSar(FrontEnd):
    """A low-gain amplifier, a stage that halves its gain on artifacts, and a 10-bit SAR."""

    name = "agc_sar"
    source = "Mohtashamnia and Yavari"
    published_cost = Cost(
        power_uw=9.018,
        supply_v=1.8,
        evidence="simulated",
        includes="amplifiers, gain control without automatic recovery, and converter",
    )
    cost_holds_for_any = ("gain_correction", "reset_period_ms")
    version = 2
    default_origins = {
        **each("simulated", "bits corner threshold_mv t_network_ratio cmrr_db"),
        **each("inferred", "output_rate_hz"),
        **each("setting", "reset_period_ms fixed_gain_state gain_correction"),
        "recovery": assumed("none", "automatic"),
        "hold_ms": assumed(0.5, 20, recovery=("automatic",)),
        "capacitor_mismatch_percent": assumed(0.1, 1.5),
        "comparator_noise_lsb": assumed(0, 0.3),
        "common_mode_range_vpp": assumed(0.64, 1.8),
    }

    output_rate_hz: float | None = Field(20e3, ge=100, le=1e6)
    """Sampling rate, from the paper's test tones; null keeps the source's rate."""
    bits: int = Field(10, ge=2, le=18)
    """Resolution of the SAR; the stored codes are four bits wider."""
    corner: Corner = "typical"
    """TT at 37 °C, FF at -40 °C and 1.98 V, or SS at 85 °C and 1.62 V."""
    threshold_mv: float = Field(800.0, ge=1, le=2e3)
    """The gain halves when the variable stage's output passes this."""
    recovery: Recovery = "automatic"
    """The gain comes back never, as published; on a `periodic` reset; or after a quiet time, which
    is our extension."""
    hold_ms: float = Field(2.0, gt=0, le=1e5)
    """The quiet time of `automatic`; the default outlasts a pulse, but not the gap after it."""
    reset_period_ms: float = Field(100.0, gt=0, le=1e7)
    """The period of `periodic`."""
    fixed_gain_state: int | None = Field(None, ge=0, le=_LAST_STATE)
    """Stay in this state, 0 being the highest gain; null lets the logic choose."""
    gain_correction: Literal["exact", "bit_shift"] = "exact"
    """Undo each state's true gain, or a power of two, which errs by up to 2%."""
    t_network_ratio: float = Field(T_NETWORK_RATIO, ge=0, le=100)
    """The A of Eq. 5, which lowers the first amplifier's corner 1 + A times; 0 is none."""
    cmrr_db: float = Field(_TYPICAL.cmrr_db, ge=0, le=200)
    """Common-mode rejection."""
    capacitor_mismatch_percent: float = Field(0.5, ge=0, le=20)
    """Standard deviation of the SAR's unit capacitor."""
    comparator_noise_lsb: float = Field(0.1, ge=0, le=100)
    """RMS noise of each of the SAR's decisions."""
    common_mode_range_vpp: float = Field(1.2, gt=0, le=100)
    """Beyond this common mode the input stage is off."""

    def valid_range(self) -> Validity:
        """At a fixed gain, only what that gain can take."""
        state = _LAST_STATE if self.fixed_gain_state is None else self.fixed_gain_state
        range_mvpp = 2e-3 * self._preamplifier().limit_uv / float(_LATER_GAINS[state])
        return SHOWN.within(range_mvpp, 1e3 * self.common_mode_range_vpp)

    def specification(self, source_rate_hz: float) -> Specification:
        first, rate_hz = self._preamplifier(), self.output_rate_hz or source_rate_hz
        later_uvrms = _LATER_NOISE_UVRMS[:, self.fixed_gain_state or 0]
        noise_uvrms = math.hypot(first.lfp_noise_uvrms, first.ap_noise_uvrms, *later_uvrms)
        return Specification(noise_uvrms, self._band().low_pass_hz, self.bits, rate_hz)

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        first = self._preamplifier()
        return OutputFormat(
            self.output_rate_hz or source_rate_hz,
            self.bits,
            lsb_uv=float(2 * first.limit_uv / _LATER_GAINS[0] / 2**self.bits),
            side_outputs=("clipped", "gain_state"),
            stored_bits=self.bits + _LAST_STATE,
        )

    def blocks(self, source_rate_hz: float) -> list[Block]:
        output, first = self.output_format(source_rate_hz), self._preamplifier()
        real, state = not self.ideal_circuit, self.fixed_gain_state or 0
        band, gains = self._band(), _LATER_GAINS / _LATER_GAINS[0]
        undone = 1 / gains if self.gain_correction == "exact" else 2.0 ** np.arange(len(gains))
        distortion = Distortion(_THD_DB[self.corner], THD_PEAK_UV)
        return [
            first.input_stage(real, self.common_mode_range_vpp),
            *band_limited(
                source_rate_hz,
                2 * output.rate_hz,  # the comparator has no clock, so it also acts between samples
                self.bits,
                band,
                first.noise() if real else None,
                Amplifier(first.high_pass_hz, first.limit_uv),
            ),
            self._gain_control(first.gain),
            Sample(output.rate_hz),
            *([distortion, _later_noise(band, output.rate_hz)] if real else []),
            ByGainState(tuple(gains), state),  # the variable gain, as the SAR sees it
            Sar(
                self.bits,
                output.lsb_uv,
                unit_mismatch=real * self.capacitor_mismatch_percent / 100,
                comparator_noise_lsb=real * self.comparator_noise_lsb,
            ),
            ByGainState(tuple(undone), state),  # ÷ gain
        ]

    def _preamplifier(self) -> Preamplifier:
        first = PREAMPLIFIERS[self.corner]
        corner_hz = first.high_pass_hz * (1 + T_NETWORK_RATIO) / (1 + self.t_network_ratio)
        return replace(first, high_pass_hz=corner_hz, cmrr_db=self.cmrr_db)

    def _band(self) -> Passband:
        first = self._preamplifier()
        return Passband(first.high_pass_hz, first.low_pass_hz * _LOW_PASS_HZ / _TYPICAL.low_pass_hz)

    def _gain_control(self, first_gain: float) -> GainControl:
        corners_hz = tuple(_LATER_HIGH_PASSES_HZ)
        if self.fixed_gain_state is not None:
            return GainControl((), corners_hz, "none", 0.0, self.fixed_gain_state)
        thresholds_uv = 1e3 * self.threshold_mv / (first_gain * _LATER_GAINS[:-1])
        time_ms = self.reset_period_ms if self.recovery == "periodic" else self.hold_ms
        return GainControl(tuple(thresholds_uv), corners_hz, self.recovery, time_ms / 1e3)


def _later_noise(band: Passband, rate_hz: float) -> Block:
    """One spectrum, in a size for each state: less gain leaves more of it at the input."""
    worst_uvrms = _LATER_NOISE_UVRMS[:, -1]
    bands = dict(zip((LFP_BAND_HZ, AP_BAND_HZ), worst_uvrms.tolist(), strict=True))
    sizes = np.mean(_LATER_NOISE_UVRMS / worst_uvrms[:, np.newaxis], axis=0)
    return Added(
        (
            *band.folded(rate_hz, Noise.in_two_bands(bands, purpose="later stages")),
            FirstOrder(_HIGH_PASSES_HZ[-1], dc_gain=0.0, top_gain=1.0),
            ByGainState(tuple(sizes)),
        )
    )
