"""Tallies that want the same samples of a signal, one after the other, share one read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.subject import Subject
from frontends.kernels.jit import kernel
from recordings.signal import ALL_CHANNELS, Channels, Events, Signal


def sharing_reads(subject: Subject) -> Subject:
    """Return the subject with signals that keep their last read, which nobody may write to.

    Signals that were one object are still one object.
    """
    signals = {name: getattr(subject, name) for name in ("signal", "electrode", "neural")}
    shared: dict[Signal, Any] = {signal: _LastRead(signal) for signal in signals.values()}
    return replace(subject, **{name: shared[signal] for name, signal in signals.items()})


class _LastRead(Signal):
    def __init__(self, signal: Signal) -> None:
        self._signal, self.layout = signal, signal.layout
        self.coding, self.side_outputs = signal.coding, signal.side_outputs
        self._last: dict[object, tuple[tuple[Any, ...], NDArray[Any]]] = {}

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        return self._read("uv", self._voltages, segment, start, stop, channels)

    def read_codes(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.integer]:
        return self._read("codes", self._signal.read_codes, segment, start, stop, channels)

    def read_side_output(
        self, name: str, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[Any]:
        read = partial(self._signal.read_side_output, name)
        return self._read(("side", name), read, segment, start, stop, channels)

    def events(self) -> list[Events]:
        return self._signal.events()

    def _voltages(self, *where: Any) -> NDArray[np.float32]:
        if self.coding is None:
            return self._signal.read_uv(*where)
        return _to_uv(self.read_codes(*where), self.coding.lsb_uv, self.coding.offset_uv)

    def _read(self, kind: object, read: Callable[..., NDArray[Any]], *where: Any) -> NDArray[Any]:
        if not isinstance(where[-1], slice):
            return read(*where)
        if kind not in self._last or self._last[kind][0] != where:
            self._last[kind] = where, read(*where)
        return self._last[kind][1]


@kernel
def _to_uv(codes: Any, lsb_uv: float, offset_uv: float) -> NDArray[np.float32]:
    """Return what `Coding.to_uv` does, in half its time for wide codes."""
    flat, traces_uv = codes.ravel(), np.empty(codes.size, np.float32)
    for t in range(len(flat)):
        traces_uv[t] = flat[t] * lsb_uv + offset_uv
    return traces_uv.reshape(codes.shape)
