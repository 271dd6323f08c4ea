"""A condition, and the signal that reaches the electrodes under it."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from recordings.conditions.disturbance import Disturbance
from recordings.conditions.electrode import Electrode
from recordings.conditions.mains import Mains
from recordings.conditions.motion import Motion
from recordings.conditions.offset import ElectrodeOffset
from recordings.conditions.stimulation import Stimulation
from recordings.signal import ALL_CHANNELS, Channels, Events, Layout, Signal
from recordings.source import Settings


class Condition(Settings):
    """What is added to a recording, simulated or real. `{}` turns a part on with its defaults."""

    version: ClassVar[int] = 1
    """Raise it when the same settings give other samples, so that stored cases are redone."""

    electrode_offset: ElectrodeOffset | None = None
    """A DC offset for each contact, with slow drift."""
    stimulation: Stimulation | None = None
    """Trains of biphasic pulses."""
    motion: Motion | None = None
    """Slow transients, steps and electrode pops."""
    mains: Mains | None = None
    """Power-line hum."""
    electrode: Electrode | None = None
    """The contacts' impedance; null makes them ideal."""

    def check(self, layout: Layout) -> None:
        """Raises `SettingError` if the condition cannot be applied to such a recording."""
        for part in (self.stimulation, self.mains):
            if part is not None:
                part.check(layout)

    def apply(self, neural: Signal, seed: int = 0) -> Signal:
        """The signal at the electrodes, computed as it is read; `neural` if nothing is added."""
        if self == Condition():
            return neural
        layout = neural.layout
        self.check(layout)
        # Offsets come last, so that the rest is summed at float32's full resolution.
        parts = (self.mains, self.motion, self.stimulation, self.electrode_offset)
        impedance = neural.electrode_impedance()
        if self.electrode is not None:
            impedance = self.electrode.impedance(layout.num_channels, seed)
        return _Disturbed(neural, [part.draw(layout, seed) for part in parts if part], impedance)


class _Disturbed(Signal):
    def __init__(
        self, neural: Signal, disturbances: list[Disturbance], impedance: NDArray[np.float64] | None
    ) -> None:
        self.layout = neural.layout
        self._neural = neural
        self._disturbances = disturbances
        self._impedance = impedance

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        # A copy, as a source may hand out its own memory.
        traces_uv = np.array(
            self._neural.read_uv(segment, start, stop, channels), np.float32, order="C"
        )
        indices = np.arange(self.layout.num_channels)[channels]
        for disturbance in self._disturbances:
            disturbance.add_differential(traces_uv, segment, start, indices)
        return traces_uv

    def read_common_mode_uv(
        self, segment: int, start: int, stop: int
    ) -> NDArray[np.float32] | None:
        parts = [
            self._neural.read_common_mode_uv(segment, start, stop),
            *(part.common_mode_uv(segment, start, stop) for part in self._disturbances),
        ]
        present = [part for part in parts if part is not None]
        return sum(present, np.zeros(stop - start)).astype(np.float32) if present else None

    def events(self) -> list[Events]:
        added = [events for part in self._disturbances for events in part.events()]
        return self._neural.events() + [events for events in added if len(events.onsets_s)]

    def electrode_impedance(self) -> NDArray[np.float64] | None:
        return self._impedance
