"""A continuous-time third-order CIFF modulator, solved exactly from one clock edge to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.ciff_filter import RAMP_AREAS, CiffFilter, step_areas
from frontends.blocks.multi_bit import MultiBitLoop, convert, quantize
from frontends.circuit import Piece
from frontends.lanes import NUM_LANES, cast, clip, fma, gather, inlined, kernel, load, store
from frontends.random import noise_keys, uniform_four
from frontends.signals import State, Wiring

# Each integrator clips where its path to the quantizer carries this share of full scale.
_SWINGS = (1.0, 1.0, 1.25)


@dataclass(frozen=True, kw_only=True)
class CiffLoop(MultiBitLoop):
    """Noise, jitter and the gain stage's glitches each leave a charge at the DAC's edge."""

    loop: CiffFilter
    thermal_uv: float = 0.0
    """RMS of the input-referred noise up to half the clock."""
    jitter_clocks: float = 0.0
    comparator_noise_lsb: float = 0.0
    reference_droop: float = 0.0
    """The share by which the DAC falls short at full scale; it grows as the level squared."""
    glitch_loss: float = 0.0
    """The share of a full-scale DAC step that the gain stage loses; it grows as its square."""
    servo_cycles_per_clock: float = 0.0
    """Corner of a digital servo, which integrates the decisions and takes that from the input."""
    servo_limit_uv: float = 0.0

    def droop(self, cycles_per_clock: NDArray[np.float64]) -> Any:
        return self.loop.signal_gain(cycles_per_clock)

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        gain = self.droop(frequencies_hz / rate_hz)
        if not self.servo_cycles_per_clock:
            return gain
        change = np.expm1(2j * np.pi * frequencies_hz / rate_hz)
        return gain * change / (change + gain * 2 * np.pi * self.servo_cycles_per_clock)

    def operating_point(self, first_uv: NDArray[np.float32], wiring: Wiring) -> State:
        servo_uv = np.clip(first_uv, -self.servo_limit_uv, self.servo_limit_uv)
        rest_uv = np.clip(first_uv - servo_uv, -self.full_scale_uv, self.full_scale_uv)
        level, zero = rest_uv / self.step_uv, np.zeros_like(rest_uv)
        memory = [level, level, level, zero, zero, level / self.loop.weights[3]]
        return {
            "memory": np.array(memory, np.float32),
            "servo": np.array([servo_uv / self.step_uv], np.float64),
            "keys": noise_keys(wiring, "modulator"),
            "rest_uv": np.array([rest_uv], np.float32),
        }

    def modulate(self, state: State, piece: Piece, scale: float, levels: Any, clipped: Any) -> None:
        half = self.dac.num_elements / 2
        weights, late = self.loop.weights, step_areas(self.loop.delay)
        impulse = (1.0, late[0], late[1])
        limits = half * np.divide(_SWINGS, weights[1:])
        errors = (
            self.thermal_uv / self.step_uv,
            self.jitter_clocks,
            self.comparator_noise_lsb / math.sqrt(2),  # it is the sum of two draws
            self.reference_droop / half**2,
            self.glitch_loss / half**2,
        )
        _modulate(
            piece.values,
            piece.first,
            (np.float32(1 / self.step_uv), np.float32(scale)),
            np.array([step_areas(0), RAMP_AREAS, late, impulse, limits], np.float32).T.copy(),
            tuple(map(np.float32, weights)),
            tuple(map(np.float32, errors)),
            (2 * math.pi * self.servo_cycles_per_clock, self.servo_limit_uv / self.step_uv),
            self.dac.rule,
            (state["thresholds"], state["summed_errors"], state["keys"]),
            (state["memory"], state["pointer"], state["servo"]),
            levels,
            clipped,
        )


@kernel
def _modulate(
    inputs: Any,
    first: int,
    scales: Any,
    stages: Any,
    weights: Any,
    errors: Any,
    servo_rule: Any,
    dac_rule: Any,
    chip: Any,
    state: Any,
    levels: Any,
    clipped: Any,
) -> None:
    steps_per_uv, scale = scales
    k0, k1, k2, k3 = weights
    thermal, jitter, comparator_noise, droop, glitch_loss = errors
    servo_speed, servo_limit = servo_rule
    thresholds, summed_errors, keys = chip
    memory, pointers, servos = state
    num_elements = len(summed_errors) - 1
    for lane in range(0, inputs.shape[1], NUM_LANES):
        before, old, new = load(memory, 0, lane), load(memory, 1, lane), load(memory, 2, lane)
        x1, x2, x3 = load(memory, 3, lane), load(memory, 4, lane), load(memory, 5, lane)
        pointer, servo = load(pointers, 0, lane), load(servos, 0, lane)
        passed = gather(summed_errors, pointer, lane)
        for row in range(len(inputs)):
            u = load(inputs, row, lane) * steps_per_uv
            if servo_speed:
                u -= cast(servo, np.float32)
            draws = uniform_four(load(keys, 0, lane), load(keys, 1, lane), first + row)

            # The clock that ends now: the input ramped, and the DAC went from `old` to `new`.
            flat, ramp, step = before - old, u - before, old - new
            lateness = fma(step * -glitch_loss, step, draws[0] * jitter)
            charge = fma(step, lateness, draws[1] * thermal)
            drives = (flat, ramp, step, charge)
            x3, over_3 = _integrate(fma(x1, 0.5, x2) + x3, drives, stages, 2)
            x2, over_2 = _integrate(x1 + x2, drives, stages, 1)
            x1, over_1 = _integrate(x1, drives, stages, 0)

            summed = fma(x1, k1, fma(u - new, k0, (draws[2] + draws[3]) * comparator_noise))
            count = quantize(summed + fma(x2, k2, x3 * k3), num_elements, thresholds, lane)
            error, pointer, passed = convert(
                count, pointer, passed, summed_errors, dac_rule, first + row, lane
            )
            level = cast(count, np.float32) - num_elements / 2
            before, old, new = u, new, fma(level * level, level * -droop, level) + error
            if servo_speed:
                servo = fma(cast(level, np.float64), servo_speed, servo)
                servo = clip(servo, -servo_limit, servo_limit)
            store(levels, row, lane, level * scale)
            store(clipped, row, lane, over_1 | over_2 | over_3)
        for index, value in enumerate((before, old, new, x1, x2, x3)):
            store(memory, index, lane, value)
        store(pointers, 0, lane, pointer)
        store(servos, 0, lane, servo)


@inlined
def _integrate(free: Any, drives: Any, stages: Any, stage: int) -> Any:
    """A row of `stages` is the area that each drive adds, and then the integrator's limit."""
    for drive in range(4):
        free = fma(drives[drive], stages[stage, drive], free)
    held = clip(free, -stages[stage, 4], stages[stage, 4])
    return held, held != free
