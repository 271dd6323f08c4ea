"""A filter and a noise of any shape, run from a `Fit`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.analog.bandwidth import step_taps
from frontends.blocks.analog.filter_fit import Fit
from frontends.blocks.analog.noise import Noise
from frontends.blocks.draws import correlated, mismatch
from frontends.circuit import Block, Piece
from frontends.kernels import lanes
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import NUM_LANES, cast, fma, load, store
from frontends.signals import State

_DENORMAL_GUARD = 1e-25  # keeps a silent channel's poles out of the slow, subnormal numbers


@dataclass(frozen=True)
class FittedFilter(Block):
    """It waits for the inputs that its taps look ahead to, and so adds no delay of its own."""

    fit: Fit

    def response(self, frequencies_hz: NDArray[np.float64], rate_hz: float) -> Any:
        return self.fit.gain(frequencies_hz / rate_hz)

    def start(self, piece: Piece) -> State:
        fit, first_uv = self.fit, piece.values[:1]
        taps = np.append(fit.taps[::-1], np.zeros(max(fit.first_lag, 0)))
        levels = np.zeros((2 * len(fit.speeds), first_uv.shape[1]))
        levels[::2] = first_uv
        return {
            "taps": lanes.padded(np.tile(taps[:, np.newaxis], first_uv.shape[1])),
            "past": np.repeat(first_uv, fit.last_lag, axis=0),
            "poles": np.column_stack([fit.speeds, fit.weights]).view(np.float64),
            "levels": levels,
        }

    def step(self, state: State, piece: Piece) -> Piece:
        oldest_uv = np.concatenate([state["past"], piece.values])
        result = step_taps(state, piece)
        _add_tails(oldest_uv, state["poles"], state["levels"], result.values)
        return result


@dataclass(frozen=True)
class FittedNoise(Block):
    """Adds white noise of variance 1 µV² after a causal filter."""

    fit: Fit

    def start(self, piece: Piece) -> State:
        state = FittedFilter(self.fit).start(piece)
        # Slow poles would take minutes to fill, so they start from their stationary distribution.
        count = len(state["levels"])
        purpose = f"fitted noise {piece.wiring.segment}"
        draws = mismatch(piece.wiring, purpose, count + len(state["past"]))
        state["levels"] = correlated(self._covariance(), draws[:count])
        state["past"] = draws[count:].astype(np.float32)
        white = _white(piece).start(piece)
        return state | {f"white:{name}": array for name, array in white.items()}

    def step(self, state: State, piece: Piece) -> Piece:
        own = {key[6:]: array for key, array in state.items() if key.startswith("white:")}
        silence = replace(piece, values=np.zeros_like(piece.values), side={})
        noise = FittedFilter(self.fit).step(state, _white(piece).step(own, silence))
        return piece.then(piece.values + noise.values)

    def _covariance(self) -> NDArray[np.float64]:
        """Of the real and imaginary part of each pole's level, in turn."""
        speeds = self.fit.speeds
        plain, crossed = (
            np.outer(speeds, others) / (np.add.outer(speeds, others) - np.outer(speeds, others))
            for others in (speeds, speeds.conj())
        )
        covariance = np.empty((2 * len(speeds),) * 2)
        covariance[::2, ::2], covariance[1::2, 1::2] = (
            (crossed + plain).real,
            (crossed - plain).real,
        )
        covariance[::2, 1::2], covariance[1::2, ::2] = (
            (plain - crossed).imag,
            (plain + crossed).imag,
        )
        return covariance / 2


def _white(piece: Piece) -> Noise:
    return Noise(2 / piece.rate_hz, purpose="fitted noise")


@kernel
def _add_tails(inputs: Any, poles: Any, levels: Any, result: Any) -> None:
    # float64: a 0.1 Hz pole moves by less than a float32 step each sample.
    for lane in range(0, result.shape[1], NUM_LANES):
        for pole in range(len(poles)):
            speed, turn, weight, cross = poles[pole]
            real, imaginary = load(levels, 2 * pole, lane), load(levels, 2 * pole + 1, lane)
            for row in range(len(result)):
                total = fma(real, weight, cast(load(result, row, lane), np.float64))
                gap = cast(load(inputs, row, lane), np.float64) + _DENORMAL_GUARD - real
                real = fma(gap, speed, real)
                if turn:
                    total = fma(imaginary, -cross, total)
                    real = fma(imaginary, turn, real)
                    imaginary = fma(gap, turn, fma(imaginary, -speed, imaginary))
                store(result, row, lane, total)
            store(levels, 2 * pole, lane, real)
            store(levels, 2 * pole + 1, lane, imaginary)
