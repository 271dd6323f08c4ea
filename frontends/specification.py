"""A design's noise, bandwidth and resolution, from which its power is estimated."""

from __future__ import annotations

import math
from dataclasses import dataclass

_MAX_EFFECTIVE_BITS = 24


@dataclass(frozen=True)
class Bitstream:
    """The stream from a modulator to its decimator, which sets the decimator's power.

    Parameters
    ----------
    clock_hz : float
        The rate of the decisions.
    levels : int
        How many values a decision can take.
    order : int
        The order of the noise shaping.

    Examples
    --------
    >>> from frontends import Bitstream
    >>> Bitstream(clock_hz=1.28e6, levels=5, order=2).bits
    3
    """

    clock_hz: float
    levels: int
    order: int

    @property
    def bits(self) -> int:
        """The number of bits in one decision."""
        return math.ceil(math.log2(self.levels))


@dataclass(frozen=True)
class Specification:
    """A design's noise, bandwidth and resolution, from which its power is estimated.

    The values are for one channel, and for the real circuit even under `ideal_circuit`.

    Parameters
    ----------
    noise_uvrms : float
        The noise of the amplifier or input stage over all of its band, referred to the electrode.
    band_hz : float
        The upper edge of the band.
    effective_bits : float
        The effective number of bits of the converter alone.
    conversions_hz : float
        The sampling rate; for a modulator, twice its band.
    bitstream : Bitstream, optional
        For a modulator, what its decimator has to filter.

    Examples
    --------
    >>> from frontends import find_model
    >>> asked = find_model("lna_sar")().specification(30_000)
    >>> print(f"{asked.noise_uvrms:.1f} µV up to {asked.band_hz:.0f} Hz")
    3.0 µV up to 7500 Hz
    """

    noise_uvrms: float
    band_hz: float
    effective_bits: float
    conversions_hz: float
    bitstream: Bitstream | None = None


def effective_bits(range_uvpp: float, noise_uvrms: float) -> float:
    """Return the bits of an ideal converter with this range and this much quantization noise."""
    finest_uv = range_uvpp / 2**_MAX_EFFECTIVE_BITS
    return math.log2(range_uvpp / max(math.sqrt(12) * noise_uvrms, finest_uv))
