"""Shows how to write a condition part: the buzz of a mobile phone near the headstage.

A GSM phone transmits in one of eight time slots, 217 times a second. Where the leads pick that up
and a junction rectifies it, each burst shifts the baseline.
Name it in an experiment beside this file as `phone:Buzz`, within a condition.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from recordings import ConditionPart, Disturbance, Layout

PERIOD_S = 60e-3 / 13
SLOTS = 8


class Buzz(ConditionPart):
    """Adds the rectified bursts of a GSM phone."""

    height_uv: float = Field(100.0, ge=0, le=1e6)
    """The largest shift of the baseline. Each channel gets a random share of it."""

    def check(self, layout: Layout) -> None:
        if layout.sampling_rate_hz < 2 * SLOTS / PERIOD_S:
            raise ValueError("The recording is too slow to hold a burst. Leave the phone out.")

    def draw(self, layout: Layout, seed: int) -> Disturbance:
        coupling = np.random.default_rng(seed).random(layout.num_channels)
        return Bursts(layout.sampling_rate_hz, self.height_uv * coupling)


@dataclass(frozen=True)
class Bursts(Disturbance):
    """Adds the bursts. A sample's value follows from its index, so chunks may come in any order."""

    rate_hz: float
    heights_uv: NDArray[np.float64]

    def add_differential(
        self, traces_uv: NDArray[np.float32], segment: int, start: int, channels: NDArray[np.intp]
    ) -> None:
        periods = (start + np.arange(len(traces_uv))) / (self.rate_hz * PERIOD_S)
        traces_uv[periods % 1 < 1 / SLOTS] += self.heights_uv[channels]
