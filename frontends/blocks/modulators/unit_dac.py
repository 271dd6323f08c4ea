"""A multi-bit quantizer, and the DAC of equal elements that feeds its decisions back.

Signals are counted in steps of the DAC, so N elements span -N/2 to N/2.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.draws import mismatch
from frontends.kernels.jit import inlined
from frontends.kernels.lanes import cast, clip, full, gather, load, padded, rarely, view, where
from frontends.signals import Wiring

Selection = Literal["thermometer", "dwa", "pseudo_dwa"]

FEW_ELEMENTS = 8
"""Up to this many elements, selecting among a table's rows is faster than gathering from it."""

_NEVER = 2**62
_WHOLE_FROM = 2.0**23  # a float32 has no fraction from here on
_WHOLE_FROM_BITS = int(np.float32(_WHOLE_FROM).view(np.int32))


@dataclass(frozen=True)
class UnitDac:
    """A DAC of equal elements. Each decision is the number of elements to turn on."""

    num_elements: int
    unit_mismatch: float = 0.0
    """The relative standard deviation of one element."""
    selection: Selection = "dwa"
    """The order in which the elements are used. `thermometer` always starts at the first.
    Data-weighted averaging (`dwa`) starts after the last one used. `pseudo_dwa` also flips the
    lowest bit of that pointer every `flip_clocks`, which breaks its cycles."""
    flip_clocks: int = 128
    comparator_offset_lsb: float = 0.0
    """The standard deviation of the offsets in a flash quantizer, one comparator per element."""

    @property
    def rule(self) -> tuple[bool, int]:
        """A pair: whether the pointer advances, and the clocks between its flips (0 for none)."""
        return self.selection != "thermometer", self.flip_clocks * (self.selection == "pseudo_dwa")

    def summed_errors(self, wiring: Wiring) -> NDArray[np.float32]:
        """Return the summed error of the first k elements in row k, so a run's is a difference.

        The mean error is a gain error of about 0.1%, taken to be calibrated out.
        """
        draws = mismatch(wiring, "dac elements", self.num_elements)
        sums = np.cumsum(np.vstack([np.zeros_like(draws[0]), draws]), axis=0)
        sums -= np.linspace(0, 1, len(sums))[:, np.newaxis] * sums[-1]
        return padded(self.unit_mismatch * sums)

    def thresholds(self, wiring: Wiring) -> NDArray[np.float32]:
        """Return one row of thresholds for each comparator, or no rows if they have no offsets."""
        if not self.comparator_offset_lsb:
            return padded(np.empty((0, len(wiring.channels))))
        count = self.num_elements
        offsets = self.comparator_offset_lsb * mismatch(wiring, "flash comparators", count)
        return padded(np.arange(count)[:, np.newaxis] - (count - 1) / 2 + offsets)


@inlined
def first_rows(table: Any, lane: int) -> Any:
    """Return `FEW_ELEMENTS` rows as a tuple, which needs no addressing. The last row repeats."""
    last = len(table) - 1
    return (
        load(table, 0, lane), load(table, min(1, last), lane),
        load(table, min(2, last), lane), load(table, min(3, last), lane),
        load(table, min(4, last), lane), load(table, min(5, last), lane),
        load(table, min(6, last), lane), load(table, min(7, last), lane),
    )  # fmt: skip


@inlined
def pick(rows: Any, index: Any) -> Any:
    """Return row `index` of each lane, as `gather` does, from the result of `first_rows`."""
    odd, second = (index & 1) != 0, (index & 2) != 0
    low = where(second, where(odd, rows[3], rows[2]), where(odd, rows[1], rows[0]))
    high = where(second, where(odd, rows[7], rows[6]), where(odd, rows[5], rows[4]))
    return where((index & 4) != 0, high, low)


@inlined
def nearest(value: Any, num_elements: int) -> Any:
    """Return how many elements a quantizer without offsets turns on."""
    # A bound of 0 would take two instructions. The sum rounds to a whole number in its low bits.
    rounded = clip(value + num_elements / 2, 0.25, num_elements) + _WHOLE_FROM
    return view(rounded, np.int32) - _WHOLE_FROM_BITS


@inlined
def flash(value: Any, thresholds: Any, lane: int) -> Any:
    """Return how many comparators trip."""
    count = full(lane, len(thresholds), np.int32)
    for threshold in thresholds:
        count -= cast(value < threshold, np.int32)
    return count


@inlined
def run_end(pointer: Any, count: Any, num_elements: int) -> Any:
    """Return the element that follows a run of `count` elements from `pointer`."""
    end = view(pointer + count, np.uint32)
    return view(min(end, end - num_elements), np.int32)


@inlined
def start_selection(ports: Any, lane: int) -> Any:
    """Return the pointer, its row of `summed_errors`, and the clock at which it next jumps.

    A run's error is the row at its end minus that row, so keeping the row saves a look-up.
    """
    rotates, flip_clocks = ports.dac_rule
    pointer, next_jump = load(ports.pointers, 0, lane), _NEVER if rotates else 0
    if flip_clocks:
        next_jump = (ports.first_clock // flip_clocks + 1) * flip_clocks - 1
    return pointer, gather(ports.summed_errors, pointer, lane), next_jump


@inlined
def next_selection(
    ports: Any, selection: Any, end: Any, reached: Any, clock: int, lane: int
) -> Any:
    """Return the selection after a run that ended at `end`, whose summed error is `reached`."""
    rotates, flip_clocks = ports.dac_rule
    next_jump = selection[2]
    if rarely(clock >= next_jump):
        if not rotates:  # returning `selection` in place of constants would occupy registers
            return full(lane, 0, np.int32), full(lane, 0.0, np.float32), next_jump
        return end ^ 1, gather(ports.summed_errors, end ^ 1, lane), next_jump + flip_clocks
    return end, reached, next_jump
