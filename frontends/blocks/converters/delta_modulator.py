"""An asynchronous delta modulator, and the receiver that adds its events up."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.converters.sampler import Sample
from frontends.blocks.draws import mismatch
from frontends.circuit import Block, Piece
from frontends.kernels.jit import kernel
from frontends.signals import BITS_SENT, State, Wiring

_MIN_STEP_SHARE = 0.1
_REFERENCE, _INPUT, _WAIT, _NET, _COUNT, _SUM = range(6)


@dataclass(frozen=True)
class DeltaModulator(Block):
    """A modulator without a clock. It solves for each crossing on a straight line between rows.

    A sample is the receiver's sum of all events up to its instant, and its bits are those of the
    events since the sample before.
    """

    rate_hz: float
    """The rate of the receiver's samples. The incoming rate must be a whole multiple of it."""
    step_uv: float
    step_mismatch: float
    """The relative standard deviation of each channel's upward and downward step."""
    refractory_s: float
    leak_hz: float
    """The corner at which the receiver's sum leaks, since unequal steps make it drift."""
    packet_bits: int

    def output_rate_hz(self, rate_hz: float) -> float:
        return self.rate_hz

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        delay = np.exp(-2j * np.pi * frequencies_hz / self.rate_hz)
        return (1 - delay) / (1 - self._retention * delay) if self.leak_hz else 1.0

    def steps_uv(self, wiring: Wiring) -> NDArray[np.float64]:
        """Return each channel's upward and downward step (2 × lanes)."""
        shares = 1 + self.step_mismatch * mismatch(wiring, "delta steps", 2)
        return self.step_uv * np.maximum(shares, _MIN_STEP_SHARE)

    def start(self, piece: Piece) -> State:
        memory = np.zeros((6, len(piece.wiring.channels)))
        memory[_INPUT] = piece.values[0, : memory.shape[1]]
        return {"steps_uv": self.steps_uv(piece.wiring), "memory": memory}

    def step(self, state: State, piece: Piece) -> Piece:
        sampled = Sample(self.rate_hz).step({}, piece)
        sums_uv = np.zeros_like(sampled.values)
        events = np.zeros(sums_uv.shape, np.uint32)
        _modulate(
            piece.values,
            piece.first,
            round(piece.rate_hz / self.rate_hz),
            state["steps_uv"],
            self.refractory_s * piece.rate_hz,
            self.step_uv,
            self._retention,
            state["memory"],
            sums_uv,
            events,
        )
        return sampled.then(sums_uv, **{BITS_SENT: events * np.uint32(self.packet_bits)})

    @property
    def _retention(self) -> float:
        return math.exp(-2 * math.pi * self.leak_hz / self.rate_hz)


@kernel
def _modulate(
    values: Any,
    first: int,
    every: int,
    steps_uv: Any,
    refractory_rows: float,
    nominal_uv: float,
    retention: float,
    memory: Any,
    sums_uv: Any,
    events: Any,
) -> None:
    for channel in range(memory.shape[1]):
        up_uv, down_uv = steps_uv[0, channel], steps_uv[1, channel]
        reference, before = memory[_REFERENCE, channel], memory[_INPUT, channel]
        ready = memory[_WAIT, channel]  # when it can fire again, in rows after the previous row
        net, count, total = memory[_NET, channel], memory[_COUNT, channel], memory[_SUM, channel]
        sample, until_sample = 0, -first % every
        for row in range(len(values)):
            now = np.float64(values[row, channel])
            while ready <= 1:
                high, low = reference + up_uv, reference - down_uv
                level = before + (now - before) * ready
                if low < level < high:
                    if low < now < high:
                        break
                    level = high if now >= high else low
                    ready = (level - before) / (now - before)
                reference, net = (high, net + 1) if level >= high else (low, net - 1)
                ready += refractory_rows
                count += 1
            before, ready = now, max(ready - 1, 0.0)
            if not until_sample:
                total = total * retention + net * nominal_uv
                sums_uv[sample, channel], events[sample, channel] = total, count
                net, count, sample, until_sample = 0.0, 0.0, sample + 1, every
            until_sample -= 1
        memory[_REFERENCE, channel], memory[_INPUT, channel] = reference, before
        memory[_WAIT, channel] = ready
        memory[_NET, channel], memory[_COUNT, channel], memory[_SUM, channel] = net, count, total
