"""Blocks that count the comparisons and DAC steps of each way to search for a cluster's codes.

Every search ends on the code that a SAR finds: the highest whose level is not above the sample.
The path that it took follows from the codes, so its steps are counted and not run again.

Each channel has its `comparisons`. A converter's `dac_steps` are put on its lowest channel, with
0 on the others. So both add up, over channels, to the chip's total.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from frontends.circuit import Block, Piece
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import bit_length
from frontends.signals import State

Direction = Literal["down", "up"]

_TILE_ROWS = 64  # long enough for the inner loops, and short enough for the L1 cache


@dataclass(frozen=True)
class Search(Block):
    """A block that passes the codes on, and adds `comparisons` and `dac_steps` to them."""

    bits: int

    def start(self, piece: Piece) -> State:
        members = piece.wiring.columns_by_converter()
        return {
            "members": np.concatenate(members).astype(np.uint32),
            "bounds": np.cumsum([0, *map(len, members)]).astype(np.uint32),
        }

    def step(self, state: State, piece: Piece) -> Piece:
        comparisons, dac_steps = piece.blank(np.uint32), piece.blank(np.uint32)
        dac_steps[:] = 0
        self.count(piece.values, state["members"], state["bounds"], comparisons, dac_steps)
        return piece.then(piece.values, comparisons=comparisons, dac_steps=dac_steps)

    def count(self, codes: Any, members: Any, bounds: Any, comparisons: Any, steps: Any) -> None:
        """Fill in the counts. Converter k has the columns members[bounds[k] : bounds[k + 1]]."""
        raise NotImplementedError


@dataclass(frozen=True)
class RampSearch(Search):
    """A ramp that all channels share. Each channel compares until its code is found."""

    direction: Direction = "down"
    binary_first: bool = False
    """True if a shared binary search runs while the comparators agree, and the ramp after it."""

    def count(self, codes: Any, members: Any, bounds: Any, comparisons: Any, steps: Any) -> None:
        down = self.direction == "down"
        _count_ramp(codes, self.bits, down, self.binary_first, members, bounds, comparisons, steps)


@dataclass(frozen=True)
class TreeSearch(Search):
    """A shared binary search, which branches for each group of channels once they disagree."""

    def count(self, codes: Any, members: Any, bounds: Any, comparisons: Any, steps: Any) -> None:
        comparisons[:] = self.bits
        _count_tree(codes, self.bits, members, bounds, steps)


@dataclass(frozen=True)
class FixedSearch(Search):
    """A binary search for each channel in turn, followed by one full ramp over any fine bits."""

    fine_bits: int = 0

    def count(self, codes: Any, members: Any, bounds: Any, comparisons: Any, steps: Any) -> None:
        coarse, fine = self.bits - self.fine_bits, 2**self.fine_bits if self.fine_bits else 0
        comparisons[:] = coarse + fine
        steps[:, members[bounds[:-1]]] = np.diff(bounds) * coarse + fine


# The members of a cluster may lie in any lanes, so these two kernels go column by column.


@kernel
def _count_ramp(
    codes: Any,
    bits: int,
    down: bool,
    binary_first: bool,
    members: Any,
    bounds: Any,
    comparisons: Any,
    dac_steps: Any,
) -> None:
    middle = 1 << (bits - 1)
    mirror = 2 * middle - 1 if down else 0  # turns a code into its distance from the ramp's start
    nearest, farthest, before = np.empty((3, _TILE_ROWS), np.int32)
    for first in range(0, len(codes), _TILE_ROWS):
        rows = slice(first, first + _TILE_ROWS)
        num_rows = len(codes[rows])
        for converter in range(len(bounds) - 1):
            cluster = members[bounds[converter] : bounds[converter + 1]]
            nearest[:], farthest[:] = 2 * middle, 0
            for column in cluster:
                for row, code in enumerate(codes[rows, column]):
                    distance = (code + middle) ^ mirror
                    nearest[row] = min(nearest[row], distance)
                    farthest[row] = max(farthest[row], distance)
            for row in range(num_rows):
                open_bits = bit_length(nearest[row] ^ farthest[row]) if binary_first else bits
                # The step at which the comparators disagree is spent, but decides no bit.
                binary_steps = min(bits - open_bits + 1, bits) if binary_first else 0
                ramp_start = nearest[row] >> open_bits << open_bits
                before[row] = binary_steps + (open_bits > 0) - ramp_start
            for column in cluster:
                counts = comparisons[rows, column]
                for row, code in enumerate(codes[rows, column]):
                    counts[row] = before[row] + ((code + middle) ^ mirror)
            steps = dac_steps[rows, cluster[0]]
            for row in range(num_rows):
                steps[row] = before[row] + farthest[row]


@kernel
def _count_tree(codes: Any, bits: int, members: Any, bounds: Any, dac_steps: Any) -> None:
    middle = 1 << (bits - 1)
    for row in range(len(codes)):
        for converter in range(len(bounds) - 1):
            start, stop = bounds[converter], bounds[converter + 1]
            steps = bits
            for member in range(start + 1, stop):
                # A channel adds the steps after it has parted from all the channels before it.
                code, least_apart = codes[row, members[member]] + middle, 2 * middle
                for other in range(start, member):
                    least_apart = min(least_apart, code ^ (codes[row, members[other]] + middle))
                steps += bit_length(least_apart >> 1)
            dac_steps[row, members[start]] = steps
