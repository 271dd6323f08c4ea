"""The sampling switch of a Nyquist converter, and the multiplexer ahead of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.side_outputs import summable_side_outputs, take_oldest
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
        """Return the samples whose periods have ended, since only then are their bits known."""
        num_periods = (piece.first % every + len(piece.values)) // every
        tracks = take_oldest(
            state, {"values": piece.values, **summable_side_outputs(piece)}, num_periods * every
        )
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
    """Return the lowest multiple of `rate_hz` that reaches about `least_hz`."""
    return rate_hz * max(math.ceil(round(least_hz / rate_hz, 2)), 1)


@dataclass(frozen=True)
class Multiplexer:
    """The schedule by which channels take turns at a converter, in the order of their numbers."""

    channels: int = 1
    """The number of channels on one converter."""
    spare_slots: int = 0
    """The number of time slots at the end of each sampling period that carry other signals."""
    interleave: int = 1
    """The number of interleaved converters. With 2, even and odd channels go to different ones."""

    def slots(self, channels: NDArray[np.intp]) -> NDArray[np.intp]:
        return channels // self.interleave % self.channels

    def first_channels(self, channels: NDArray[np.intp]) -> NDArray[np.intp]:
        """Return, for each channel, the channel that its converter samples first."""
        return channels - self.slots(channels) * self.interleave

    def skew(self, channels: NDArray[np.intp]) -> NDArray[np.float64]:
        """Return how late each channel is sampled, in sampling periods."""
        return self.slots(channels) / (self.channels + self.spare_slots)
