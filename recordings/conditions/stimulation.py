"""This condition part adds the artifacts of electrical stimulation."""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from _neurafe.settings import SettingError, Settings
from recordings.conditions.disturbance import (
    EDGE_SIGMA_SAMPLES,
    EDGE_SIGMAS,
    UV_PER_MV,
    ConditionPart,
    Disturbance,
    centred_positions_um,
    smooth_decay,
)
from recordings.randomness import keyed_rng
from recordings.signal import Events, Layout

DEFAULT_COMMON_MODE_MVPP = 500.0
DEFAULT_DIFFERENTIAL_MVPP = 50.0
DEFAULT_START_S = 1.0
# Chandrakumar 2018, section 2.1: each stimulating site swings by half of current × impedance, a
# path mismatch of 50% leaves half of that, and differential recording takes off a further 15.6 dB.
COMMON_MODE_PER_TISSUE_VOLT = 1 / 4
DIFFERENTIAL_PER_COMMON_MODE = 1 / 6
_TAIL_TIME_CONSTANTS = 14  # The tail is then under a millionth of its start.
MOST_SIGMAS = 3.0
"""Draws are clipped at this many standard deviations, so that each pulse has a bounded length."""

Coordinate = Annotated[float, Field(ge=-1e6, le=1e6)]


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


class Stimulation(ConditionPart):
    """Trains of charge-balanced biphasic pulses, given by their amplitudes or by a current."""

    rate_hz: float = Field(110.0, gt=0, le=10_000)
    """Pulses per second within a train."""
    differential_mvpp: float | None = Field(None, ge=0, le=10_000)
    """Differential amplitude of a pulse at `site_um`. Left out, it is estimated from `current_ma`,
    or is 50 without that."""
    common_mode_mvpp: float | None = Field(None, ge=0, le=100_000)
    """Common-mode amplitude of a pulse. Left out, it is estimated from `current_ma`, or is 500
    without that."""
    current_ma: float | None = Field(None, gt=0, le=100)
    """Peak stimulation current. It is used to estimate any amplitude that you leave out."""
    tissue_ohm: float = Field(700.0, gt=0, le=100_000)
    """Impedance between the two stimulating sites, which turns `current_ma` into a voltage."""
    phase_us: float = Field(200.0, ge=10, le=100_000)
    """Length of each of a pulse's two phases. The negative phase comes first."""
    gap_us: float = Field(50.0, ge=0, le=100_000)
    """Time between the two phases."""
    polarization: float = Field(0.1, ge=0, le=10)
    """Voltage that the electrode's capacitance builds up in one phase, as a fraction of the
    resistive step. It causes the tail; 0 gives flat phases and no tail."""
    tail_ms: float = Field(1.0, ge=0.01, le=100)
    """Time constant with which the electrode discharges."""
    train_s: float = Field(1.0, gt=0, le=1e7)
    """Length of each train of pulses."""
    pause_s: float = Field(2.0, ge=0, le=1e7)
    """Time between trains; 0 stimulates without a break."""
    start_s: float | None = Field(None, ge=0, le=1e7)
    """When the first train starts in each segment. Left out, it starts after 1 s, or after a
    quarter of the segment if that is sooner."""
    site_um: tuple[Coordinate, Coordinate] = (0.0, 0.0)
    """The point (x, y), from the probe's centre, that lies nearest the stimulating site."""
    distance_um: float = Field(300.0, ge=1, le=1e6)
    """Distance of the stimulating site from `site_um`. A contact's differential amplitude falls as
    1 over its distance from the site."""
    variation: Variation | None = None
    """Makes each pulse differ from the next. `{}` takes the defaults; left out, all are alike."""

    @model_validator(mode="after")
    def _pulses_fit(self) -> Self:
        if self.pulse_s * self.rate_hz > 1:
            raise ValueError(
                f"Pulses of {1e6 * self.pulse_s:g} µs overlap at {self.rate_hz:g} Hz. "
                "Lower rate_hz, phase_us or gap_us."
            )
        return self

    @property
    def pulse_s(self) -> float:
        return (2 * self.phase_us + self.gap_us) / 1e6

    def amplitudes_mvpp(self) -> tuple[float, float]:
        """Return a pulse's differential amplitude and its common-mode amplitude."""
        differential, common_mode = DEFAULT_DIFFERENTIAL_MVPP, DEFAULT_COMMON_MODE_MVPP
        if self.current_ma is not None:
            common_mode = self.current_ma * self.tissue_ohm * COMMON_MODE_PER_TISSUE_VOLT
            differential = common_mode * DIFFERENTIAL_PER_COMMON_MODE
        return (
            differential if self.differential_mvpp is None else self.differential_mvpp,
            common_mode if self.common_mode_mvpp is None else self.common_mode_mvpp,
        )

    def check(self, layout: Layout) -> None:
        longest_s = max(layout.segment_lengths) / layout.sampling_rate_hz
        if self.start_s is not None and self.start_s >= longest_s:
            raise SettingError(
                "start_s",
                f"The recording ends at {longest_s:g} s, before the first pulse. Start earlier.",
            )

    def draw(self, layout: Layout, seed: int) -> Disturbance:
        return _Pulses(self, layout, seed)


class _Pulses(Disturbance):
    def __init__(self, settings: Stimulation, layout: Layout, seed: int) -> None:
        self._settings, self._seed = settings, seed
        self._rate_hz = layout.sampling_rate_hz
        self._durations_s = [length / self._rate_hz for length in layout.segment_lengths]
        self._sigma_s = EDGE_SIGMA_SAMPLES / self._rate_hz
        self._event_s = settings.pulse_s + 2 * EDGE_SIGMAS * self._sigma_s
        tail_s = _TAIL_TIME_CONSTANTS * settings.tail_ms / 1e3 if settings.polarization else 0.0
        self._with_tail_s = self._event_s + tail_s
        self._jitter_s = 0.0
        if variation := settings.variation:
            self._jitter_s = MOST_SIGMAS * variation.timing_us / 1e6
            self._with_tail_s += MOST_SIGMAS * variation.shape_percent / 100 * settings.pulse_s
        self._per_train = max(1, math.floor(round(settings.train_s * settings.rate_hz, 6)))
        # A pause never brings two pulses closer than they are within a train.
        self._period_s = self._per_train / settings.rate_hz
        if settings.pause_s:
            self._period_s = max(self._period_s, settings.train_s + settings.pause_s)

        uv_per_mvpp = UV_PER_MV / np.ptp(
            self._pulse(np.linspace(0, self._event_s, 4001), Deviation())
        )
        differential_mvpp, common_mode_mvpp = settings.amplitudes_mvpp()
        aside_um = np.hypot(*(centred_positions_um(layout) - settings.site_um).T)
        fall_off = settings.distance_um / np.hypot(settings.distance_um, aside_um)
        self._differential_uv = (uv_per_mvpp * differential_mvpp * fall_off).astype(np.float32)
        self._common_mode_uv = uv_per_mvpp * common_mode_mvpp

    def add_differential(
        self, traces_uv: NDArray[np.float32], segment: int, start: int, channels: NDArray[np.intp]
    ) -> None:
        train = self._train(segment, start, start + len(traces_uv))
        if train.any():
            traces_uv += np.outer(train.astype(np.float32), self._differential_uv[channels])

    def common_mode_uv(self, segment: int, start: int, stop: int) -> NDArray[np.float64]:
        return self._common_mode_uv * self._train(segment, start, stop)

    def events(self) -> list[Events]:
        """Return an event for each pulse, from its start to where only its tail is left."""
        onsets_s = [self._within(k, 0.0, end_s)[1] for k, end_s in enumerate(self._durations_s)]
        return [
            Events("stimulation", segment, times_s, np.full(len(times_s), self._event_s))
            for segment, times_s in enumerate(onsets_s)
        ]

    def _within(
        self, segment: int, from_s: float, to_s: float
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Return the numbers and onsets of the pulses that begin in this time, and of the one
        before.

        A pulse that would end beyond the segment is left out.
        """
        settings, duration_s = self._settings, self._durations_s[segment]
        start_s = settings.start_s
        if start_s is None:
            start_s = min(DEFAULT_START_S, duration_s / 4)

        def pulses_before(time_s: float) -> int:
            trains, into_s = divmod(max(time_s - start_s, 0.0), self._period_s)
            return int(trains) * self._per_train + min(
                int(into_s * settings.rate_hz), self._per_train
            )

        pulses = np.arange(max(pulses_before(from_s) - 1, 0), pulses_before(to_s) + 1)
        train, pulse = np.divmod(pulses, self._per_train)
        onsets_s = start_s + train * self._period_s + pulse / settings.rate_hz
        kept = (onsets_s <= to_s) & (onsets_s + self._event_s <= duration_s)
        return pulses[kept], onsets_s[kept]

    def _train(self, segment: int, start: int, stop: int) -> NDArray[np.float64]:
        train, rate_hz, variation = np.zeros(stop - start), self._rate_hz, self._settings.variation
        from_s, to_s = start / rate_hz - self._with_tail_s, stop / rate_hz
        pulses, onsets_s = self._within(segment, from_s - self._jitter_s, to_s + self._jitter_s)
        for pulse, trigger_s in zip(pulses, onsets_s, strict=True):
            deviation = Deviation()
            if variation:
                deviation = variation.deviation(self._seed, segment, pulse, trigger_s)
            onset_s = trigger_s + deviation.late_s
            first = max(start, math.ceil(onset_s * rate_hz))
            last = min(stop, math.ceil((onset_s + self._with_tail_s) * rate_hz))
            if first < last:
                time_s = np.arange(first, last) / rate_hz - onset_s
                train[first - start : last - start] += self._pulse(time_s, deviation)
        if variation and len(pulses):
            train += self._charge(variation, np.arange(start, stop) / rate_hz, pulses, onsets_s)
        return train

    def _pulse(self, time_s: NDArray[np.float64], deviation: Deviation) -> NDArray[np.float64]:
        """Return the voltage of a unit current pulse in a resistance and a leaky capacitance."""
        settings, sigma_s = self._settings, self._sigma_s
        phase_s, tail_s = settings.phase_us / 1e6, settings.tail_ms / 1e3
        edges_s = np.array([0, phase_s, settings.pulse_s - phase_s, settings.pulse_s])
        since_s = time_s - EDGE_SIGMAS * sigma_s - deviation.width * edges_s[:, np.newaxis]
        leak = deviation.tail * settings.polarization / -math.expm1(-phase_s / tail_s)
        steps = (1 + leak) * smooth_decay(since_s, math.inf, sigma_s)
        steps -= leak * smooth_decay(since_s, tail_s, sigma_s)
        return deviation.size * ((steps[1] - steps[0]) + (steps[2] - steps[3]))

    def _charge(
        self,
        variation: Variation,
        times_s: NDArray[np.float64],
        pulses: NDArray[np.int64],
        onsets_s: NDArray[np.float64],
    ) -> NDArray[np.float64]:
        """Return the voltage of the charge left by all pulses so far, by geometric series."""
        settings, decay_s = self._settings, variation.discharge_ms / 1e3
        latest = np.searchsorted(onsets_s, times_s, "right") - 1
        trains, place = np.divmod(pulses, self._per_train)
        apart, trains_apart = 1 / (settings.rate_hz * decay_s), self._period_s / decay_s

        def series(step: float, count: Any) -> Any:
            return np.expm1(-step * count) / math.expm1(-step)

        last_train_ago = trains_apart + (place - self._per_train + 1) * apart
        earlier = math.exp(-apart) * series(apart, place) + np.exp(-last_train_ago) * series(
            apart, self._per_train
        ) * series(trains_apart, trains)
        since_s = np.maximum(times_s - onsets_s[latest], 0) - self._event_s / 2
        left = earlier[latest] * np.exp(-since_s / decay_s)
        left += smooth_decay(since_s, decay_s, self._sigma_s)
        return -variation.imbalance_percent / 100 * settings.polarization * left * (latest >= 0)
