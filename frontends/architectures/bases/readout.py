"""The base of the chips that send only part of their signal, in packets with an address."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pydantic import Field

from frontends.architectures.bases.ac_coupled import AcCoupled, with_defaults
from frontends.blocks.converters.pixel_wires import MAX_PIXELS
from frontends.blocks.digital.link import Link
from frontends.evidence import assumed, each
from frontends.signals import BITS_SENT, FILLED, OutputFormat


@with_defaults(high_pass_hz=300.0, converter_range_vpp=1.0)
class Readout(AcCoupled):
    """An amplifier for the spike band, and the link. A subclass's `blocks` end with `link()`."""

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
