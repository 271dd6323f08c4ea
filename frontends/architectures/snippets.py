"""Detection on the chip: only the samples round a threshold crossing are sent.

    electrode ─┤├─ amplifier ── sampler ── SAR ──┬── delay line ─────────────── gate ── packets
                                                 └── running noise ── beyond it? ─┴─ neighbours

The amplifier is the detector's causal band-pass.
"""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from frontends.architectures.bases.conventional import Conventional
from frontends.architectures.bases.readout import Readout
from frontends.blocks.converters.sampler import Multiplexer
from frontends.blocks.digital.spike_gate import Polarity, SpikeGate
from frontends.circuit import Block
from frontends.evidence import each

_LEAST_HIGH_PASS_HZ = 100


class Snippets(Readout, Conventional):
    """Sends a short run of samples round each crossing of a threshold that follows the noise."""

    name = "snippets"
    source = "Typical values"
    default_origins = each(
        "setting", "threshold_sigmas polarity averaging_ms samples samples_before neighbours"
    )

    threshold_sigmas: float = Field(4.5, ge=0, le=100)
    """The threshold, in multiples of the running estimate of the noise."""
    polarity: Polarity = "negative"
    """Which side of the baseline is watched."""
    averaging_ms: float = Field(200.0, ge=10, le=1e5)
    """Time constant of the running estimate of noise."""
    samples: int = Field(48, ge=1, le=1024)
    """Samples in one snippet."""
    samples_before: int | None = Field(None, ge=0)
    """How many of them precede the crossing; null is a third."""
    neighbours: int = Field(0, ge=0, le=64)
    """A crossing also sends the snippets of this many of the nearest channels."""

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if (self.samples_before or 0) >= self.samples:
            raise ValueError("samples_before must be below samples, or no crossing would be sent.")
        return self

    @property
    def converter_channels(self) -> int:
        return self.array_channels if self.neighbours else 1

    def doubts(self) -> list[str]:
        if self.high_pass_hz >= _LEAST_HIGH_PASS_HZ:
            return []
        return [
            f"With high_pass_hz at {self.high_pass_hz:g}, the detector takes the LFP for noise and "
            "misses most spikes. 300 is usual."
        ]

    def for_sines(self) -> dict[str, object]:
        return {"threshold_sigmas": 0.0, "polarity": "both"}

    def blocks(self, source_rate_hz: float) -> list[Block]:
        return [
            self.input_stage(),
            *self.amplifier(source_rate_hz),
            *self.sampler(source_rate_hz),
            self.sar(shared_through=Multiplexer(1)),  # its own, also where neighbours are linked
            SpikeGate(
                self.threshold_sigmas,
                self.polarity,
                self.averaging_ms / 1e3,
                self.samples,
                self.samples // 3 if self.samples_before is None else self.samples_before,
                self.neighbours,
                self.link().packet_bits(),
                self.bits,
            ),
            self.link(),
        ]
