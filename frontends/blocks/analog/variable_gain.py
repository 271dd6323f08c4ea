"""A stage that lowers its gain on a large signal, and the blocks that follow its state."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.analog.filters import low_pass_gain
from frontends.circuit import Block, Piece
from frontends.kernels.jit import inlined, kernel
from frontends.kernels.lanes import NUM_LANES, cast, fma, load, store, where
from frontends.signals import State

Recovery = Literal["none", "periodic", "automatic"]


@dataclass(frozen=True)
class GainControl(Block):
    """The logic that sets `gain_state` (0 is the highest gain), with that state's high-pass.

    The signal stays input-referred; `ByGainState` applies the gain. As in the circuit, the state
    can only rise, or be reset to 0, from where it rises again at once as far as it must.
    """

    thresholds_uv: tuple[float, ...]
    """The input levels at which each state but the last switches to the next."""
    high_passes_hz: tuple[float, ...]
    recovery: Recovery
    recovery_s: float
    """The period of the resets or, if they are automatic, the quiet time before one."""
    first_state: int = 0

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        return 1 - low_pass_gain(frequencies_hz, self.high_passes_hz[self.first_state])

    def start(self, piece: Piece) -> State:
        width = piece.values.shape[1]
        logic = np.zeros((2, width), np.int32)
        logic[0] = self.first_state
        return {"charge": np.zeros((1, width)), "logic": logic}

    def step(self, state: State, piece: Piece) -> Piece:
        result, states = piece.blank(), piece.blank(np.uint8)
        num_rows = max(round(self.recovery_s * piece.rate_hz), 1)
        speeds = 2 * math.pi * np.array(self.high_passes_hz) / piece.rate_hz
        _control(
            piece.values,
            piece.first,
            np.array(self.thresholds_uv, np.float32),
            speeds.astype(np.float32),
            num_rows if self.recovery == "periodic" else 0,
            num_rows if self.recovery == "automatic" else 0,
            state["charge"],
            state["logic"],
            result,
            states,
        )
        return piece.then(result, gain_state=states)


@dataclass(frozen=True)
class ByGainState(Block):
    """A gain that depends on each sample's gain state. Integer codes stay integers."""

    factors: tuple[float, ...]
    first_state: int = 0

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        return self.factors[self.first_state]

    def step(self, state: State, piece: Piece) -> Piece:
        result, whole = piece.blank(), piece.values.dtype.kind == "i"
        _scale(piece.values, piece.side["gain_state"], np.array(self.factors, np.float32), result)
        return piece.then(np.rint(result).astype(piece.values.dtype) if whole else result)


@dataclass(frozen=True)
class SideChain(Block):
    """Blocks without an input whose output is added, such as noise that follows the gain state."""

    chain: tuple[Block, ...]

    def start(self, piece: Piece) -> State:
        silence = replace(piece, values=np.zeros_like(piece.values))
        return {
            f"{index}:{name}": array
            for index, block in enumerate(self.chain)
            for name, array in block.start(silence).items()
        }

    def step(self, state: State, piece: Piece) -> Piece:
        added = replace(piece, values=np.zeros_like(piece.values))
        for index, block in enumerate(self.chain):
            prefix = f"{index}:"
            inner = {
                key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)
            }
            added = block.step(inner, added)
            state.update({prefix + name: array for name, array in inner.items()})
        return piece.then(piece.values + added.values)


@inlined
def _look_up(table: Any, state: Any) -> Any:
    found = cast(table[0], np.float32)
    for index in range(1, len(table)):
        found = where(state == index, table[index], found)
    return found


@kernel
def _control(
    values: Any,
    first: int,
    thresholds_uv: Any,
    speeds: Any,
    period_rows: int,
    hold_rows: int,
    charges: Any,
    logic: Any,
    result: Any,
    states: Any,
) -> None:
    for lane in range(0, values.shape[1], NUM_LANES):
        charge = load(charges, 0, lane)
        state, quiet_rows = load(logic, 0, lane), load(logic, 1, lane)
        for row in range(len(values)):
            across = cast(load(values, row, lane), np.float64) - charge
            # Using the previous row's state keeps the logic out of the filter's serial path.
            charge = fma(across, cast(_look_up(speeds, state), np.float64), charge)
            size, needed = abs(cast(across, np.float32)), cast(0, np.int32)
            for index in range(len(thresholds_uv)):
                needed = where(size > thresholds_uv[index], index + 1, needed)
            if hold_rows:
                quiet_rows = where(needed < state, quiet_rows + 1, 0)
                state = where(quiet_rows >= hold_rows, 0, state)
                quiet_rows = where(quiet_rows >= hold_rows, 0, quiet_rows)
            reset = period_rows > 0 and (first + row) % period_rows == 0
            state = needed if reset else max(state, needed)
            store(result, row, lane, across)
            store(states, row, lane, state)
        store(charges, 0, lane, charge)
        store(logic, 0, lane, state)
        store(logic, 1, lane, quiet_rows)


@kernel
def _scale(values: Any, states: Any, factors: Any, result: Any) -> None:
    for row in range(len(values)):
        for lane in range(0, values.shape[1], NUM_LANES):
            factor = _look_up(factors, load(states, row, lane))
            store(result, row, lane, cast(load(values, row, lane), np.float32) * factor)
