"""Define frequency bands, and cut one out of a signal with a streaming filter."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from _neurafe.settings import Settings
from analysis.rates import in_lanes
from frontends.blocks.digital.resampler import FLAT_SHARE
from frontends.kernels import lanes
from frontends.kernels.jit import inlined, kernel
from frontends.kernels.lanes import NUM_LANES, cast, fma, load, store
from recordings.signal import Layout

FULL = "full"
AP = "ap"
_SAMPLES_PER_PERIOD = 8
"""The samples that a decimated band keeps in a period of its upper edge. The filter is 48 dB down
at half that rate."""
_BUTTERWORTH_DAMPING = (2 * math.cos(math.pi / 8), 2 * math.cos(3 * math.pi / 8))
_DENORMAL_GUARD = 1e-25
"""Adding this keeps the state of a silent channel out of the slow, subnormal numbers."""
_TILE_SAMPLES = 64
_LOW_PASS, _HIGH_PASS = range(2)
_FORGOTTEN = 1e-3
"""The share of a wrong starting state that may be left. It dies out, so sums move far less."""

Edge = Annotated[float, Field(ge=0.01, le=5e5)]


@dataclass(frozen=True)
class Band:
    """A band has its edges cut to what one signal holds."""

    name: str
    low_hz: float
    high_hz: float
    flag: str = ""
    """The reason why the band cannot be measured; empty if it can."""

    def columns(self) -> dict[str, str | float]:
        return {"band": self.name, "low_hz": self.low_hz, "high_hz": self.high_hz}

    def step(self, rate_hz: float) -> int:
        """Return n, such that every n-th sample is enough to hold the band."""
        return max(1, int(rate_hz / (_SAMPLES_PER_PERIOD * self.high_hz)))

    @property
    def memory_s(self) -> float:
        """The time after which it no longer matters how the band's filter was started."""
        return -math.log(_FORGOTTEN) / (math.pi * min(_BUTTERWORTH_DAMPING) * self.low_hz)


class BandSettings(Settings):
    """The analyses that work band by band share these keys."""

    bands_hz: dict[str, tuple[Edge, Edge]] = Field(
        default={"lfp": (1.0, 300.0), AP: (300.0, 6000.0)}, max_length=16
    )
    """The frequency bands to measure, each as `name: [lower edge, upper edge]`. The unfiltered
    signal is always measured too, as the band `full`."""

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
        """Return the full band and the chosen ones, cut to what all of these signals hold."""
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
    """This is a causal Butterworth band-pass for one segment, of fourth order at each edge.

    It starts settled on the mean of `opening`, the samples (time × channel) from `start` on,
    so that an offset gives no transient. A slow band comes out at every `step`-th sample.
    """

    def __init__(
        self,
        band: Band,
        rate_hz: float,
        opening: NDArray[np.float32],
        *,
        decimate: bool = True,
        start: int = 0,
    ) -> None:
        self.step = band.step(rate_hz) if decimate else 1
        self._position = start
        level = opening[: math.ceil(rate_hz / band.low_hz)].mean(axis=0, dtype=np.float64)
        self._level = lanes.padded(level[np.newaxis], np.float64)
        self._sections = np.array(
            [
                _butterworth(band.high_hz / rate_hz, high_pass=False),
                _butterworth(band.low_hz * self.step / rate_hz, high_pass=True),
            ]
        )
        self._state = lanes.padded(np.zeros((8, len(level))), np.float64)

    def __call__(self, traces: NDArray[np.float32]) -> NDArray[np.float32]:
        """Filter the next chunk (time × channel)."""
        first = -self._position % self.step
        self._position += len(traces)
        out = lanes.empty(len(range(first, len(traces), self.step)), self._state.shape[1])
        tile = lanes.empty(_TILE_SAMPLES, NUM_LANES, np.float64)
        filter_ = self._level, self._sections, self._state
        _band_pass(in_lanes(traces), *filter_, first, self.step, tile, out)
        return np.ascontiguousarray(out[:, : traces.shape[1]])


def _butterworth(corner: float, *, high_pass: bool) -> list[float]:
    """Design two sections (1 + b/z + 1/z²) / (1 - a1/z - a2/z²), for a corner in cycles/sample.

    Return their joint gain, b, and then a1 and a2 of each.
    """
    warped = math.tan(math.pi * corner)
    gain, feedback = 1.0, []
    for damping in _BUTTERWORTH_DAMPING:
        a0 = 1 + damping * warped + warped**2
        gain *= (1 if high_pass else warped**2) / a0
        feedback += [2 * (1 - warped**2) / a0, (damping * warped - 1 - warped**2) / a0]
    return [gain, -2 if high_pass else 2, *feedback]


@kernel
def _band_pass(
    traces: Any, level: Any, sections: Any, state: Any, first: int, step: int, tile: Any, out: Any
) -> None:
    # In single precision, a 1 Hz corner would round away a fine converter's error.
    row = 0
    for start in range(0, len(traces), _TILE_SAMPLES):
        length = min(_TILE_SAMPLES, len(traces) - start)
        skip = first + row * step - start
        num_kept = max(length - skip + step - 1, 0) // step
        for lane in range(0, traces.shape[1], NUM_LANES):
            _fourth_order(traces[start:], 1, length, sections, state, lane, level, tile, _LOW_PASS)
            _fourth_order(
                tile[skip:], step, num_kept, sections, state, lane, level, out[row:], _HIGH_PASS
            )
        row += num_kept


@inlined
def _fourth_order(
    source: Any,
    step: int,
    count: int,
    sections: Any,
    state: Any,
    lane: int,
    level: Any,
    target: Any,
    edge: int,
) -> None:
    """Filter every `step`-th row, in transposed direct form II.

    The low-pass goes from the traces to the tile, and the high-pass from there with both gains.
    """
    gain, b = sections[0, 0] * sections[1, 0], sections[edge, 1]
    a1, a2, a3, a4 = sections[edge, 2], sections[edge, 3], sections[edge, 4], sections[edge, 5]
    s1, s2 = load(state, 4 * edge, lane), load(state, 4 * edge + 1, lane)
    s3, s4 = load(state, 4 * edge + 2, lane), load(state, 4 * edge + 3, lane)
    for t in range(count):
        if edge == _LOW_PASS:
            x = cast(load(source, t, lane), np.float64) - load(level, 0, lane)
        else:
            x = fma(cast(load(source, t * step, 0), np.float64), gain, _DENORMAL_GUARD)
        y = x + s1
        s1, s2 = fma(y, a1, fma(x, b, s2)), fma(y, a2, x)
        z = y + s3
        s3, s4 = fma(z, a3, fma(y, b, s4)), fma(z, a4, y)
        store(target, t, 0 if edge == _LOW_PASS else lane, z)
    store(state, 4 * edge, lane, s1 + _DENORMAL_GUARD)
    store(state, 4 * edge + 1, lane, s2)
    store(state, 4 * edge + 2, lane, s3 + _DENORMAL_GUARD)
    store(state, 4 * edge + 3, lane, s4 - _DENORMAL_GUARD)
