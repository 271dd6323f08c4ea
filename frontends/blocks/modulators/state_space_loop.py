"""A discrete-time modulator with any loop filter, whose integrators clip and can be reset.

Signals are counted in steps of the DAC. The loop runs in float64: at order 5, float32's rounding
in the first integrator would lie above the shaped noise.

No linear model says when a quantizer overloads. So `run_trial` simulates 32 amplitudes, to find up
to which input a loop is stable, and how far its states swing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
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
MODEST_INPUT = 0.25
"""The share of full scale that every loop must take."""

_TRIAL_CLOCKS = 2**16
_RUNAWAY = 10.0  # a loop is unstable once its quantizer's input passes this many full scales
_MAX_BAND_ERROR = 0.5  # the decimator's parabola cannot undo a larger error of the response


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
def _halves(memory: Any, clock: int) -> tuple[int, int]:
    """Return the rows of `memory` at which this clock's and the next one's states, u and v start.

    The two halves of `memory` take turns, which saves a copy.
    """
    size = len(memory) // 2
    return (size, 0) if clock & 1 else (0, size)


@inlined
def _weighted(abcd: Any, row: int, memory: Any, now: int, lane: int) -> Any:
    """Return one row of the matrix times the states, u and v."""
    total = full(lane, 0.0, np.float64)
    for column in range(abcd.shape[1]):
        if abcd[row, column]:
            total = fma(load(memory, now + column, lane), abcd[row, column], total)
    return total


@inlined
def _nearest_count(y: Any, num_elements: int) -> Any:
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
            slope = (load(memory, _halves(memory, clock)[1] + order, lane) - after) * (1 / factor)
            for clocks_left in range(factor - 1, -1, -1):
                now, then = _halves(memory, clock)
                store(memory, now + order, lane, fma(slope, clocks_left, after))
                y = _weighted(abcd, order, memory, now, lane)
                count = cast(_nearest_count(y, num_elements), np.int32)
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
                    x = _weighted(abcd, index, memory, now, lane)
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


@dataclass(frozen=True, eq=False)
class Trial:
    """The result of a trial run."""

    loop: LoopFilter
    """The loop, scaled to a gain of 1 at DC. A 1-bit quantizer has the gain that was measured."""
    swings: NDArray[np.float64]
    """Each state's peak in DAC steps. Row k is for inputs up to (k + 1) / 32 of full scale, and the
    rows end before the first unstable input."""

    def largest_input(self, limits: tuple[float, ...]) -> float:
        """Return the largest stable share of full scale that keeps the states in `limits`."""
        return int((self.swings <= limits).all(axis=1).sum()) / NUM_LANES


@lru_cache(maxsize=256)
def run_trial(loop: LoopFilter, levels: int, band: float) -> Trial:
    """Run the trial. Raise ValueError unless the loop converts up to `band` cycles per clock."""
    _check_linear_model(loop, band)
    loop = loop.with_unit_gain()
    swings, gains = _simulate(loop, levels, band)
    if (share := len(swings) / NUM_LANES) < MODEST_INPUT:
        peak = np.abs(loop.noise_gain(np.linspace(0, 0.5, 257))).max()
        raise ValueError(
            f"The loop is unstable: with {levels} levels it ran away in a short simulation, at "
            f"{share + 1 / NUM_LANES:.0%} of full scale. Lower its out-of-band gain, which is "
            f"{peak:.3g} (2 levels take about 1.5), or give it more levels."
        )
    if levels == 2:
        measured = replace(
            loop, quantizer_gain=loop.quantizer_gain * round(float(np.median(gains)), 2)
        )
        loop = measured if measured.pole_radius < 1 else loop
    _check_signal_gain(loop, band)
    return Trial(loop, swings)


def _check_linear_model(loop: LoopFilter, band: float) -> None:
    if (radius := loop.pole_radius) > 1 - 1e-9:
        raise ValueError(
            f"The loop is unstable: its noise transfer function has a pole at |z| = {radius:.4g}, "
            "and all must lie inside the unit circle. Check the signs and digits of "
            "ntf_denominator, or in abcd the sign of the DAC's column, which is usually negative."
        )
    if loop.noise_share(band) > 0.999 * 2 * band:
        raise ValueError(
            "The loop does not lower the quantization noise below band_hz. Give a high-pass noise "
            "transfer function, with its zeros near z = 1, or raise clock_hz."
        )
    if abs(loop.dc_gain) < 1e-6:
        raise ValueError(
            "The loop passes no signal at DC. Check the input's column of abcd, the last but one."
        )


def _check_signal_gain(loop: LoopFilter, band: float) -> None:
    cycles = np.linspace(0, band, 17)
    if (error := np.abs(loop.undelayed_gain(cycles) - 1).max()) > _MAX_BAND_ERROR:
        raise ValueError(
            f"The loop's signal transfer function is {error:.0%} off a plain delay within the "
            "band, more than the decimator can undo. Lower band_hz or raise clock_hz."
        )


def _simulate(loop: LoopFilter, levels: int, band: float) -> tuple[NDArray[np.float64], Any]:
    """Return the swings, and the quantizer's measured gains divided by the linear model's."""
    # The input is half a slow sine, which stands for DC, and then a sweep across the band.
    time = np.linspace(0, 1, _TRIAL_CLOCKS // 2)
    cycles = np.append(time / 2, 0.5 + band * len(time) * time**2 / 2)
    wave = np.round(np.sin(2 * np.pi * cycles), 6)  # the same on every processor
    half, order = (levels - 1) / 2, loop.order
    amplitudes = half * np.arange(1, NUM_LANES + 1)[np.newaxis] / NUM_LANES
    memory, peaks, sums = (
        lanes.padded(np.zeros((rows, NUM_LANES)), np.float64)
        for rows in (2 * (order + 2), order + 1, 2)
    )
    _run(loop.matrix, levels - 1, wave, amplitudes, memory, peaks, sums)
    is_stable = np.logical_and.accumulate(peaks[order] < _RUNAWAY * half / loop.quantizer_gain)
    of_v, of_y = sums[:, is_stable]
    return np.maximum.accumulate(peaks[:order].T[is_stable]), of_v / of_y / loop.quantizer_gain


@kernel
def _run(
    abcd: Any, num_elements: int, wave: Any, amplitudes: Any, memory: Any, peaks: Any, sums: Any
) -> None:
    order = len(abcd) - 1
    for clock, value in enumerate(wave):
        now, then = _halves(memory, clock)
        store(memory, now + order, 0, load(amplitudes, 0, 0) * value)
        y = _weighted(abcd, order, memory, now, 0)
        v = _nearest_count(y, num_elements) - num_elements / 2
        store(memory, now + order + 1, 0, v)
        store(peaks, order, 0, max(abs(y), load(peaks, order, 0)))
        store(sums, 0, 0, load(sums, 0, 0) + v * value)
        store(sums, 1, 0, load(sums, 1, 0) + y * value)
        for index in range(order):
            x = _weighted(abcd, index, memory, now, 0)
            store(memory, then + index, 0, x)
            store(peaks, index, 0, max(abs(x), load(peaks, index, 0)))
