"""What all multi-bit modulators share: the quantizer, the unit-element DAC and its scrambling.

Inside a loop, signals are counted in steps of the DAC, so N elements span -N/2 to N/2.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.quantizer import Quantizer
from frontends.blocks.resampler import decimate
from frontends.blocks.straight_lines import StraightLines
from frontends.circuit import Block, Piece
from frontends.lanes import cast, clip, gather, inlined, load, rint, where
from frontends.random import mismatch
from frontends.signals import OutputFormat, State, Wiring

Selection = Literal["thermometer", "dwa", "pseudo_dwa"]


@dataclass(frozen=True)
class UnitDac:
    """Equal elements, of which a decision turns on so many."""

    num_elements: int
    unit_mismatch: float = 0.0
    """Relative standard deviation of one element."""
    selection: Selection = "dwa"
    """`thermometer` always starts at the first element. Data-weighted averaging goes on from the
    last one used. `pseudo_dwa` also flips the lowest bit of that pointer now and then, which
    breaks its cycles (Hamoui and Martin 2004)."""
    flip_clocks: int = 128

    def summed_errors(self, wiring: Wiring) -> NDArray[np.float32]:
        """Row k is the error of the first k elements together, so that of any run is a difference.

        The mean error is a gain error of about 0.1%, taken to be calibrated out.
        """
        draws = mismatch(wiring, "dac elements", self.num_elements)
        sums = np.cumsum(np.vstack([np.zeros_like(draws[0]), draws]), axis=0)
        sums -= np.linspace(0, 1, len(sums))[:, np.newaxis] * sums[-1]
        return (self.unit_mismatch * sums).astype(np.float32)

    @property
    def rule(self) -> tuple[bool, int]:
        """For `convert`: whether the pointer moves on, and the clocks between flips, if any."""
        return self.selection != "thermometer", self.flip_clocks * (self.selection == "pseudo_dwa")


@dataclass(frozen=True, kw_only=True)
class MultiBitLoop(Block):
    """A modulator that takes one input and gives one decision at every clock."""

    dac: UnitDac
    full_scale_uv: float
    comparator_offset_lsb: float = 0.0
    """Standard deviation, for a flash quantizer with one comparator to each threshold."""
    gives_decisions: bool = False
    """Give the elements that are on less those that are off, not input-referred µV."""

    @property
    def step_uv(self) -> float:
        return 2 * self.full_scale_uv / self.dac.num_elements

    @abstractmethod
    def operating_point(self, first_uv: NDArray[np.float32], wiring: Wiring) -> State:
        """The loop filter's state, and as `rest_uv` the one row that its decisions average to."""

    @abstractmethod
    def modulate(self, state: State, piece: Piece, scale: float, levels: Any, clipped: Any) -> None:
        """Fill `levels` with `scale` × the decisions, and `clipped` where an integrator clips."""

    def undecimated(self) -> Block:
        return replace(self, gives_decisions=True)

    def chain(
        self, analog_hz: float, clock_hz: float, band_hz: float, output: OutputFormat
    ) -> list[Block]:
        """From the rate that `submultiple_hz` gave to codes, flat and without delay in the band."""
        lines = StraightLines(clock_hz)

        def droop(frequencies_hz: NDArray[np.float64]) -> Any:
            return lines.response(frequencies_hz, analog_hz) * self.droop(frequencies_hz / clock_hz)

        decimator = decimate(clock_hz, output.rate_hz, band_hz, droop)
        return [lines, self, *decimator, Quantizer(output.bits, output.lsb_uv)]

    def droop(self, cycles_per_clock: NDArray[np.float64]) -> Any:
        """The signal transfer function, which the decimator undoes."""
        return np.ones_like(cycles_per_clock)

    def start(self, piece: Piece) -> State:
        count = self.dac.num_elements if self.comparator_offset_lsb else 0
        offsets = self.comparator_offset_lsb * mismatch(piece.wiring, "flash comparators", count)
        nominal = np.arange(count)[:, np.newaxis] - (count - 1) / 2
        return self.operating_point(piece.values[0], piece.wiring) | {
            "thresholds": (nominal + offsets).astype(np.float32),
            "summed_errors": self.dac.summed_errors(piece.wiring),
            "pointer": np.zeros((1, piece.values.shape[1]), np.int32),
        }

    def step(self, state: State, piece: Piece) -> Piece:
        levels, clipped = piece.blank(), piece.blank(np.uint8)
        self.modulate(state, piece, 2.0 if self.gives_decisions else self.step_uv, levels, clipped)
        return replace(piece.then(levels, clipped=clipped), rest_uv=state["rest_uv"])


@inlined
def quantize(value: Any, num_elements: int, thresholds: Any, lane: int) -> Any:
    """How many elements to turn on: the comparators that trip, or without any the nearest count."""
    if not len(thresholds):
        return cast(rint(clip(value + num_elements / 2, 0.0, num_elements)), np.int32)
    count = cast(0, np.int32)
    for comparator in range(len(thresholds)):
        count = where(value >= load(thresholds, comparator, lane), count + 1, count)
    return count


@inlined
def convert(
    count: Any, pointer: Any, passed: Any, summed_errors: Any, rule: Any, clock: int, lane: int
) -> Any:
    """The error of `count` elements from `pointer` on, then the next `pointer` and `passed`.

    `passed` is the pointer's row of `summed_errors`; carrying it saves a second look-up.
    """
    rotates, flip_clocks = rule
    num_elements = len(summed_errors) - 1
    end = pointer + count
    end = where(end >= num_elements, end - num_elements, end)
    reached = gather(summed_errors, end, lane)
    error = reached - passed
    if flip_clocks and clock % flip_clocks == flip_clocks - 1:
        pointer = end ^ 1
        passed = gather(summed_errors, pointer, lane)
    elif rotates:
        pointer, passed = end, reached
    return error, pointer, passed
