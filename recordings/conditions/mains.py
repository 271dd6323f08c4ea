"""This condition part adds interference from the power line."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from _neurafe.settings import SettingError
from recordings.conditions.disturbance import UV_PER_MV, ConditionPart, Disturbance
from recordings.randomness import keyed_rng
from recordings.signal import Layout

_WEAKEST_COUPLING = 0.5


class Mains(ConditionPart):
    """Power-line hum with harmonics, most of which is common mode."""

    frequency_hz: float = Field(50.0, ge=10, le=1000)
    """Frequency of the power line, usually 50 or 60."""
    common_mode_mvpp: float = Field(10.0, ge=0, le=100_000)
    """Common-mode amplitude of the fundamental."""
    differential_mvpp: float = Field(0.1, ge=0, le=10_000)
    """Largest differential amplitude of the fundamental. Each contact gets half to all of it."""
    harmonics: int = Field(7, ge=1, le=100)
    """Number of the highest harmonic in the hum. 1 gives a pure tone."""
    harmonic_exponent: float = Field(2.0, ge=0, le=10)
    """How fast the harmonics fall: harmonic k is the fundamental divided by k to this power."""

    def check(self, layout: Layout) -> None:
        if 2 * self.frequency_hz >= layout.sampling_rate_hz:
            raise SettingError(
                "frequency_hz",
                f"A recording at {layout.sampling_rate_hz:g} Hz cannot hold {self.frequency_hz:g} "
                "Hz. Lower the frequency, or leave mains out.",
            )

    def draw(self, layout: Layout, seed: int) -> Disturbance:
        return _Hum(self, layout, seed)


class _Hum(Disturbance):
    def __init__(self, settings: Mains, layout: Layout, seed: int) -> None:
        self._settings, self._seed = settings, seed
        self._cycles_per_sample = settings.frequency_hz / layout.sampling_rate_hz
        coupling = keyed_rng(seed, "mains coupling").uniform(
            _WEAKEST_COUPLING, 1, layout.num_channels
        )
        self._differential_uvpp = (UV_PER_MV * settings.differential_mvpp * coupling).astype(
            np.float32
        )

    def add_differential(
        self, traces_uv: NDArray[np.float32], segment: int, start: int, channels: NDArray[np.intp]
    ) -> None:
        hum = self._hum(segment, start, start + len(traces_uv)).astype(np.float32)
        traces_uv += np.outer(hum, self._differential_uvpp[channels])

    def common_mode_uv(self, segment: int, start: int, stop: int) -> NDArray[np.float64]:
        return UV_PER_MV * self._settings.common_mode_mvpp * self._hum(segment, start, stop)

    def _hum(self, segment: int, start: int, stop: int) -> NDArray[np.float64]:
        """Return the hum, with a fundamental of 1 peak to peak and no harmonic that would alias."""
        settings = self._settings
        phases = keyed_rng(self._seed, "mains phase", segment).random(settings.harmonics)
        cycles = np.arange(start, stop) * self._cycles_per_sample % 1
        hum = np.zeros(stop - start)
        for k, phase in enumerate(phases, 1):
            if k * self._cycles_per_sample < 0.5:
                hum += (
                    0.5 / k**settings.harmonic_exponent * np.sin(2 * np.pi * (k * cycles + phase))
                )
        return hum
