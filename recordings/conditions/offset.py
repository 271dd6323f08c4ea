"""This condition part adds the electrodes' DC offsets."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from recordings.conditions.disturbance import UV_PER_MV, ConditionPart, Disturbance
from recordings.randomness import keyed_rng
from recordings.signal import Layout


class ElectrodeOffset(ConditionPart):
    """A DC offset for each contact, with slow drift."""

    max_mv: float = Field(50.0, ge=0, le=5000)
    """Largest offset, drift included. The offsets are spread evenly between minus and plus this."""
    drift_fraction: float = Field(0.01, ge=0, le=1)
    """How far an offset can drift either way, as a fraction of `max_mv`."""
    drift_time_s: float = Field(10.0, ge=0.1, le=1e6)
    """Typical time after which the drift changes direction."""

    def draw(self, layout: Layout, seed: int) -> Disturbance:
        return _Offsets(self, layout, seed)


class _Offsets(Disturbance):
    def __init__(self, settings: ElectrodeOffset, layout: Layout, seed: int) -> None:
        self._seed = seed
        self._knots_per_sample = 1 / (settings.drift_time_s * layout.sampling_rate_hz)
        self._drift_uv = UV_PER_MV * settings.max_mv * settings.drift_fraction
        limit_uv = UV_PER_MV * settings.max_mv - self._drift_uv
        rng = keyed_rng(seed, "electrode offset")
        self._resting_uv = rng.uniform(-limit_uv, limit_uv, layout.num_channels)

    def add_differential(
        self, traces_uv: NDArray[np.float32], segment: int, start: int, channels: NDArray[np.intp]
    ) -> None:
        from recordings.kernels import add_spline, knots_needed

        knots = knots_needed(start, start + len(traces_uv), self._knots_per_sample)
        rngs = (keyed_rng(self._seed, "offset drift", segment, knot) for knot in knots)
        drift = np.array([rng.uniform(-1, 1, len(self._resting_uv))[channels] for rng in rngs])
        # The drift goes in first and apart, while float32 still resolves it finely.
        drift_uv = (self._drift_uv * drift).astype(np.float32)
        add_spline(traces_uv, start, self._knots_per_sample, drift_uv)
        traces_uv += self._resting_uv[channels].astype(np.float32)
