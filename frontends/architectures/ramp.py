"""The single-slope converter that Navikas measures the SAR-ramp against (section 4.3).

    electrode ─┤├─ amplifier ── sampler ── × 2 ── comparator ── register ── codes
    its neighbours, likewise ────────────────────────┴── DAC ──────┴── counter

A channel's register takes the count at which its comparator flips.
"""

from __future__ import annotations

from frontends.architectures.bases.clustered import Clustered
from frontends.blocks.converters.search_effort import Direction, RampSearch
from frontends.circuit import Block
from frontends.evidence import each


class Ramp(Clustered):
    """A baseline for sar_ramp: neighbours share one ramp over the whole range."""

    name = "ramp"
    default_origins = each("inferred", "ramp_direction")

    ramp_direction: Direction = "down"
    """Direction of the ramp. Down is shorter, as the signal lies in the upper half of the range."""

    def blocks(self, source_rate_hz: float) -> list[Block]:
        return [
            self.input_stage(),
            *self.amplifier(source_rate_hz),
            *self.sampler(source_rate_hz),
            self.comparators_and_dac(source_rate_hz),
            RampSearch(self.bits, self.ramp_direction),
        ]
