"""A continuous-time third-order CIFF modulator, solved exactly from one clock edge to the next.

With time in clocks, e = u - dac and x1' = e, x2' = x1, x3' = x2. The quantizer samples k0 e + k1 x1
+ k2 x2 + k3 x3, and the NRZ DAC takes each decision `delay` clocks later.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from frontends.blocks.draws import noise_keys
from frontends.blocks.modulators.multi_bit_loop import (
    SAFE_SHARE,
    MultiBitLoop,
    Ports,
    end_sample,
    flag_overload,
    keep_decision,
)
from frontends.blocks.modulators.unit_dac import nearest, next_selection, run_end, start_selection
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import (
    NUM_LANES,
    any_lane,
    cast,
    clip,
    fma,
    gather,
    load,
    rarely,
    store,
    view,
)
from frontends.kernels.random import UNIFORM_RMS, uniform_four
from frontends.signals import State, Wiring

SWING = 1.25
"""Each integrator clips where its path to the quantizer carries this share of full scale."""
MAX_GLITCH_LOSS = 0.05
"""The most of a DAC step that a glitch loses. With no limit, an overload would never end."""


@dataclass(frozen=True)
class CiffFilter:
    """The coefficients of the loop filter."""

    weights: tuple[float, float, float, float]
    """The weights k0 to k3. The direct path k0 compensates the loop delay."""
    delay: float
    denominator: tuple[float, ...]
    """The denominator of the NTF (1 - q)³ / Σ denominator[n] qⁿ, where q delays by one clock."""

    def signal_gain(self, cycles_per_clock: NDArray[np.float64]) -> Any:
        """Return the gain to the decisions, from an input that is held during each clock."""
        q = np.exp(-2j * np.pi * cycles_per_clock)
        paths = _paths(q, 1, step_areas(0))
        through = sum(weight * path for weight, path in zip(self.weights, paths, strict=True))
        return through / Polynomial(self.denominator)(q)


def step_areas(start: float) -> tuple[float, float, float]:
    """Return what e = 1 adds to x1, x2 and x3, from `start` until the end of the clock."""
    return 1 - start, (1 - start) ** 2 / 2, (1 - start) ** 3 / 6


@lru_cache(maxsize=64)
def synthesize(out_of_band_gain: float, delay: float) -> CiffFilter:
    """Return the filter whose NTF is a Butterworth high-pass with this out-of-band gain."""
    # By the bilinear transform, with w = tan(corner / 2), that gain is 1 + 2w + 2w² + w³.
    w = np.roots([1, 2, 2, 1 - out_of_band_gain]).real.max()
    q = Polynomial([0, 1])
    zero, top = 1 - q, w * (1 + q)
    denominator = (zero**3 + 2 * zero**2 * top + 2 * zero * top**2 + top**3) / out_of_band_gain

    # A decision drives the end of the next clock and the start of the one after.
    areas = zip(step_areas(0), step_areas(delay), strict=True)
    drives = [q * late + q**2 * (whole - late) for whole, late in areas]
    *paths, wanted = (
        np.pad(each.coef, (0, 5))[1:5] for each in (*_paths(q, q, drives), denominator - zero**3)
    )
    k0, k1, k2, k3 = np.linalg.solve(np.transpose(paths), wanted).tolist()
    return CiffFilter((k0, k1, k2, k3), delay, tuple(denominator.coef.tolist()))


def _paths(q: Any, sampled: Any, drives: Any) -> list[Any]:
    """Return (1 - q)³ times e, x1, x2 and x3. `sampled` is e, and `drives` its step areas."""
    zero = 1 - q
    x1 = drives[0]
    x2 = drives[1] * zero + q * x1
    x3 = drives[2] * zero**2 + q * x2 + q * x1 * zero / 2
    return [sampled * zero**3, x1 * zero**2, x2 * zero, x3]


@dataclass(frozen=True, kw_only=True)
class CiffLoop(MultiBitLoop):
    """The modulator. Noise, jitter and glitches each leave a charge on the first integrator.

    The kernel's x1, x2 and x3 are those of `CiffFilter` times their weights.
    """

    sinc_order = 4

    loop: CiffFilter
    thermal_uv: float = 0.0
    """The RMS of the input-referred noise, up to half the clock."""
    jitter_clocks: float = 0.0
    comparator_noise_lsb: float = 0.0
    reference_droop: float = 0.0
    """The share by which the DAC falls short at full scale; it grows as the level squared."""
    glitch_loss: float = 0.0
    """The share of a full-scale DAC step that the gain stage loses; it grows as its square."""
    servo_cycles_per_clock: float = 0.0
    """The corner of a digital servo, which subtracts the integrated output from the input."""
    servo_limit_uv: float = 0.0

    def signal_gain(self, cycles_per_clock: NDArray[np.float64]) -> Any:
        return self.loop.signal_gain(cycles_per_clock)

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        gain = self.droop(frequencies_hz, rate_hz)
        if not self.servo_cycles_per_clock:
            return gain
        radians = 2j * np.pi * frequencies_hz / rate_hz
        fed_back = self._servo_speed * gain * np.exp(-self.lag_samples * radians)
        return gain * np.expm1(radians) / (np.expm1(radians) + fed_back)

    def operating_point(self, first_uv: NDArray[np.float32], wiring: Wiring) -> tuple[State, Any]:
        u = first_uv * np.float32(1 / self.step_uv)
        servo_limit, half = self.servo_limit_uv / self.step_uv, self.dac.num_elements / 2
        servo = np.clip(u, -servo_limit, servo_limit)
        level, zero = np.clip(u - servo, -half, half), np.zeros_like(u)
        state: State = {
            "memory": np.array([u - servo, level, level, zero, zero, level], np.float32),
            "servo": np.array([servo], np.float64),
            "keys": noise_keys(wiring, "modulator"),
        }
        return state, level

    def modulate(self, state: State, ports: Ports) -> None:
        servo_rule = (self._servo_speed / self.step_uv, self.servo_limit_uv / self.step_uv)
        loss = self.loop.weights[1] * self.glitch_loss / (self.dac.num_elements / 2) ** 2
        # With None, numba compiles a kernel without the glitch test, which slows every clock.
        glitch_loss = np.float32(loss) if loss else None
        arrays = state["keys"], state["memory"], state["servo"]
        _modulate(ports, *self._constants, glitch_loss, servo_rule, *arrays)

    @property
    def _servo_speed(self) -> float:
        return 2 * math.pi * self.servo_cycles_per_clock * self.clocks_per_sample

    @cached_property
    def _constants(self) -> list[tuple[np.float32, ...]]:
        half = self.dac.num_elements / 2
        k0, k1, k2, k3 = self.loop.weights
        groups = (
            np.multiply((k1, k2, k3), step_areas(0)),
            np.multiply((k1, k2, k3), step_areas(self.loop.delay)),
            (k0, k2 / k1, k3 / k1 / 2, k3 / k2, SWING * half),
            (
                k1 * self.thermal_uv / self.step_uv / UNIFORM_RMS,
                k1 * self.jitter_clocks / UNIFORM_RMS,
                self.comparator_noise_lsb / (math.sqrt(2) * UNIFORM_RMS),  # a sum of two draws
                self.reference_droop / half**2,
            ),
        )
        return [tuple(map(np.float32, group)) for group in groups]


@kernel
def _modulate(
    ports: Any,
    whole: Any,
    late: Any,
    links: Any,
    errors: Any,
    glitch_loss: Any,
    servo_rule: Any,
    keys: Any,
    memory: Any,
    servos: Any,
) -> None:
    direct, x1_to_x2, x1_to_x3, x2_to_x3, swing = links
    thermal, jitter, comparator_noise, droop = errors
    servo_speed, servo_limit = servo_rule
    factor, num_elements = ports.clocks_per_sample, len(ports.summed_errors) - 1
    for lane in range(0, memory.shape[1], NUM_LANES):
        before, old, new = load(memory, 0, lane), load(memory, 1, lane), load(memory, 2, lane)
        x1, x2, x3 = load(memory, 3, lane), load(memory, 4, lane), load(memory, 5, lane)
        selection, clock = start_selection(ports, lane), ports.first_clock
        for row in range(len(ports.inputs)):
            after = load(ports.inputs, row, lane) * ports.steps_per_uv
            if servo_speed:
                after -= cast(load(servos, 0, lane), np.float32)
            slope = (before - after) * (1 / factor)
            store(ports.clipped, row, lane, 0)
            for clocks_left in range(factor - 1, -1, -1):
                u = fma(slope, clocks_left, after)
                draws = uniform_four(load(keys, 0, lane), clock)

                # In the clock that ends now, the DAC went from `old` to `new`.
                error, step = u - old, old - new
                share = fma(draws[1], jitter, late[0])
                if glitch_loss is not None:
                    share -= min(step * step * glitch_loss, MAX_GLITCH_LOSS)
                x3 = fma(x2, x2_to_x3, fma(x1, x1_to_x3, fma(error, whole[2], x3)))
                x3 = fma(step, late[2], x3)
                x2 = fma(step, late[1], fma(x1, x1_to_x2, fma(error, whole[1], x2)))
                x1 = fma(step, share, fma(error, whole[0], fma(draws[0], thermal, x1)))
                # No state is beyond the swing while their squares together are within it.
                margin = fma(x1, -x1, fma(x2, -x2, fma(x3, -x3, SAFE_SHARE * swing * swing)))
                if rarely(any_lane(view(margin, np.int32) < 0)):
                    flag_overload(ports, max(abs(x1), max(abs(x2), abs(x3))) > swing, row, lane)
                    x1, x2 = clip(x1, -swing, swing), clip(x2, -swing, swing)
                    x3 = clip(x3, -swing, swing)

                summed = fma(u - new, direct, (draws[2] + draws[3]) * comparator_noise)
                count = nearest(summed + (x2 + x3) + x1, num_elements)
                end = run_end(selection[0], count, num_elements)
                level = cast(count, np.float32) - num_elements / 2
                keep_decision(ports, level, clock, lane)
                reached = gather(ports.summed_errors, end, lane)
                old, new = new, fma(level * level, level * -droop, level) + (reached - selection[1])
                selection = next_selection(ports, selection, end, reached, clock, lane)
                clock += 1
            average_uv = end_sample(ports, row, lane)
            if servo_speed:
                servo = fma(cast(average_uv, np.float64), servo_speed, load(servos, 0, lane))
                store(servos, 0, lane, clip(servo, -servo_limit, servo_limit))
            before = after
        for index, value in enumerate((before, old, new, x1, x2, x3)):
            store(memory, index, lane, value)
        store(ports.pointers, 0, lane, selection[0])
