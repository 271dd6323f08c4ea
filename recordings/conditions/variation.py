"""These settings say how one stimulation pulse differs from the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from pydantic import Field

from _neurafe.settings import Settings
from recordings.randomness import keyed_rng

MOST_SIGMAS = 3.0
"""Draws are clipped at this many standard deviations, so that each pulse has a bounded length."""


class Deviation(NamedTuple):
    """One pulse's size, width and tail as multiples of the nominal ones, and its delay."""

    size: float = 1.0
    width: float = 1.0
    tail: float = 1.0
    late_s: float = 0.0


class Variation(Settings):
    """Pulses that differ, as real ones do. The defaults are assumed: we found no measurements."""

    size_percent: float = Field(1.0, ge=0, le=30)
    """Standard deviation of a pulse's amplitude."""
    shape_percent: float = Field(1.0, ge=0, le=30)
    """Standard deviation of the length of a pulse's phases, and of the size of its tail."""
    timing_us: float = Field(2.0, ge=0, le=1000)
    """Standard deviation of a pulse's start from its trigger, whose time is the one stored."""
    drift_percent: float = Field(5.0, ge=0, le=100)
    """How far the pulses' amplitude swings slowly up and down."""
    drift_period_s: float = Field(20.0, gt=0, le=1e7)
    """Period of that slow swing in amplitude."""
    imbalance_percent: float = Field(1.0, ge=-100, le=100)
    """Share of a phase's charge that stays on the electrode, and builds up over a train. The
    voltage of this charge is proportional to `polarization`."""
    discharge_ms: float = Field(200.0, ge=1, le=1e6)
    """Time constant with which the charge left on the electrode leaks away."""

    def deviation(self, seed: int, segment: int, pulse: int, onset_s: float) -> Deviation:
        draws = keyed_rng(seed, "pulse", segment, pulse).standard_normal(4)
        size, width, tail, late = draws.clip(-MOST_SIGMAS, MOST_SIGMAS).tolist()
        turns = onset_s / self.drift_period_s + keyed_rng(seed, "pulse drift", segment).random()
        drift = 1 + self.drift_percent / 100 * np.sin(2 * np.pi * turns)
        return Deviation(
            drift * (1 + size * self.size_percent / 100),
            1 + width * self.shape_percent / 100,
            1 + tail * self.shape_percent / 100,
            late * self.timing_us / 1e6,
        )
