"""When a Nyquist converter samples, and which channels take turns at it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frontends.circuit import Block, Piece
from frontends.signals import State

# Analog blocks run this much faster than the signal, so that their corners are those of
# continuous time and their harmonics and noise are there to alias.
_ANALOG_OVERSAMPLING = 4
_MIN_ANALOG_RATE_HZ = 100e3


@dataclass(frozen=True)
class Sample(Block):
    """A sampling switch: keeps every nth value, so whatever lies above Nyquist aliases."""

    rate_hz: float
    """A whole fraction of the incoming rate; see `analog_rate_hz`."""

    def output_rate_hz(self, rate_hz: float) -> float:
        return self.rate_hz

    def step(self, state: State, piece: Piece) -> Piece:
        every = round(piece.rate_hz / self.rate_hz)
        kept = slice(-piece.first % every, None, every)
        side = {name: np.ascontiguousarray(rows[kept]) for name, rows in piece.side.items()}
        return Piece(
            np.ascontiguousarray(piece.values[kept]), self.rate_hz, piece.wiring, side=side
        )


def analog_rate_hz(source_rate_hz: float, sampling_rate_hz: float) -> float:
    """The rate for analog blocks such as `FirstOrder` ahead of a `Sample`."""
    least_hz = max(_ANALOG_OVERSAMPLING * source_rate_hz, _MIN_ANALOG_RATE_HZ)
    return multiple_hz(sampling_rate_hz, least_hz)


def multiple_hz(rate_hz: float, least_hz: float) -> float:
    """The lowest multiple of `rate_hz` that comes to about `least_hz`."""
    return rate_hz * max(math.ceil(round(least_hz / rate_hz, 2)), 1)


@dataclass(frozen=True)
class Multiplexer:
    """Channels take turns at a converter, in the order of their numbers."""

    channels: int = 1
    """Of one converter."""
    spare_slots: int = 0
    """Turns at the end of each sampling period that go to other signals."""
    interleave: int = 1
    """With 2, even and odd channels go to converters of their own."""

    def slots(self, channels: NDArray[np.intp]) -> NDArray[np.intp]:
        return channels // self.interleave % self.channels

    def first_channels(self, channels: NDArray[np.intp]) -> NDArray[np.intp]:
        """For each channel, the one that its converter samples first."""
        return channels - self.slots(channels) * self.interleave

    def skew(self, channels: NDArray[np.intp]) -> NDArray[np.float64]:
        """How late each channel is sampled, in sampling periods."""
        return self.slots(channels) / (self.channels + self.spare_slots)
