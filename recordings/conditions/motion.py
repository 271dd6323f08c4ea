"""This condition part adds the artifacts of movement: slow transients, steps and electrode pops."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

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

_EVENT_TIME_CONSTANTS = 3  # An event lasts until 5% of it is left,
_DRAWN_TIME_CONSTANTS = 14  # and is drawn until under a millionth is.
_TRANSIENT_EDGES_PER_DECAY = 4
_FALL_OFF_UM = 1000.0
_Trace: TypeAlias = NDArray[np.float64]


class Motion(ConditionPart):
    """Rare artifacts of movement at random times. Each one rises and then decays exponentially."""

    transients_per_min: float = Field(12.0, ge=0, le=600)
    """Mean rate of transients, which are slow swings of all contacts."""
    steps_per_min: float = Field(3.0, ge=0, le=600)
    """Mean rate of steps, which are sudden jumps of all contacts."""
    pops_per_min: float = Field(6.0, ge=0, le=600)
    """Mean rate of pops, which are sudden jumps of a single contact."""
    differential_mv: float = Field(4.0, ge=0, le=10_000)
    """Largest differential peak. Each artifact has half to all of it, with either sign."""
    common_mode_mv: float = Field(10.0, ge=0, le=100_000)
    """Largest common-mode peak of a transient or step."""
    transient_ms: float = Field(100.0, ge=1, le=10_000)
    """Time constant of a transient's decay; its rise takes about as long."""
    step_ms: float = Field(500.0, ge=1, le=100_000)
    """Time constant of a step's decay."""
    pop_ms: float = Field(20.0, ge=0.1, le=10_000)
    """Time constant of a pop's decay."""

    def draw(self, layout: Layout, seed: int) -> Disturbance:
        return _Movements(self, layout, seed)


@dataclass(frozen=True)
class _Shape:
    decay_s: float
    sigma_s: float

    def length_s(self, time_constants: float) -> float:
        return 2 * EDGE_SIGMAS * self.sigma_s + time_constants * self.decay_s

    def __call__(self, time_s: _Trace) -> _Trace:
        return smooth_decay(time_s - EDGE_SIGMAS * self.sigma_s, self.decay_s, self.sigma_s)


class _Movements(Disturbance):
    def __init__(self, settings: Motion, layout: Layout, seed: int) -> None:
        self._settings, self._seed = settings, seed
        self._rate_hz = layout.sampling_rate_hz
        self._positions_um = centred_positions_um(layout)
        sharp_s = EDGE_SIGMA_SAMPLES / self._rate_hz
        slow_s = max(sharp_s, settings.transient_ms / 1e3 / _TRANSIENT_EDGES_PER_DECAY)
        self._shapes = {
            "motion": _Shape(settings.transient_ms / 1e3, slow_s),
            "step": _Shape(settings.step_ms / 1e3, sharp_s),
            "pop": _Shape(settings.pop_ms / 1e3, sharp_s),
        }
        self._peaks = {
            kind: shape(np.linspace(0, shape.length_s(0), 1001)).max()
            for kind, shape in self._shapes.items()
        }
        rates_per_min = (settings.transients_per_min, settings.steps_per_min, settings.pops_per_min)
        self._events = []
        for segment, length in enumerate(layout.segment_lengths):
            duration_s = length / self._rate_hz
            for (kind, shape), per_min in zip(self._shapes.items(), rates_per_min, strict=True):
                rng = keyed_rng(seed, f"{kind} times", segment)
                onsets_s = np.sort(
                    rng.uniform(0, duration_s, rng.poisson(per_min * duration_s / 60))
                )
                lengths_s = np.minimum(shape.length_s(_EVENT_TIME_CONSTANTS), duration_s - onsets_s)
                self._events.append(Events(kind, segment, onsets_s, lengths_s))

    def add_differential(
        self, traces_uv: NDArray[np.float32], segment: int, start: int, channels: NDArray[np.intp]
    ) -> None:
        for kind, rows, trace, rng in self._active(segment, start, start + len(traces_uv)):
            trace_uv = (UV_PER_MV * self._settings.differential_mv * trace).astype(np.float32)
            if kind == "pop":
                gains = channels == rng.integers(len(self._positions_um))
            else:
                # Each movement is strongest somewhere near the probe, and weakens away from there.
                aside_um = self._positions_um[channels] - rng.normal(0, _FALL_OFF_UM / 4, 2)
                gains = _FALL_OFF_UM / np.hypot(_FALL_OFF_UM, np.hypot(*aside_um.T))
            if gains.any():
                traces_uv[rows] += np.outer(trace_uv, gains.astype(np.float32))

    def common_mode_uv(self, segment: int, start: int, stop: int) -> _Trace:
        total = np.zeros(stop - start)
        for kind, rows, trace, _ in self._active(segment, start, stop):
            if kind != "pop":
                total[rows] += trace
        return UV_PER_MV * self._settings.common_mode_mv * total

    def events(self) -> list[Events]:
        return self._events

    def _active(
        self, segment: int, start: int, stop: int
    ) -> Iterator[tuple[str, slice, _Trace, np.random.Generator]]:
        """Yield the kind, rows, waveform and random generator of each event in these samples."""
        for events in self._events:
            if events.segment != segment:
                continue
            shape = self._shapes[events.kind]
            firsts = np.ceil(events.onsets_s * self._rate_hz).astype(np.int64)
            length = math.ceil(shape.length_s(_DRAWN_TIME_CONSTANTS) * self._rate_hz)
            for index in np.flatnonzero((firsts < stop) & (firsts + length > start)).tolist():
                first, last = max(start, firsts[index]), min(stop, firsts[index] + length)
                rng = keyed_rng(self._seed, f"{events.kind} size", segment, index)
                size = rng.choice([-1, 1]) * rng.uniform(0.5, 1) / self._peaks[events.kind]
                trace = size * shape(
                    np.arange(first, last) / self._rate_hz - events.onsets_s[index]
                )
                yield events.kind, slice(first - start, last - start), trace, rng
