"""One transconductor with capacitive feedback, solved in time through any overload.

                    ┌── pseudo-resistor ──┐
                    ├──────── Cf ─────────┤
    input ── Cin ───┴── transconductor ───┴──┬── output, between two clamps
                                          load C

Referred to the input, with A = Cin / Cf, y the output, and u the input less the charge let in:

    dy/dt = S tanh(ω_low_pass (u - y) / S), within the rails
    du/dt = d(input)/dt - ω_high_pass (V0 / A) sinh(V / V0),  where V = A y + (u - y) A / (A + 1)

So it has its gain back as soon as the input returns, and fails by the charge that it keeps.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.analog.amplifier import Amplifier
from frontends.blocks.analog.filters import low_pass_gain
from frontends.circuit import Block, Piece
from frontends.kernels.jit import inlined, kernel
from frontends.kernels.lanes import NUM_LANES, any_lane, cast, clip, fma, load, store, where
from frontends.signals import State

_FINE_STEP_S = 0.2e-6
"""The time step during an overload, about a hundredth of the amplifier's time constant."""
_CALM_SHARE = 0.4
"""Up to this share of the way to the rails, one time step per sample is enough."""
_CONDUCTING_SHARE = 0.1
"""A sample counts as clipped once the high-pass corner has risen by this share of the low-pass."""
_LARGEST_EXPONENT = 40.0


class _Steps(NamedTuple):
    """The circuit's constants for each of the `number` time steps between two samples."""

    number: int
    speed: float
    lead: float
    """The point within a time step at which a ramp has the value that the low-pass sees."""
    slew_uv: float
    knee_uv: float
    input_share: float
    leak: float
    reset_leak: float
    low_uv: float
    high_uv: float
    protected_rows: float
    blanking: bool


@dataclass(frozen=True)
class AmplifierCircuit(Block):
    """The circuit above, referred to the input. The input is a straight line between samples."""

    stage: Amplifier
    """The amplifier that supplies the high-pass, rails and protection, but not the recovery."""
    gain: float
    low_pass_hz: float
    slew_v_per_s: float
    """The slew rate at the output."""
    knee_v: float
    """The V0 of the pseudo-resistor, whose current is V0 / R × sinh(V / V0)."""

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        decay = 2 * math.pi * self.low_pass_hz / rate_hz
        kept, mean = math.exp(-decay), -math.expm1(-decay) / decay
        delay = np.exp(-2j * np.pi * frequencies_hz / rate_hz)
        low_pass = (1 - mean + (mean - kept) * delay) / (1 - kept * delay)
        # The pseudo-resistor feeds back the output, after the low-pass.
        corner = low_pass_gain(frequencies_hz, self.stage.high_pass_hz)
        fed_back = low_pass + (1 - low_pass) / (self.gain + 1)
        return low_pass * (1 - corner) / (1 - corner + corner * fed_back)

    def start(self, piece: Piece) -> State:
        memory = np.zeros((5, piece.values.shape[1]))
        memory[0] = (piece.values if piece.rest_uv is None else piece.rest_uv)[0]
        return {"memory": memory}

    def step(self, state: State, piece: Piece) -> Piece:
        result, clipped = piece.blank(), piece.blank(np.uint8)
        fine = self._steps(piece.rate_hz, math.ceil(1 / (_FINE_STEP_S * piece.rate_hz)))
        _solve(piece.values, self._steps(piece.rate_hz, 1), fine, state["memory"], result, clipped)
        return piece.then(result, clipped=clipped)

    def _steps(self, rate_hz: float, number: int) -> _Steps:
        stage, step_s = self.stage, 1 / (number * rate_hz)
        decay = 2 * math.pi * self.low_pass_hz * step_s
        speed = -math.expm1(-decay)
        return _Steps(
            number,
            speed,
            lead=1 / speed - 1 / decay,
            slew_uv=1e6 * self.slew_v_per_s / self.gain * step_s,
            knee_uv=1e6 * self.knee_v / self.gain,
            input_share=1 / (self.gain + 1),
            leak=2 * math.pi * stage.high_pass_hz * step_s,
            reset_leak=2 * math.pi * (stage.reset_corner_hz - stage.high_pass_hz) * step_s,
            low_uv=stage.centre_uv - stage.limit_uv,
            high_uv=stage.centre_uv + stage.limit_uv,
            protected_rows=(stage.protection != "none") * stage.protection_s * rate_hz,
            blanking=stage.protection == "blanking",
        )


@inlined
def _exp(exponent: Any) -> Any:
    """Return exp(x) as the series of x / 256, squared 8 times: all machines get the same bits."""
    x = clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT) * (1 / 256)
    value = fma(fma(fma(fma(x, 1 / 24, 1 / 6), x, 1 / 2), x, 1.0), x, 1.0)
    for _ in range(8):
        value *= value
    return value


@inlined
def _advance(steps: Any, change: Any, memory: Any) -> Any:
    """Advance by one sample. Return the new memory, and whether the output counts as clipped."""
    u, y, timer, drained = memory
    low_uv, high_uv, knee_uv = steps.low_uv, steps.high_uv, steps.knee_uv
    rise, charge = change * (1 / steps.number), drained * (1 / steps.number)
    was_beyond, was_held = (u < low_uv) | (u > high_uv), timer > 0.0
    for _ in range(steps.number):
        seen = fma(rise - charge, steps.lead, u)  # uses the previous time step's charge
        u += rise
        beyond = (u < low_uv) | (u > high_uv)
        timer = where(beyond & ~was_beyond, steps.protected_rows, timer - 1 / steps.number)
        protected, was_beyond = timer > 0.0, beyond
        is_open = protected & steps.blanking

        growth = _exp((where(is_open, 0.0, seen) - y) * (2 * steps.speed / steps.slew_uv))
        push = 1.0 - 2.0 / (growth + 1.0)  # tanh
        free = fma(push, steps.slew_uv, y)
        y = clip(free, low_uv, high_uv)

        # The pseudo-resistor's equation is stiff, so allow for the voltage that it removes.
        across = where(is_open, 0.0, fma(u - y, steps.input_share, y))
        up = _exp(across * (1 / knee_uv))
        down = 1.0 / up
        follows = where(free == y, steps.speed * (1.0 - push * push), 0.0)
        stiffness = (follows + steps.input_share) * (steps.leak / 2) * (up + down)
        charge = (up - down) * (steps.leak * knee_uv / 2) / (1.0 + stiffness)
        most_uv = abs(u - y) + knee_uv / steps.speed  # more would pull the output off a rail
        charge = clip(charge, -most_uv, most_uv)
        charge += where(protected, across * steps.reset_leak, 0.0)
        u -= charge
        conducts = (up + down - 2.0) * (steps.leak / 2) > _CONDUCTING_SHARE * steps.speed
        was_held |= protected | conducts | (free != y)
    return (u, y, max(timer, 0.0), charge * steps.number), was_held


@kernel
def _solve(values: Any, coarse: Any, fine: Any, memory: Any, result: Any, clipped: Any) -> None:
    low_uv, high_uv = _CALM_SHARE * fine.low_uv, _CALM_SHARE * fine.high_uv
    for lane in range(0, values.shape[1], NUM_LANES):
        before, u, y = load(memory, 0, lane), load(memory, 1, lane), load(memory, 2, lane)
        timer, drained = load(memory, 3, lane), load(memory, 4, lane)
        for row in range(len(values)):
            after = cast(load(values, row, lane), np.float64)
            change, start = after - before, (u, y, timer, drained)
            least, greatest = min(min(u, y), u + change), max(max(u, y), u + change)
            is_rough = (least < low_uv) | (greatest > high_uv) | (timer > 0.0)
            is_rough |= abs(drained) > _CALM_SHARE * fine.knee_uv
            (u, y, timer, drained), was_held = _advance(coarse, change, start)
            if any_lane(is_rough):
                # Only the rough lanes take the fine result, so that none depends on its neighbours.
                end, was_held = _advance(fine, change, start)
                u, y = where(is_rough, end[0], u), where(is_rough, end[1], y)
                timer, drained = where(is_rough, end[2], timer), where(is_rough, end[3], drained)
            before = after
            store(result, row, lane, y)
            store(clipped, row, lane, was_held & is_rough)
        for index, value in enumerate((before, u, y, timer, drained)):
            store(memory, index, lane, value)
