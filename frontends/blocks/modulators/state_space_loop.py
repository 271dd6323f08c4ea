"""A discrete-time modulator with any loop filter, whose integrators clip and can be reset.

Signals are counted in steps of the DAC. The loop runs in float64: at order 5, float32's rounding
in the first integrator would lie above the shaped noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.modulators.loop_filter import LoopFilter
from frontends.blocks.modulators.multi_bit_loop import (
    MultiBitLoop,
    Ports,
    end_sample,
    keep_decision,
)
from frontends.blocks.modulators.unit_dac import (
    FEW_ELEMENTS,
    first_rows,
    next_selection,
    pick,
    run_end,
    start_selection,
)
from frontends.kernels import lanes
from frontends.kernels.jit import inlined, kernel
from frontends.kernels.lanes import (
    NUM_LANES,
    any_lane,
    cast,
    clip,
    floor,
    fma,
    full,
    gather,
    load,
    rarely,
    store,
    where,
)
from frontends.signals import State, Wiring

ALARM_CLOCKS = 128
"""Each clock in which an integrator clips keeps `clipped` set for this many more."""
RESET_CLIPS = 16
"""The integrators are reset once the alarms of this many clipping clocks have added up."""


@dataclass(frozen=True, kw_only=True)
class StateSpaceLoop(MultiBitLoop):
    """The modulator. It has a reset, as clipping alone can leave order 3 or more oscillating."""

    sinc_order = 6

    loop: LoopFilter
    limits: tuple[float, ...]
    """The level at which each integrator clips."""
    resets: bool = True

    @cached_property
    def delay_clocks(self) -> int:
        return self.loop.delay_clocks

    def signal_gain(self, cycles_per_clock: NDArray[np.float64]) -> Any:
        return self.loop.undelayed_gain(cycles_per_clock)

    def operating_point(self, first_uv: NDArray[np.float32], wiring: Wiring) -> tuple[State, Any]:
        u = first_uv.astype(float) * np.float32(1 / self.step_uv)
        half = self.dac.num_elements / 2
        level = np.clip(u, -half, half)
        memory = np.vstack([np.outer(self.loop.rest, level), u, level])
        return {"memory": np.tile(memory, (2, 1)), "alarm_ends": np.zeros((1, len(u)))}, level

    def modulate(self, state: State, ports: Ports) -> None:
        memory = state["memory"] = lanes.padded(state["memory"], np.float64)  # an aligned copy
        _modulate(ports, *self._constants, memory, state["alarm_ends"])

    @cached_property
    def _constants(self) -> tuple[Any, ...]:
        longest_alarm = float(RESET_CLIPS * ALARM_CLOCKS)
        return self.loop.matrix, np.array(self.limits), self.loop.rest, longest_alarm, self.resets


@inlined
def halves(memory: Any, clock: int) -> tuple[int, int]:
    """Return the rows of `memory` at which this clock's and the next one's states, u and v start.

    The two halves of `memory` take turns, which saves a copy.
    """
    size = len(memory) // 2
    return (size, 0) if clock & 1 else (0, size)


@inlined
def weighted(abcd: Any, row: int, memory: Any, now: int, lane: int) -> Any:
    """Return one row of the matrix times the states, u and v."""
    total = full(lane, 0.0, np.float64)
    for column in range(abcd.shape[1]):
        if abcd[row, column]:
            total = fma(load(memory, now + column, lane), abcd[row, column], total)
    return total


@inlined
def nearest_count(y: Any, num_elements: int) -> Any:
    """Return how many elements to turn on. A tie rounds up, as in the Delta-Sigma Toolbox."""
    return floor(clip(y + (num_elements + 1) / 2, 0.0, num_elements))


@kernel
def _modulate(
    ports: Any,
    abcd: Any,
    limits: Any,
    rest: Any,
    longest_alarm: float,
    resets: bool,
    memory: Any,
    alarm_ends: Any,
) -> None:
    factor, num_elements = ports.clocks_per_sample, len(ports.summed_errors) - 1
    order, half = len(limits), num_elements / 2
    for lane in range(0, memory.shape[1], NUM_LANES):
        selection, clock = start_selection(ports, lane), ports.first_clock
        summed_errors = first_rows(ports.summed_errors, lane)
        for row in range(len(ports.inputs)):
            after = cast(load(ports.inputs, row, lane), np.float64) * ports.steps_per_uv
            slope = (load(memory, halves(memory, clock)[1] + order, lane) - after) * (1 / factor)
            for clocks_left in range(factor - 1, -1, -1):
                now, then = halves(memory, clock)
                store(memory, now + order, lane, fma(slope, clocks_left, after))
                y = weighted(abcd, order, memory, now, lane)
                count = cast(nearest_count(y, num_elements), np.int32)
                end = run_end(selection[0], count, num_elements)
                if num_elements > FEW_ELEMENTS:
                    reached = gather(ports.summed_errors, end, lane)
                else:
                    reached = pick(summed_errors, end) if num_elements > 1 else summed_errors[0]
                level = cast(count, np.float32) - half
                v = cast(level, np.float64) + cast(reached - selection[1], np.float64)
                selection = next_selection(ports, selection, end, reached, clock, lane)
                store(memory, now + order + 1, lane, v)
                keep_decision(ports, level, clock, lane)
                clock += 1

                excess = full(lane, 0.0, np.float64)
                for index in range(order):
                    x = weighted(abcd, index, memory, now, lane)
                    excess = max(excess, abs(x) - limits[index])
                    store(memory, then + index, lane, x)
                if rarely(any_lane(excess > 0.0)):
                    ends = load(alarm_ends, 0, lane)
                    ends = where(excess > 0.0, max(ends, clock) + ALARM_CLOCKS, ends)
                    is_stuck = (ends > clock + longest_alarm) & resets
                    ends = where(is_stuck, clock + ALARM_CLOCKS, min(ends, clock + longest_alarm))
                    store(alarm_ends, 0, lane, ends)
                    u = clip(load(memory, now + order, lane), -half, half)
                    for index in range(order):
                        x = where(is_stuck, u * rest[index], load(memory, then + index, lane))
                        store(memory, then + index, lane, clip(x, -limits[index], limits[index]))
            store(ports.clipped, row, lane, load(alarm_ends, 0, lane) > clock - factor)
            end_sample(ports, row, lane)
        store(ports.pointers, 0, lane, selection[0])
