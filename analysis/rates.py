"""View a signal at another sampling rate, on the same clock."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.digital.resampler import FLAT_SHARE
from frontends.kernels import lanes
from frontends.kernels.polyphase import Polyphase, design
from recordings.signal import ALL_CHANNELS, Channels, Events, Signal


def at_rate(signal: Signal, rate_hz: float) -> Signal:
    """Return a lazy view whose sample k is at k / `rate_hz`, flat to 45% of the lower rate."""
    if _filter(signal.layout.sampling_rate_hz, rate_hz) is None:
        return signal
    return _Resampled(signal, rate_hz)


def resampling_gain(
    from_hz: float, to_hz: float, frequencies_hz: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """Return the complex gain that `at_rate` gives a sine at each frequency."""
    fir = _filter(from_hz, to_hz)
    if fir is None:
        return np.ones(len(frequencies_hz), complex)
    return fir.response(frequencies_hz / from_hz)


def read_held(
    signal: Signal, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
) -> NDArray[np.float32]:
    """Read like `read_uv`, but repeat the first and last sample beyond the segment's ends."""
    length = signal.layout.segment_lengths[segment]
    if start >= 0 and stop <= length:
        return signal.read_uv(segment, start, stop, channels)
    first = min(max(start, 0), length - 1)
    traces = signal.read_uv(segment, first, max(min(stop, length), first + 1), channels)
    return traces.take(np.arange(start, stop) - first, axis=0, mode="clip")


def in_lanes(traces: NDArray[Any]) -> NDArray[Any]:
    """Return the traces padded to whole vectors of channels, without a copy if they already are."""
    if traces.shape[1] % lanes.NUM_LANES:
        return lanes.padded(traces, traces.dtype)
    return np.ascontiguousarray(traces)


def _filter(from_hz: float, to_hz: float) -> Polyphase | None:
    if math.isclose(from_hz, to_hz, rel_tol=1e-14):
        return None
    slower_hz = min(from_hz, to_hz)
    return design(from_hz, to_hz, FLAT_SHARE * slower_hz, slower_hz - FLAT_SHARE * slower_hz)


class _Resampled(Signal):
    def __init__(self, source: Signal, rate_hz: float) -> None:
        self._source = source
        ratio = rate_hz / source.layout.sampling_rate_hz
        lengths = tuple(math.ceil(round(n * ratio, 6)) for n in source.layout.segment_lengths)
        self.layout = replace(source.layout, sampling_rate_hz=rate_hz, segment_lengths=lengths)

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        fir = _filter(self._source.layout.sampling_rate_hz, self.layout.sampling_rate_hz)
        if fir is None or start == stop:
            return self._source.read_uv(segment, 0, 0, channels)
        first, last = fir.inputs_needed(start, stop)
        traces = read_held(self._source, segment, first, last, channels)
        resampled = fir.apply(in_lanes(traces), first, start, stop)
        return np.ascontiguousarray(resampled[:, : traces.shape[1]])

    def events(self) -> list[Events]:
        return self._source.events()
