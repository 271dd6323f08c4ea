"""Xu et al.'s fourth-order feed-forward switched-capacitor modulator (2015, Eq. 2 and 3).

With v the DAC's output, each clock gives
    y = u + a1 x1 + a2 x2 + a3 x3 + a4 x4
    x1 += c1 (u - v);  x2 += c2 x1;  x3 += c3 (new x2 - g x4);  x4 += c4 x3
and an amplifier of gain A keeps 1 - 1/A of each sum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.modulators.multi_bit_loop import (
    SAFE_SHARE,
    MultiBitLoop,
    Ports,
    end_sample,
    flag_overload,
    keep_decision,
)
from frontends.blocks.modulators.unit_dac import (
    FEW_ELEMENTS,
    first_rows,
    flash,
    nearest,
    next_selection,
    pick,
    start_selection,
)
from frontends.kernels.jit import inlined, kernel
from frontends.kernels.lanes import (
    NUM_LANES,
    any_lane,
    cast,
    clip,
    fma,
    load,
    rarely,
    store,
    view,
    where,
)
from frontends.signals import State, Wiring

# Eq. 2 fixes the products below, and c3 c4 g = 0.0067 with the paper's g of 1/50. How the gain is
# split among the stages is assumed; this split gives the swings of the paper's section 5.1.
INTEGRATOR_GAINS = (0.5, 0.4, 1.0, 1 / 3)
_PATH_GAINS = (1.75, 0.8, 0.24 * 1.5, 0.24 * (1.5 - 1.333))
WEIGHTS = tuple(np.divide(_PATH_GAINS, np.cumprod(INTEGRATOR_GAINS)))
RESONATOR = 0.0067 / (INTEGRATOR_GAINS[2] * INTEGRATOR_GAINS[3])

SWING = 0.4
"""The level at which an integrator clips, as a share of full scale."""

# Slewing that leaves less than this many DAC steps (-132 dBFS) unsettled counts as linear.
_UNSEEN_ERROR = 1e-6


@dataclass(frozen=True)
class OpAmp:
    """An integrator's op-amp, ideal by default. Time is in half clocks, which it has to settle."""

    gain: float = math.inf
    gain_loss: float = 0.0
    """The gain's nonlinearity: it is divided by 1 + gain_loss × (output / swing)²."""
    bandwidth: float = math.inf
    """The unity-gain frequency, in radians per half clock."""
    slew_uv: float = math.inf
    """The largest change of the output in half a clock."""


@dataclass(frozen=True, kw_only=True)
class SwitchedCapacitorLoop(MultiBitLoop):
    """The modulator. Its input also goes straight to the quantizer, so the signal's gain is 1."""

    sinc_order = 6

    op_amps: tuple[OpAmp, ...] = (OpAmp(),) * 4

    def __post_init__(self) -> None:
        if self.dac.num_elements != FEW_ELEMENTS:
            raise ValueError(f"This loop is built for a DAC of {FEW_ELEMENTS} elements.")

    def operating_point(self, first_uv: NDArray[np.float32], wiring: Wiring) -> tuple[State, Any]:
        memory = np.zeros((5, len(first_uv)), np.float32)
        memory[0] = first_uv * np.float32(1 / self.step_uv)
        half = self.dac.num_elements / 2
        return {"memory": memory}, np.clip(memory[0], -half, half)

    def modulate(self, state: State, ports: Ports) -> None:
        _modulate(ports, *self._constants, state["memory"])

    @cached_property
    def _constants(self) -> tuple[Any, ...]:
        swing = SWING * self.dac.num_elements / 2
        stages = tuple(
            _Stage(*map(np.float32, self._stage(op_amp, gain, swing)))
            for op_amp, gain in zip(self.op_amps, INTEGRATOR_GAINS, strict=True)
        )
        return stages, tuple(map(np.float32, (*WEIGHTS, RESONATOR, swing)))

    def _stage(self, op_amp: OpAmp, gain: float, swing: float) -> tuple[float, ...]:
        time_constants = min(op_amp.bandwidth / (1 + gain), 1e6)
        slew = min(op_amp.slew_uv / self.step_uv, 1e12)
        linear = slew / time_constants
        # Slewing leaves linear × exp(step / linear - 1 - time_constants) unsettled.
        unseen = 1 + time_constants - math.log(linear / _UNSEEN_ERROR)
        slews_above = linear * min(max(unseen, 1), 1 + time_constants)
        settled = gain * -math.expm1(-time_constants)
        bend = op_amp.gain_loss / op_amp.gain / swing**2
        return gain, settled, slews_above / gain, slew, linear, 1 - 1 / op_amp.gain, bend


class _Stage(NamedTuple):
    gain: Any
    settled_gain: Any
    slews_above: Any
    """The integrator's input above which the op-amp slews."""
    slew: Any
    linear: Any
    """The largest step that the op-amp follows without slewing."""
    keep: Any
    bend: Any


@inlined
def _decay(exponent: Any) -> Any:
    """Return exp(-x) for x from 0 to 32, as the series of x / 64, squared six times."""
    x = exponent * (-1 / 64)
    value = fma(fma(fma(fma(x, 1 / 24, 1 / 6), x, 1 / 2), x, 1.0), x, 1.0)
    for _ in range(6):
        value *= value
    return value


@inlined
def _settle(state: Any, drive: Any, stage: Any) -> Any:
    return fma(drive, stage.settled_gain, state)


@inlined
def _slew(state: Any, drive: Any, stage: Any) -> Any:
    """Return the next state. A large step slews until `linear` is left, and then settles."""
    size = abs(drive) * stage.gain
    time_left = clip(fma(stage.slew - size, 1 / stage.linear, 1.0), 0.0, 32.0)
    reached = min(size - stage.linear * _decay(time_left), stage.slew)
    slewed = state + where(drive < 0.0, -reached, reached)
    return where(abs(drive) > stage.slews_above, slewed, _settle(state, drive, stage))


@inlined
def _leak(state: Any, stage: Any) -> Any:
    return state * fma(state * state, -stage.bend, stage.keep)


@inlined
def _integrate(state: Any, drive: Any, stage: Any, swing: Any) -> Any:
    free = _slew(state, drive, stage)
    return _leak(clip(free, -swing, swing), stage), abs(free) > swing


@inlined
def _margin(value: Any, limit: Any) -> Any:
    """Return bits that are negative near or beyond ±`limit`. They combine faster than masks."""
    return view(fma(value, -value, SAFE_SHARE * limit * limit), np.int32)


@kernel
def _modulate(ports: Any, stages: Any, constants: Any, memory: Any) -> None:
    a1, a2, a3, a4, resonator, swing = constants
    first, second, third, fourth = stages
    factor, has_offsets = ports.clocks_per_sample, len(ports.thresholds) > 0
    states_can_slew = min(second.slews_above, fourth.slews_above) < swing
    for lane in range(0, memory.shape[1], NUM_LANES):
        before, x1, x2 = load(memory, 0, lane), load(memory, 1, lane), load(memory, 2, lane)
        x3, x4 = load(memory, 3, lane), load(memory, 4, lane)
        selection, clock = start_selection(ports, lane), ports.first_clock
        summed_errors = first_rows(ports.summed_errors, lane)
        thresholds = first_rows(ports.thresholds, lane) if has_offsets else summed_errors
        for row in range(len(ports.inputs)):
            after = load(ports.inputs, row, lane) * ports.steps_per_uv
            slope = (before - after) * (1 / factor)
            store(ports.clipped, row, lane, 0)
            for clocks_left in range(factor - 1, -1, -1):
                # Slewing and clipping are slow and rare, so first try without them. In a lane that
                # does neither, both ways give the same bits.
                free_2, free_4 = _settle(x2, x1, second), _settle(x4, x3, fourth)
                into_3 = fma(x4, -resonator, _leak(free_2, second))
                free_3 = _settle(x3, into_3, third)

                u = fma(slope, clocks_left, after)
                summed = fma(x1, a1, fma(x3, a3, fma(x2, a2, fma(x4, a4, u))))
                if rarely(not has_offsets):
                    count = nearest(summed, FEW_ELEMENTS)
                else:
                    count = flash(summed, thresholds, lane)
                end = (selection[0] + count) & (FEW_ELEMENTS - 1)  # a power of two
                reached = pick(summed_errors, end)
                level = cast(count - FEW_ELEMENTS // 2, np.float32)
                error = u - level - (reached - selection[1])
                selection = next_selection(ports, selection, end, reached, clock, lane)
                keep_decision(ports, level, clock, lane)

                free_1 = _settle(x1, error, first)
                square = max(max(free_2 * free_2, free_3 * free_3), free_4 * free_4)
                margin = view(SAFE_SHARE * swing * swing - max(square, free_1 * free_1), np.int32)
                margin |= _margin(error, first.slews_above) | _margin(into_3, third.slews_above)
                if rarely(states_can_slew):
                    margin |= _margin(x1, second.slews_above) | _margin(x3, fourth.slews_above)
                if rarely(any_lane(margin < 0)):
                    x2, over_2 = _integrate(x2, x1, second, swing)
                    into_3 = fma(x4, -resonator, x2)
                    x4, over_4 = _integrate(x4, x3, fourth, swing)
                    x3, over_3 = _integrate(x3, into_3, third, swing)
                    x1, over_1 = _integrate(x1, error, first, swing)
                    flag_overload(ports, over_1 | over_2 | over_3 | over_4, row, lane)
                else:
                    x1, x2 = _leak(free_1, first), _leak(free_2, second)
                    x3, x4 = _leak(free_3, third), _leak(free_4, fourth)
                clock += 1
            end_sample(ports, row, lane)
            before = after
        for index, value in enumerate((before, x1, x2, x3, x4)):
            store(memory, index, lane, value)
        store(ports.pointers, 0, lane, selection[0])
