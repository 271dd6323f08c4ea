"""Frequency bands, and the streaming filter that cuts one out of a signal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numba import njit
from numpy.typing import NDArray
from pydantic import Field, field_validator

from frontends.blocks.resampler import FLAT_SHARE
from recordings.signal import Layout
from recordings.source import Settings

FULL = "full"
AP = "ap"
_SAMPLES_PER_PERIOD = 8
"""Kept of the upper edge when a band is decimated; the filter is 48 dB down at half that rate."""
_BUTTERWORTH_DAMPING = (2 * math.cos(math.pi / 8), 2 * math.cos(3 * math.pi / 8))
_DENORMAL_GUARD = 1e-15
"""Keeps the state of a silent channel out of the slow, subnormal numbers."""

Edge = Annotated[float, Field(ge=0.01, le=5e5)]


@dataclass(frozen=True)
class Band:
    """A band as it can be measured on one signal."""

    name: str
    low_hz: float
    high_hz: float
    flag: str = ""
    """Why it cannot be measured, if so."""

    def columns(self) -> dict[str, str | float]:
        return {"band": self.name, "low_hz": self.low_hz, "high_hz": self.high_hz}


class BandSettings(Settings):
    """What the analyses that work band by band have in common."""

    bands_hz: dict[str, tuple[Edge, Edge]] = Field(
        default={"lfp": (1.0, 300.0), AP: (300.0, 6000.0)}, max_length=16
    )
    """Lower and upper edge of each band, by name. `full`, the unfiltered signal, is added."""

    @field_validator("bands_hz")
    @classmethod
    def _check_bands(cls, bands: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
        if FULL in bands:
            raise ValueError(f"`{FULL}` is always the unfiltered signal; give yours another name")
        for name, (low_hz, high_hz) in bands.items():
            if low_hz >= high_hz:
                raise ValueError(
                    f"band {name!r} runs from {low_hz:g} to {high_hz:g} Hz; "
                    "give the lower edge first, and a higher one after it"
                )
        return bands

    def bands(self, *layouts: Layout) -> list[Band]:
        """The full band and the chosen ones, cut to what all of these signals hold."""
        rate_hz = min(layout.sampling_rate_hz for layout in layouts)
        longest_s = max(layouts[0].segment_lengths) / layouts[0].sampling_rate_hz
        bands = [Band(FULL, 0.0, layouts[0].sampling_rate_hz / 2)]
        for name, (low_hz, high_hz) in self.bands_hz.items():
            if low_hz >= FLAT_SHARE * rate_hz:
                bands.append(Band(name, low_hz, high_hz, "rate_too_low"))
            else:
                flag = "too_short" if longest_s * low_hz < 0.999 else ""
                bands.append(Band(name, low_hz, min(high_hz, FLAT_SHARE * rate_hz), flag))
        return bands


class BandFilter:
    """A causal Butterworth band-pass, fourth order at each edge, for one segment.

    It starts settled on the mean of `opening`, the segment's first samples (time × channel),
    so that an offset gives no transient. A slow band comes out at every `step`-th sample.
    """

    def __init__(
        self, band: Band, rate_hz: float, opening: NDArray[np.float32], *, decimate: bool = True
    ) -> None:
        self._passes_all = band.name == FULL
        self.step = 1
        self._position = 0
        if self._passes_all:
            return
        if decimate:
            self.step = max(1, int(rate_hz / (_SAMPLES_PER_PERIOD * band.high_hz)))
        self._level = opening[: math.ceil(rate_hz / band.low_hz)].mean(axis=0, dtype=np.float64)
        self._low_pass = _butterworth(band.high_hz / rate_hz, high_pass=False)
        self._high_pass = _butterworth(band.low_hz * self.step / rate_hz, high_pass=True)
        self._state = np.zeros((8, opening.shape[1]))

    def kept(self, start: int) -> slice:
        """Which samples of a run that begins at sample `start` come out."""
        return slice(-start % self.step, None, self.step)

    def __call__(self, traces: NDArray[np.float32]) -> NDArray[np.float32]:
        """Filter the next run of samples (time × channel)."""
        if self._passes_all:
            return traces
        first = self.kept(self._position).start
        self._position += len(traces)
        traces = np.ascontiguousarray(traces)
        out = np.empty((len(range(first, len(traces), self.step)), traces.shape[1]), np.float32)
        _band_pass(
            traces, self._level, self._low_pass, self._high_pass, self._state, first, self.step, out
        )
        return out


def _butterworth(corner: float, *, high_pass: bool) -> tuple[float, ...]:
    """b0, b1, a1, a2 of two sections (b2 = b0), for a corner in cycles per sample."""
    warped = math.tan(math.pi * corner)
    coefficients: list[float] = []
    for damping in _BUTTERWORTH_DAMPING:
        a0 = 1 + damping * warped + warped**2
        b0 = (1 if high_pass else warped**2) / a0
        b1 = -2 * b0 if high_pass else 2 * b0
        coefficients += [b0, b1, 2 * (warped**2 - 1) / a0, (1 - damping * warped + warped**2) / a0]
    return tuple(coefficients)


@njit(inline="always", fastmath={"contract"})
def _section(
    x: float, k: tuple[float, ...], first: float, second: float
) -> tuple[float, float, float]:
    """One biquad in transposed direct form II: the output and the two next states."""
    x += _DENORMAL_GUARD
    y = k[0] * x + first
    return y, k[1] * x + second - k[2] * y, k[0] * x - k[3] * y


@njit(nogil=True, cache=True, fastmath={"contract"})
def _band_pass(
    traces: NDArray[np.float32],
    level: NDArray[np.float64],
    low_pass: tuple[float, ...],
    high_pass: tuple[float, ...],
    state: NDArray[np.float64],
    first: int,
    step: int,
    out: NDArray[np.float32],
) -> None:
    smooth = np.empty(traces.shape[1])
    s0, s1, s2, s3 = state[0], state[1], state[2], state[3]
    s4, s5, s6, s7 = state[4], state[5], state[6], state[7]
    row = 0
    for t in range(traces.shape[0]):
        for c in range(traces.shape[1]):
            y, s0[c], s1[c] = _section(traces[t, c] - level[c], low_pass[:4], s0[c], s1[c])
            smooth[c], s2[c], s3[c] = _section(y, low_pass[4:], s2[c], s3[c])
        if t == first + row * step:
            for c in range(traces.shape[1]):
                y, s4[c], s5[c] = _section(smooth[c], high_pass[:4], s4[c], s5[c])
                out[row, c], s6[c], s7[c] = _section(y, high_pass[4:], s6[c], s7[c])
            row += 1
