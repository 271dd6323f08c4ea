"""What `lna_sar` and the commercial presets share."""

from __future__ import annotations

from pydantic import Field

from frontends.architectures.bases.ac_coupled import AcCoupled
from frontends.blocks.converters.sampler import Multiplexer
from frontends.blocks.converters.sar import Sar
from frontends.evidence import assumed


class Conventional(AcCoupled):
    """Adds a plain SAR. The gain is left open: `lna_sar` takes it in dB, the presets as a ratio."""

    default_origins = {
        "capacitor_mismatch_percent": assumed(0.2, 3),
        "comparator_noise_lsb": assumed(0.05, 0.5),
    }

    capacitor_mismatch_percent: float = Field(1.0, ge=0, le=20)
    """Standard deviation of the SAR's unit capacitor."""
    comparator_noise_lsb: float = Field(0.2, ge=0, le=100)
    """RMS noise of each of the SAR's decisions."""

    def sar(self, shared_through: Multiplexer | None = None) -> Sar:
        real = not self.ideal_circuit
        return Sar(
            self.bits,
            self.lsb_uv,
            unit_mismatch=real * self.capacitor_mismatch_percent / 100,
            comparator_noise_lsb=real * self.comparator_noise_lsb,
            multiplexer=shared_through,
        )
