"""A capacitively coupled amplifier: its high-pass, its rails, and how it comes back from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.filters import low_pass_gain
from frontends.circuit import Block, Piece
from frontends.lanes import NUM_LANES, cast, clip, kernel, load, store, where
from frontends.signals import State

Protection = Literal["none", "blanking", "soft_reset"]

# The output counts as clipped until this little of an overload is left.
_RECOVERED_SHARE = 0.1
# Forgetting the last trace of an overload keeps denormal numbers, which are slow, away.
_FORGOTTEN_SHARE = 1e-9


@dataclass(frozen=True)
class Amplifier(Block):
    """Input-referred, so of gain 1. Follow it with a `FirstOrder` for its bandwidth."""

    high_pass_hz: float
    limit_uv: float
    """The input that drives the output to a rail."""
    recovery_s: float = 0.0
    """Time constant with which the output leaves a rail once the overload is over."""
    discharge_s: float = 10e-3
    """Time constant of the feedback pseudo-resistor while an overload turns it on."""
    protection: Protection = "none"
    """On an overload, `blanking` opens the input and `soft_reset` raises the high-pass corner."""
    protection_s: float = 1e-3
    reset_corner_hz: float = 2e3
    servo_limit_uv: float = math.inf
    """Where a DC servo, not a capacitor, takes up the offset: the most that it can take up."""

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        return 1 - low_pass_gain(frequencies_hz, self.high_pass_hz)

    def start(self, piece: Piece) -> State:
        memory = np.zeros((4, piece.values.shape[1]))
        # The coupling capacitor, or the servo, holds the offset.
        memory[0] = np.clip(piece.values[0], -self.servo_limit_uv, self.servo_limit_uv)
        return {"memory": memory}

    def step(self, state: State, piece: Piece) -> Piece:
        rate_hz = piece.rate_hz
        corner_hz = self.reset_corner_hz if self.protection == "soft_reset" else self.high_pass_hz
        speed = _trapezoid_speed(self.high_pass_hz, rate_hz)
        discharge = -math.expm1(-1 / (self.discharge_s * rate_hz))
        if self.servo_limit_uv < math.inf:
            discharge = -2 * speed  # a servo sees the output, and nothing beyond the rails
        result, clipped = piece.blank(), piece.blank(np.uint8)
        _amplify(
            piece.values,
            self.limit_uv,
            self.servo_limit_uv,
            speed,
            _trapezoid_speed(corner_hz, rate_hz),
            discharge,
            math.exp(-1 / (self.recovery_s * rate_hz)) if self.recovery_s else 0.0,
            0.0 if self.protection == "none" else max(self.protection_s * rate_hz, 1.0),
            self.protection == "blanking",
            state["memory"],
            result,
            clipped,
        )
        return piece.then(result, clipped=clipped)


def _trapezoid_speed(corner_hz: float, rate_hz: float) -> float:
    half_step = math.pi * corner_hz / rate_hz
    return half_step / (1 + half_step)


@kernel
def _amplify(
    values: Any,
    limit_uv: float,
    servo_limit_uv: float,
    speed: float,
    protected_speed: float,
    discharge: float,
    retention: float,
    protected_rows: float,
    blanking: bool,
    memory: Any,
    result: Any,
    clipped: Any,
) -> None:
    for lane in range(0, values.shape[1], NUM_LANES):
        charge, rail = load(memory, 0, lane), load(memory, 1, lane)
        stuck, timer = load(memory, 2, lane), load(memory, 3, lane)
        for row in range(len(values)):
            across = cast(load(values, row, lane), np.float64) - charge
            timer = where(abs(across) > limit_uv, protected_rows, max(timer - 1.0, 0.0))
            protected = timer > 0.0
            half_step = where(protected, across * protected_speed, across * speed)
            wanted = across - half_step
            limited = clip(wanted, -limit_uv, limit_uv)
            charge += 2.0 * half_step + discharge * (wanted - limited)
            if servo_limit_uv < math.inf:
                charge = clip(charge, -servo_limit_uv, servo_limit_uv)

            overloaded = (wanted != limited) & ~protected
            rail = where(overloaded, limited, rail)
            stuck = where(overloaded, 1.0, where(stuck > _FORGOTTEN_SHARE, stuck * retention, 0.0))
            output = limited + stuck * (rail - limited)
            store(result, row, lane, where(protected & blanking, 0.0, output))
            store(clipped, row, lane, protected | (stuck > _RECOVERED_SHARE))
        store(memory, 0, lane, charge)
        store(memory, 1, lane, rail)
        store(memory, 2, lane, stuck)
        store(memory, 3, lane, timer)
