"""Crosstalk between the channels of a multiplexer."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from frontends.blocks.converters.sampler import Multiplexer
from frontends.circuit import Block, Piece
from frontends.kernels.jit import kernel
from frontends.signals import State

_ACQUIRING_SHARE = 0.5
"""The share of a time slot in which the input is acquired. The converter needs the rest."""


@dataclass(frozen=True)
class Crosstalk(Block):
    """A block that mixes neighbouring time slots. A slot without a channel holds zero."""

    multiplexer: Multiplexer
    settling_s: float
    """The time constant with which the hold capacitor settles from the previous slot's sample."""
    coupling: float
    """The share of each neighbouring slot's signal that leaks into a channel."""

    def start(self, piece: Piece) -> State:
        wiring, multiplexer = piece.wiring, self.multiplexer
        assert wiring.converters is not None
        slots, firsts = (
            multiplexer.slots(wiring.channels),
            multiplexer.first_channels(wiring.channels),
        )
        places = list(zip(wiring.converters.tolist(), firsts.tolist(), slots.tolist(), strict=True))
        column = {place: index for index, place in enumerate(places)}
        num_slots = multiplexer.channels + multiplexer.spare_slots
        links = [
            [
                column.get((*converter, slot - 1), -1),
                column.get((*converter, slot + 1), -1),
                column.get((*converter, (slot - 1) % num_slots), -1),
            ]
            for *converter, slot in places
        ]
        return {"links": np.array(links), "held_uv": piece.values[0].copy()}

    def step(self, state: State, piece: Piece) -> Piece:
        num_slots = self.multiplexer.channels + self.multiplexer.spare_slots
        acquiring_s = _ACQUIRING_SHARE / (num_slots * piece.rate_hz)
        unsettled = math.exp(-acquiring_s / self.settling_s) if self.settling_s else 0.0
        result = piece.blank()
        _take_turns(
            piece.values, state["links"], self.coupling, unsettled, state["held_uv"], result
        )
        return piece.then(result)


@kernel
def _take_turns(
    values: Any, links: Any, coupling: float, unsettled: float, held: Any, result: Any
) -> None:
    # Each sample depends on the one before it, so this loop cannot run across lanes.
    for row in range(len(values)):
        for column in range(len(links)):
            below, above, earlier = links[column]
            beside = values[row, below] * (below >= 0) + values[row, above] * (above >= 0)
            wanted = values[row, column] + coupling * beside
            held[column] = wanted + unsettled * (held[earlier] * (earlier >= 0) - wanted)
        result[row] = held
