"""What goes into a front end and what comes out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

State: TypeAlias = dict[str, NDArray[Any]]
"""All that a circuit remembers, as plain arrays for `numpy.savez`. Empty at power-on."""

SIDE_OUTPUT_DTYPES: dict[str, type[np.integer]] = {
    "clipped": np.uint8,
    "gain_state": np.uint8,
    "comparisons": np.uint32,
    "dac_steps": np.uint32,
}


@dataclass(frozen=True, eq=False)
class Wiring:
    """The channels that a front end is connected to."""

    sampling_rate_hz: float
    channels: NDArray[np.intp]
    """Each column's index in the whole recording, ascending. It keys the random draws."""
    seed: int = 0
    segment: int = 0
    """Noise differs between segments; mismatch, which belongs to the chip, does not."""
    converters: NDArray[np.intp] | None = None
    """The converter of each column, with none of its channels left out. None: consecutive."""
    electrode_impedance: NDArray[np.float64] | None = None
    """Rows of series Ω, parallel Ω and parallel F (3 × column). None: ideal contacts."""


@dataclass(frozen=True)
class OutputFormat:
    """The meaning of the codes: input-referred µV = code × lsb_uv + offset_uv."""

    rate_hz: float
    bits: int
    """Sent by the chip for each sample; this sets the data rate."""
    lsb_uv: float
    offset_uv: float = 0.0
    side_outputs: tuple[str, ...] = ("clipped",)
    stored_bits: int | None = None
    """Width of the codes, where undoing a switched gain makes them wider than `bits`."""

    @property
    def dtype(self) -> type[np.signedinteger]:
        return np.int16 if (self.stored_bits or self.bits) <= 16 else np.int32

    def num_samples(self, num_source_samples: int, source_rate_hz: float) -> int:
        """How many codes cover a segment of the source."""
        return math.ceil(round(num_source_samples * (self.rate_hz / source_rate_hz), 6))


@dataclass(frozen=True, eq=False)
class Output:
    """A run of codes and their side outputs, each time × channel."""

    codes: NDArray[np.signedinteger]
    side_outputs: dict[str, NDArray[np.integer]]
    format: OutputFormat

    @property
    def traces_uv(self) -> NDArray[np.float64]:
        return self.codes * self.format.lsb_uv + self.format.offset_uv
