"""When a Nyquist converter samples, and which channels take turns at it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.side_outputs import carried, in_turn
from frontends.circuit import Block, Piece
from frontends.signals import BITS_SENT, State

# Analog blocks run this much faster than the signal, so that their corners are those of
# continuous time and their harmonics and noise are there to alias.
_ANALOG_OVERSAMPLING = 4
_MIN_ANALOG_RATE_HZ = 100e3


@dataclass(frozen=True)
class Sample(Block):
    """A sampling switch. It keeps every nth value, so whatever lies above half its rate aliases.

    Side outputs are taken at the same instants, but `bits_sent` is added up to the next one.

    Parameters
    ----------
    rate_hz : float
        The sampling rate. The incoming rate must be a whole multiple of it; see `analog_rate_hz`.

    Examples
    --------
    >>> import numpy as np
    >>> from frontends import Piece, Wiring
    >>> from frontends.blocks import Sample
    >>> ramp_uv = np.outer(np.arange(12), np.ones(32)).astype(np.float32)
    >>> piece = Piece(ramp_uv, 120_000, Wiring(30_000, np.arange(32)))
    >>> print(Sample(30_000).step({}, piece).values[:, 0])
    [0. 4. 8.]
    """

    sums_bits_sent = True

    rate_hz: float

    def output_rate_hz(self, rate_hz: float) -> float:
        return self.rate_hz

    def step(self, state: State, piece: Piece) -> Piece:
        every = round(piece.rate_hz / self.rate_hz)
        if BITS_SENT in piece.side:
            return self._whole_periods(state, piece, every)
        kept = slice(-piece.first % every, None, every)
        side = {name: np.ascontiguousarray(rows[kept]) for name, rows in piece.side.items()}
        return Piece(
            np.ascontiguousarray(piece.values[kept]), self.rate_hz, piece.wiring, side=side
        )

    def _whole_periods(self, state: State, piece: Piece, every: int) -> Piece:
        """A sample waits for the end of its period, when its bits are known."""
        num_periods = (piece.first % every + len(piece.values)) // every
        tracks = in_turn(state, {"values": piece.values, **carried(piece)}, num_periods * every)
        side = {name: np.ascontiguousarray(rows[::every]) for name, rows in tracks.items()}
        periods = tracks[BITS_SENT].reshape(num_periods, every, piece.values.shape[1])
        side[BITS_SENT] = periods.sum(axis=1)
        return Piece(side.pop("values"), self.rate_hz, piece.wiring, side=side)


def analog_rate_hz(source_rate_hz: float, sampling_rate_hz: float) -> float:
    """Choose the rate at which to simulate the analog blocks ahead of a `Sample`.

    At that rate filters have their continuous-time corners, and harmonics and noise are there
    to alias.

    Parameters
    ----------
    source_rate_hz : float
        The rate of the recording that goes in.
    sampling_rate_hz : float
        The rate of the sampling switch.

    Returns
    -------
    float
        The lowest multiple of `sampling_rate_hz` that reaches both four times the source's rate
        and 100 kHz, in Hz.

    Examples
    --------
    >>> from frontends.blocks import analog_rate_hz
    >>> analog_rate_hz(30_000.0, 25_000.0)
    125000.0
    """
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
