"""Xu et al.'s fourth-order feed-forward switched-capacitor modulator (2015, Eq. 2 and 3).

With v the DAC's output, each clock gives
    y = u + a1 x1 + a2 x2 + a3 x3 + a4 x4
    x1 += c1 (u - v);  x2 += c2 x1;  x3 += c3 (new x2 - g x4);  x4 += c4 x3
and an amplifier of gain A keeps 1 - 1/A of each sum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.multi_bit import MultiBitLoop, convert, quantize
from frontends.circuit import Piece
from frontends.lanes import (
    NUM_LANES,
    any_lane,
    cast,
    clip,
    fma,
    gather,
    inlined,
    kernel,
    load,
    store,
    where,
)
from frontends.signals import State, Wiring

# Eq. 2 fixes the products below, and c3 c4 g = 0.0067 with the paper's g of 1/50. How the gain is
# split among the stages is assumed; this split gives the swings of the paper's section 5.1.
INTEGRATOR_GAINS = (0.5, 0.4, 1.0, 1 / 3)
_PATH_GAINS = (1.75, 0.8, 0.24 * 1.5, 0.24 * (1.5 - 1.333))
WEIGHTS = tuple(np.divide(_PATH_GAINS, np.cumprod(INTEGRATOR_GAINS)))
RESONATOR = 0.0067 / (INTEGRATOR_GAINS[2] * INTEGRATOR_GAINS[3])

_SWING = 0.4  # of full scale
# Slewing that leaves less than this many DAC steps unsettled is lost in float32's rounding.
_UNSEEN_ERROR = 1e-7


@dataclass(frozen=True)
class OpAmp:
    """The default is ideal. Time is counted in the half clocks that an integrator has to settle."""

    gain: float = math.inf
    gain_loss: float = 0.0
    """At the end of the swing the gain is 1 + this times lower; the loss grows as a square."""
    bandwidth: float = math.inf
    """Unity-gain frequency in radians per half clock."""
    slew_uv: float = math.inf
    """How far the output can move in half a clock."""


@dataclass(frozen=True, kw_only=True)
class SwitchedCapacitorLoop(MultiBitLoop):
    """The input goes straight to the quantizer too, so the signal passes with a gain of 1."""

    op_amps: tuple[OpAmp, ...] = (OpAmp(),) * 4

    def operating_point(self, first_uv: NDArray[np.float32], wiring: Wiring) -> State:
        return {
            "memory": np.zeros((4, len(first_uv)), np.float32),
            "rest_uv": np.clip([first_uv], -self.full_scale_uv, self.full_scale_uv, dtype="f4"),
        }

    def modulate(self, state: State, piece: Piece, scale: float, levels: Any, clipped: Any) -> None:
        stages = [self._stage(*pair) for pair in zip(self.op_amps, INTEGRATOR_GAINS, strict=True)]
        _modulate(
            piece.values,
            piece.first,
            (np.float32(1 / self.step_uv), np.float32(scale)),
            tuple(tuple(map(np.float32, stage)) for stage in stages),
            tuple(map(np.float32, (*WEIGHTS, RESONATOR))),
            self.dac.rule,
            (state["thresholds"], state["summed_errors"]),
            (state["memory"], state["pointer"]),
            levels,
            clipped,
        )

    def _stage(self, op_amp: OpAmp, gain: float) -> tuple[float, ...]:
        """The constants of `_integrate`."""
        swing = _SWING * self.dac.num_elements / 2
        time_constants = min(op_amp.bandwidth / (1 + gain), 1e6)
        slew = min(op_amp.slew_uv / self.step_uv, 1e12)
        linear = slew / time_constants
        slews_above = linear * max(1 + time_constants - math.log(linear / _UNSEEN_ERROR), 1)
        keep, bend = 1 - 1 / op_amp.gain, op_amp.gain_loss / op_amp.gain / swing**2
        settled = -math.expm1(-time_constants)
        return gain, settled, min(slews_above, slew + linear), slew, linear, keep, bend, swing


@inlined
def _decay(exponent: Any) -> Any:
    """exp(-exponent) from 0 to 32, as a series for a 64th of it squared six times."""
    x = exponent * (-1 / 64)
    value = fma(fma(fma(fma(x, 1 / 24, 1 / 6), x, 1 / 2), x, 1.0), x, 1.0)
    for _ in range(6):
        value *= value
    return value


@inlined
def _integrate(state: Any, drive: Any, stage: Any) -> Any:
    """A step larger than `linear` slews until that much is left, then settles exponentially."""
    gain, settled, slews_above, slew, linear, keep, bend, swing = stage
    wanted = drive * gain
    moved = wanted * settled
    size = abs(wanted)
    if any_lane(size > slews_above):
        time_left = clip((slew - size) * (1 / linear) + 1.0, 0.0, 32.0)
        reached = min(size - linear * _decay(time_left), slew)
        moved = where(size > slews_above, where(wanted < 0.0, -reached, reached), moved)
    free = state + moved
    held = clip(free, -swing, swing)
    return held * fma(held * held, -bend, keep), held != free


@kernel
def _modulate(
    inputs: Any,
    first: int,
    scales: Any,
    stages: Any,
    weights: Any,
    dac_rule: Any,
    chip: Any,
    state: Any,
    levels: Any,
    clipped: Any,
) -> None:
    steps_per_uv, scale = scales
    a1, a2, a3, a4, resonator = weights
    thresholds, summed_errors = chip
    memory, pointers = state
    num_elements = len(summed_errors) - 1
    for lane in range(0, inputs.shape[1], NUM_LANES):
        x1, x2 = load(memory, 0, lane), load(memory, 1, lane)
        x3, x4 = load(memory, 2, lane), load(memory, 3, lane)
        pointer = load(pointers, 0, lane)
        passed = gather(summed_errors, pointer, lane)
        for row in range(len(inputs)):
            u = load(inputs, row, lane) * steps_per_uv
            summed = fma(x1, a1, fma(x3, a3, fma(x2, a2, fma(x4, a4, u))))
            count = quantize(summed, num_elements, thresholds, lane)
            error, pointer, passed = convert(
                count, pointer, passed, summed_errors, dac_rule, first + row, lane
            )
            level = cast(count, np.float32) - num_elements / 2

            x2, over_2 = _integrate(x2, x1, stages[1])
            into_3 = fma(x4, -resonator, x2)
            x4, over_4 = _integrate(x4, x3, stages[3])
            x3, over_3 = _integrate(x3, into_3, stages[2])
            x1, over_1 = _integrate(x1, u - level - error, stages[0])
            store(levels, row, lane, level * scale)
            store(clipped, row, lane, over_1 | over_2 | over_3 | over_4)
        for index, value in enumerate((x1, x2, x3, x4)):
            store(memory, index, lane, value)
        store(pointers, 0, lane, pointer)
