"""The link of a chip that sends packets only when it has something to say."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frontends.circuit import Block, Piece
from frontends.signals import BITS_SENT, FILLED, State


@dataclass(frozen=True)
class Link(Block):
    """The last block of a readout. It closes each sampling period, and marks what never arrived.

    A marker opens each packet and another closes each period, so the receiver has the time by
    counting. The closing markers stand on the first channel of the array.
    """

    array_channels: int
    marker_bits: int
    """With 0 there are no markers and no times: a packet's moment of arrival tells them."""

    def packet_bits(self, payload_bits: int = 0, time_bits: int = 0) -> int:
        """With its marker and address. `time_bits` place it within its period."""
        address_bits = max((self.array_channels - 1).bit_length(), 1)
        return self.marker_bits + address_bits + time_bits * (self.marker_bits > 0) + payload_bits

    def step(self, state: State, piece: Piece) -> Piece:
        bits = piece.side[BITS_SENT].copy()
        filled = (bits == 0).view(np.uint8)
        bits[:, np.flatnonzero(piece.wiring.channels % self.array_channels == 0)] += (
            self.marker_bits
        )
        return piece.then(piece.values, **{BITS_SENT: bits, FILLED: filled})
