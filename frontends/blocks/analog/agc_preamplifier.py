"""Mohtashamnia and Yavari's low-noise amplifier: the first stage of `agc_sar` (their Table 2)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from frontends.blocks.analog.amplifier import Amplifier
from frontends.blocks.analog.distortion import Distortion
from frontends.blocks.analog.filters import FirstOrder
from frontends.blocks.analog.input_stage import InputStage
from frontends.blocks.analog.noise import Noise
from frontends.circuit import Block
from frontends.evidence import Validity

Corner = Literal["typical", "fast", "slow"]

LFP_BAND_HZ, AP_BAND_HZ = (1.0, 200.0), (200.0, 10e3)
THD_PEAK_UV = 80e3
T_NETWORK_RATIO = 2.5
PUBLISHED_RANGE = Validity(input_mvpp=180, common_mode_mvpp=640, offset_mv=320)
"""The inputs of Table 8 and of the two-tone test. The offset is inferred from the common mode."""
_INPUT_CAPACITANCE_F = 9.6e-12


@dataclass(frozen=True)
class Preamplifier:
    """A capacitive-feedback amplifier. Its blocks are referred to the input, so their gain is 1."""

    gain_db: float
    high_pass_hz: float
    low_pass_hz: float
    lfp_noise_uvrms: float
    ap_noise_uvrms: float
    thd_db: float
    """The harmonic distortion of a sine of 80 mV peak."""
    supply_v: float
    current_ua: float
    temperature_k: float
    cmrr_db: float = 82.83

    @property
    def gain(self) -> float:
        return float(10 ** (self.gain_db / 20))

    @property
    def limit_uv(self) -> float:
        """The input that drives the differential output to the supply."""
        return 1e6 * self.supply_v / self.gain

    @property
    def power_uw(self) -> float:
        return self.supply_v * self.current_ua

    def noise(self) -> Noise:
        uvrms = {LFP_BAND_HZ: self.lfp_noise_uvrms, AP_BAND_HZ: self.ap_noise_uvrms}
        return Noise.in_two_bands(uvrms, purpose="preamplifier")

    def input_stage(self, real: bool, common_mode_range_vpp: float) -> InputStage:
        """Return the first block of the chain, which runs at the source's rate."""
        return InputStage(
            self.cmrr_db if real else math.inf,
            capacitance_f=_INPUT_CAPACITANCE_F,
            common_mode_range_vpp=common_mode_range_vpp,
        )

    def blocks(self, real: bool) -> list[Block]:
        """Return the blocks after the input stage, which need four times the source's rate."""
        linear = [Amplifier(self.high_pass_hz, self.limit_uv), FirstOrder(self.low_pass_hz)]
        return [self.noise(), *linear, Distortion(self.thd_db, THD_PEAK_UV)] if real else linear


PREAMPLIFIERS: dict[Corner, Preamplifier] = {
    "typical": Preamplifier(23.93, 0.24, 10.55e3, 1.40, 3.46, -71.01, 1.80, 1.90, 310.15),
    "fast": Preamplifier(23.92, 0.13, 13.04e3, 0.87, 2.47, -78.78, 1.98, 1.82, 233.15),
    "slow": Preamplifier(23.92, 0.37, 8.87e3, 2.26, 4.18, -75.91, 1.62, 1.99, 358.15),
}
"""The corners: TT at 37 °C, FF at -40 °C and 110% of the supply, SS at 85 °C and 90% of it."""
