"""The 1-bit Δ-ΔΣ loop, run at every clock, with its first interpolation and decimation stages."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends import lanes
from frontends.circuit import Block, Piece
from frontends.lanes import NUM_LANES, cast, clip, fma, kernel, load, store, where
from frontends.signals import State

CLOCKS_PER_SAMPLE = 32
"""The kernel's input and output run this much slower than the clock."""


@dataclass(frozen=True)
class LoopFilter:
    """One clock of any form of the loop. With v the previous decision and d = u - c_hp × x3:

    x1 = clip(keep × x1 + drive_1 × d - feedback_1 × v)
    x2 = clip(x2 + couple × x1 + drive_2 × d - feedback_2 × v)
    x3 = clip(x3 + v)
    v = +1 if weight × x1 + x2 >= 0 else -1
    """

    c_hp: float
    keep: float
    drive_1: float
    feedback_1: float
    couple: float
    drive_2: float
    feedback_2: float
    weight: float

    def restored_gain(self, cycles_per_clock: NDArray[np.float64]) -> Any:
        """From u to c_hp × x3, for a loop that holds its comparator's input at zero."""
        delay = np.exp(-2j * np.pi * cycles_per_clock)
        first, second = 1 - self.keep * delay, 1 - delay
        through_x1 = self.weight * second + self.couple
        drive = self.drive_1 * through_x1 + self.drive_2 * first
        feedback = self.feedback_1 * through_x1 + self.feedback_2 * first
        return self.c_hp * drive / (self.c_hp * drive * delay + feedback * second)


@dataclass(frozen=True)
class DeltaDeltaLoop(Block):
    """Gives the restored signal, c_hp × x3, as the digital integrator counts it.

    The input is a straight line between samples, and the output is weighed by a triangle: the
    first stage of a sinc² decimator, in exact integers. Both are centred, so neither delays.
    """

    loop: LoopFilter
    unit_uv: float
    """The input for u = 1."""
    limits: tuple[float, float, float]
    """Where x1, x2 and x3 clip."""
    gives_decisions: bool = False

    def output_rate_hz(self, rate_hz: float) -> float:
        return rate_hz * CLOCKS_PER_SAMPLE if self.gives_decisions else rate_hz

    def undecimated(self) -> Block:
        return replace(self, gives_decisions=True)

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        restored = self.loop.restored_gain(frequencies_hz / (rate_hz * CLOCKS_PER_SAMPLE))
        return restored * self.stage_gain(frequencies_hz, rate_hz)

    def stage_gain(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        """The droop of the straight lines going in and of the triangle coming out."""
        per_sample = frequencies_hz / rate_hz
        return (np.sinc(per_sample) / np.sinc(per_sample / CLOCKS_PER_SAMPLE)) ** 4

    def start(self, piece: Piece) -> State:
        u = piece.values[0] * np.float32(1 / self.unit_uv)
        x3 = np.clip(np.rint(u / self.loop.c_hp), -self.limits[2], self.limits[2])
        rising = x3 * (CLOCKS_PER_SAMPLE * (CLOCKS_PER_SAMPLE - 1) / 2)
        zero = np.zeros_like(u)
        return {"memory": np.array([u, zero, zero, x3, zero + 1, rising], np.float32)}

    def step(self, state: State, piece: Piece) -> Piece:
        # An output needs the clocks up to the next input, so the very first input gives none.
        inputs = piece.values[1:] if piece.first == 0 else piece.values
        num_rows, width = inputs.shape
        restored, clipped = lanes.empty(num_rows, width), lanes.empty(num_rows, width, np.uint8)
        num_clocks = num_rows * CLOCKS_PER_SAMPLE if self.gives_decisions else 0
        decisions = lanes.empty(num_clocks, width, np.int8)
        constants = np.array([*astuple(self.loop), *self.limits], np.float32)
        _modulate(inputs, self.unit_uv, constants, state["memory"], restored, clipped, decisions)
        if self.gives_decisions:
            return Piece(decisions, self.output_rate_hz(piece.rate_hz), piece.wiring)
        return Piece(restored, piece.rate_hz, piece.wiring, side={"clipped": clipped})


@kernel
def _modulate(
    inputs: Any,
    unit_uv: float,
    constants: Any,
    memory: Any,
    restored: Any,
    clipped: Any,
    decisions: Any,
) -> None:
    c_hp, keep, drive_1, feedback_1, couple, drive_2, feedback_2, weight = constants[:8]
    limit_1, limit_2, limit_3 = constants[8:]
    uv_per_sum = c_hp * unit_uv / CLOCKS_PER_SAMPLE**2
    for lane in range(0, inputs.shape[1], NUM_LANES):
        before, x1, x2 = load(memory, 0, lane), load(memory, 1, lane), load(memory, 2, lane)
        x3, v, rising = load(memory, 3, lane), load(memory, 4, lane), load(memory, 5, lane)
        for row in range(len(inputs)):
            after = load(inputs, row, lane) * (1 / unit_uv)
            slope = (after - before) * (1 / CLOCKS_PER_SAMPLE)
            total = falling = cast(0.0, np.float32)
            overloaded = abs(x3) >= limit_3 - 1
            for clock in range(CLOCKS_PER_SAMPLE):
                d = fma(slope, clock, fma(x3, -c_hp, before))
                free_1 = fma(v, -feedback_1, fma(x1, keep, d * drive_1))
                x1 = clip(free_1, -limit_1, limit_1)
                free_2 = fma(x1, couple, fma(v, -feedback_2, fma(d, drive_2, x2)))
                x2 = clip(free_2, -limit_2, limit_2)
                x3 = clip(x3 + v, -limit_3, limit_3)
                v = where(x2 >= x1 * -weight, 1.0, -1.0)

                overloaded |= (x1 != free_1) | (x2 != free_2)
                total += x3
                falling += total
                if len(decisions):
                    store(decisions, row * CLOCKS_PER_SAMPLE + clock, lane, v)
            store(restored, row, lane, (rising + falling) * uv_per_sum)
            store(clipped, row, lane, overloaded)
            before, rising = after, total * CLOCKS_PER_SAMPLE - falling
        store(memory, 0, lane, before)
        store(memory, 1, lane, x1)
        store(memory, 2, lane, x2)
        store(memory, 3, lane, x3)
        store(memory, 4, lane, v)
        store(memory, 5, lane, rising)
