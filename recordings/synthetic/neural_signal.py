"""The sum of the parts of a simulated recording."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from recordings.signal import ALL_CHANNELS, Channels, Layout, Signal


class Field(Protocol):
    """Gives the same values, bit for bit, whichever stretch and channels it is asked for."""

    def add_to(
        self, traces_uv: NDArray[np.float32], start: int, channels: NDArray[np.intp]
    ) -> None:
        """Add to the traces (time × channel) of these channels, which begin at sample `start`."""


class NeuralSignal(Signal):
    def __init__(self, layout: Layout, fields: list[Field]) -> None:
        self.layout = layout
        self._fields = fields

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        indices = np.arange(self.layout.num_channels)[channels]
        traces_uv = np.zeros((stop - start, len(indices)), np.float32)
        if traces_uv.size:
            for field in self._fields:
                field.add_to(traces_uv, start, indices)
        return traces_uv
