"""The sections of a `source: mearec` entry."""

from __future__ import annotations

from pydantic import Field

from recordings.source import Settings

MAX_UNITS = 5000


class Firing(Settings):
    """Spike trains, drawn by MEArec."""

    excitatory_rate_hz: float = Field(5.0, ge=0.01, le=200)
    """Mean rate of excitatory cells."""
    inhibitory_rate_hz: float = Field(15.0, ge=0.01, le=200)
    """Mean rate of inhibitory cells."""
    rate_spread: float = Field(0.2, ge=0, le=2)
    """Standard deviation of the rate over cells, as a fraction of the mean."""
    gamma_shape: float = Field(1.0, ge=0.1, le=100)
    """Shape of the intervals' gamma distribution: 1 is Poisson, and more is more regular."""
    refractory_ms: float = Field(2.0, ge=0.5, le=100)
    """Shortest interval between the spikes of a cell."""
    amplitude_spread: float = Field(0.05, ge=0, le=0.3)
    """Standard deviation of the amplitude from spike to spike, as a fraction of the mean."""


class Bursting(Settings):
    """Cells that fire in bursts, in which their spikes shrink."""

    fraction: float = Field(0.5, ge=0, le=1)
    """Share of the cells that burst."""
    spikes_per_burst: float = Field(3.0, ge=1, le=20)
    """Mean number. The cell keeps its mean rate."""
    interval_ms: float = Field(6.0, ge=1, le=100)
    """Mean interval within a burst."""
    decay_exponent: float = Field(0.2, ge=0, le=2)
    """A spike within 100 ms of the last is scaled by (interval / 100 ms) to this power."""


class Synchrony(Settings):
    """Cells that fire together with their nearest neighbour, so that their spikes overlap."""

    fraction: float = Field(0.2, ge=0, le=1)
    """Share of the slower cell's spikes that coincide with one of its partner's."""
    jitter_ms: float = Field(0.5, ge=0, le=50)
    """Largest time between two such spikes."""


class Drift(Settings):
    """All cells move up and down along the shank together, starting from the middle."""

    speed_um_per_min: float = Field(5.0, gt=0, le=10_000)
    """Speed, the same in both directions."""
    range_um: float = Field(30.0, gt=0, le=200)
    """Distance between the two turning points."""


class Rhythm(Settings):
    """A narrow band of the LFP, which waxes and wanes."""

    frequency_hz: float = Field(ge=1, le=300)
    """Centre of the band."""
    amplitude_uvrms: float = Field(50.0, ge=0, le=10_000)
    """Size of the rhythm."""
    bandwidth_hz: float = Field(2.0, ge=0.5, le=200)
    """Width of the band at half its power."""


class Lfp(Settings):
    """The local field potential."""

    amplitude_uvrms: float = Field(100.0, ge=0, le=10_000)
    """Size of the 1/f part; peaks are about four times this."""
    exponent: float = Field(2.0, ge=0, le=4)
    """Power falls as 1/f to this power, from 1 to 300 Hz."""
    coherence_um: float = Field(500.0, ge=10, le=1e5)
    """Distance at which the correlation between contacts has fallen to a half."""
    rhythms: tuple[Rhythm, ...] = Field((), max_length=20)
    """Oscillations on top of the 1/f part."""


class Background(Settings):
    """Noise at the contacts, before any front end."""

    thermal_uvrms: float = Field(5.0, ge=0, le=1000)
    """White up to half the sampling rate, and each contact's own."""
    biological_uvrms: float = Field(4.0, ge=0, le=1000)
    """Distant neurons: up to about 2 kHz, and shared by nearby contacts."""
    correlation_um: float = Field(40.0, ge=1, le=1e5)
    """Distance at which the biological part's correlation has fallen to a half."""
