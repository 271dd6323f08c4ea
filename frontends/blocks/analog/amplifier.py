"""A capacitively coupled amplifier: its high-pass, its rails, and how it comes back from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from frontends.circuit import Block, Piece
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import NUM_LANES, any_lane, cast, clip, fma, load, store, where
from frontends.signals import State

Protection = Literal["none", "blanking", "soft_reset"]

# The output counts as clipped until the gain is back to 90%.
_RECOVERED_SHARE = 0.1
# An overload that has decayed to this share lies far below any converter's step.
_FORGOTTEN_SHARE = 1e-7


@dataclass(frozen=True)
class Amplifier(Block):
    """An AC-coupled amplifier: its high-pass, its rails, and its recovery from an overload.

    The block is referred to the input, so its gain is 1. It has no low-pass.

    An overload leaves two traces. The feedback pseudo-resistor conducts, and the charge that it
    lets in fades only with the high-pass. And a deep overload drives the inner nodes out of their
    range, so that the output sticks to the rail and the gain is lost until they return.

    Parameters
    ----------
    high_pass_hz : float
        The corner of the AC coupling.
    limit_uv : float
        Half the distance between the rails.
    centre_uv : float, default 0
        The level half-way between the rails.
    recovery_s : float, default 0
        The time constant with which the output comes unstuck from a rail.
    discharge_s : float, default 0.01
        The time constant of the pseudo-resistor while an overload turns it on.
    protection : {"none", "blanking", "soft_reset"}, default "none"
        On an overload, `blanking` opens the input and `soft_reset` raises the high-pass corner.
    protection_s : float, default 0.001
        How long the protection lasts. It is counted from each onset, so that a lasting step
        cannot keep the input open for ever.
    reset_corner_hz : float, default 2000
        The high-pass corner during a soft reset.
    servo_limit_uv : float, optional
        The range of a DC servo that takes up the offset in place of a coupling capacitor.

    Examples
    --------
    A step of 8 mV drives an amplifier with rails at ±5 mV into its limit.

    >>> import numpy as np
    >>> from frontends import Piece, Wiring
    >>> from frontends.blocks import Amplifier
    >>> step_uv = np.outer([0, 0, 8000], np.ones(32)).astype(np.float32)
    >>> piece = Piece(step_uv, 30_000, Wiring(30_000, np.arange(32)))
    >>> amplifier = Amplifier(high_pass_hz=1, limit_uv=5000)
    >>> output = amplifier.step(amplifier.start(piece), piece)
    >>> print(output.values[:, 0], output.side["clipped"][:, 0])
    [   0.    0. 5000.] [0 0 1]
    """

    high_pass_hz: float
    limit_uv: float
    centre_uv: float = 0.0
    recovery_s: float = 0.0
    discharge_s: float = 10e-3
    protection: Protection = "none"
    protection_s: float = 1e-3
    reset_corner_hz: float = 2e3
    servo_limit_uv: float = math.inf

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        speed = _speed(self.high_pass_hz, rate_hz)
        change = -np.expm1(-2j * np.pi * frequencies_hz / rate_hz)
        return (1 - speed / 2) * change / (speed + (1 - speed) * change)

    def start(self, piece: Piece) -> State:
        memory = np.zeros((4, piece.values.shape[1]))
        # The coupling capacitor, or the servo, holds the offset.
        offset_uv = (piece.values if piece.rest_uv is None else piece.rest_uv)[0]
        memory[0] = np.clip(offset_uv, -self.servo_limit_uv, self.servo_limit_uv)
        return {"memory": memory}

    def step(self, state: State, piece: Piece) -> Piece:
        rate_hz = piece.rate_hz
        speed = _speed(self.high_pass_hz, rate_hz)
        discharge = -math.expm1(-1 / (self.discharge_s * rate_hz))
        if self.servo_limit_uv < math.inf:
            discharge = -speed  # a servo sees only the clipped output
        result, clipped = piece.blank(), piece.blank(np.uint8)
        _amplify(
            piece.values,
            self.centre_uv,
            self.limit_uv,
            self.servo_limit_uv,
            speed,
            discharge,
            math.exp(-1 / (self.recovery_s * rate_hz)) if self.recovery_s else 0.0,
            0 if self.protection == "none" else max(round(self.protection_s * rate_hz), 1),
            self.protection == "blanking",
            _speed(self.reset_corner_hz, rate_hz),
            state["memory"],
            result,
            clipped,
        )
        return piece.then(result, clipped=clipped)


def _speed(corner_hz: float, rate_hz: float) -> float:
    return -math.expm1(-2 * math.pi * corner_hz / rate_hz)


@kernel
def _amplify(
    values: Any,
    centre_uv: float,
    limit_uv: float,
    servo_limit_uv: float,
    speed: float,
    discharge: float,
    retention: float,
    protected_rows: int,
    blanking: bool,
    reset_speed: float,
    memory: Any,
    result: Any,
    clipped: Any,
) -> None:
    low_uv, high_uv = centre_uv - limit_uv, centre_uv + limit_uv
    for lane in range(0, values.shape[1], NUM_LANES):
        charge, stuck = load(memory, 0, lane), load(memory, 1, lane)  # stuck: ±1 is on a rail
        timer, was_beyond = load(memory, 2, lane), load(memory, 3, lane) != 0.0
        unsettled = True
        for row in range(len(values)):
            if servo_limit_uv < math.inf:
                charge = clip(charge, -servo_limit_uv, servo_limit_uv)
            across = cast(load(values, row, lane), np.float64) - charge
            wanted = across * (1 - speed / 2)
            beyond = (wanted < low_uv) | (wanted > high_uv)
            if not (unsettled or any_lane(beyond)):
                # This is a shortcut for the lines below, while no lane is overloaded or recovering.
                charge = fma(across, speed, charge)
                store(result, row, lane, wanted)
                store(clipped, row, lane, 0)
                continue

            timer = where(beyond & ~was_beyond, protected_rows, max(timer - 1.0, 0.0))
            protected, was_beyond = timer > 0.0, beyond
            wanted = where(protected, across * (0.0 if blanking else 1 - reset_speed / 2), wanted)
            limited = clip(wanted, low_uv, high_uv)
            protected_charge = fma(across, 0.0 if blanking else reset_speed, charge)
            charge = where(protected, protected_charge, fma(across, speed, charge))
            charge += discharge * (wanted - limited)

            # The output starts to stick at 1.5 times the range, and sticks fully from twice it.
            depth = clip((wanted - limited) * (2 / limit_uv), -2.0, 2.0)
            stuck = clip(stuck * retention, max(depth, 0.0) - 1.0, min(depth, 0.0) + 1.0)
            stuck = where(protected | (abs(stuck) < _FORGOTTEN_SHARE), 0.0, stuck)
            output = limited + abs(stuck) * (centre_uv - limited) + stuck * limit_uv
            store(result, row, lane, output)
            store(clipped, row, lane, beyond | protected | (abs(stuck) > _RECOVERED_SHARE))
            unsettled = any_lane(beyond | protected | (stuck != 0.0))
        store(memory, 0, lane, charge)
        store(memory, 1, lane, stuck)
        store(memory, 2, lane, timer)
        store(memory, 3, lane, was_beyond)
