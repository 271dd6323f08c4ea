"""This module adds simulated neurons to a real recording, to give it a ground truth."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from _neurafe.identity import deciding_values, derive_seed
from _neurafe.settings import SettingError, Settings
from probes.layout import ProbeLayout
from recordings.conditions.disturbance import ASSUMED_PITCH_UM, Disturbance, DisturbedSignal
from recordings.randomness import keyed_rng
from recordings.signal import Layout, Signal
from recordings.source import Recording
from recordings.synthetic.cache import Arrays, digest
from recordings.synthetic.placement import PlacedCells
from recordings.synthetic.recording import MearecRecording
from recordings.synthetic.settings import MAX_UNITS, Firing, MearecSettings

if TYPE_CHECKING:
    from probeinterface import ProbeGroup
    from spikeinterface.core import BaseSorting

_LOWEST_RATE_HZ, _HIGHEST_RATE_HZ = 8000, 200_000
_SHORTEST_S = 0.01
Amplitude = Annotated[float, Field(gt=0, le=10_000)]


class Injection(Settings):
    """Simulated neurons that are added to a real recording, and are then its ground truth."""

    units: int = Field(10, ge=1, le=MAX_UNITS)
    """How many neurons are added."""
    amplitude_uv: tuple[Amplitude, ...] = Field((50.0, 200.0), min_length=1, max_length=2)
    """Depth of each neuron's spike on its best contact. Give one value for all, or [least,
    greatest] to spread the neurons evenly between them on a logarithmic scale."""
    firing: Firing = Firing()
    """Rates and regularity of the spike trains."""

    @field_validator("amplitude_uv")
    @classmethod
    def _ascending(cls, amplitudes_uv: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(amplitudes_uv))

    def into(self, recording: Recording, seed: int) -> Recording:
        return HybridRecording(recording, self, derive_seed(seed, "inject", recording.name))


class HybridRecording(Recording):
    """A real recording with added spikes, whose trains run along its segments, laid end to end."""

    has_other_neurons = True

    def __init__(self, real: Recording, injection: Injection, seed: int) -> None:
        self.name, self._real, self._injection = real.name, real, injection
        self.inputs, layout = real.inputs, real.layout()
        # The generator takes whole rates. It is asked for as many samples, not as many seconds.
        rate_hz, num_samples = round(layout.sampling_rate_hz), sum(layout.segment_lengths)
        if not _LOWEST_RATE_HZ <= rate_hz <= _HIGHEST_RATE_HZ or layout.duration_s < _SHORTEST_S:
            raise SettingError(
                "inject",
                f"{real.name} has {layout.duration_s:.3g} s at {rate_hz} Hz. Spikes need "
                f"{_LOWEST_RATE_HZ} to {_HIGHEST_RATE_HZ} Hz, and {_SHORTEST_S} s or more.",
            )
        settings = MearecSettings(
            units=injection.units,
            duration_s=num_samples / rate_hz,
            sampling_rate_hz=rate_hz,
            firing=injection.firing,
            lfp=None,
            background=None,
        )
        column = {"rows": layout.num_channels, "pitch_um": ASSUMED_PITCH_UM}
        probegroup = layout.probegroup or ProbeLayout.model_validate(column).build()
        cells = _ScaledCells(settings, probegroup, seed, injection.amplitude_uv)
        self._added = MearecRecording(real.name, settings, cells, probegroup, seed)
        self._firsts = list(accumulate(layout.segment_lengths, initial=0))

    def identity(self) -> dict[str, Any]:
        added = deciding_values(self._injection) | self._added.identity()
        return self._real.identity() | {"inject": added}

    def layout(self) -> Layout:
        return self._real.layout()

    def notes(self) -> list[str]:
        note = f"{self._injection.units} simulated neurons are added, and only they are scored."
        if self.layout().probegroup is None:
            note += f" For them the channels are taken as one column at {ASSUMED_PITCH_UM:g} µm."
        return [*self._real.notes(), note]

    def firing_rates_hz(self) -> Sequence[float]:
        return self._added.firing_rates_hz()

    def prepare(self, cache_dir: Path) -> None:
        self._real.prepare(cache_dir)
        self._added.prepare(cache_dir)

    def preparations(self) -> Sequence[Callable[[Path], object]]:
        return *self._real.preparations(), *self._added.preparations()

    def open(self, cache_dir: Path) -> Signal:
        spikes = _Spikes(self._added.open(cache_dir), self._firsts)
        return DisturbedSignal(self._real.open(cache_dir), [spikes])

    def ground_truth(self, cache_dir: Path) -> BaseSorting | None:
        from spikeinterface.core import NumpySorting

        joined = self._added.ground_truth(cache_dir)
        assert joined is not None
        spikes = joined.to_spike_vector()
        samples, units = [], []
        for first, end in pairwise(self._firsts):
            within = spikes[slice(*np.searchsorted(spikes["sample_index"], (first, end)))]
            samples.append(within["sample_index"] - first)
            units.append(within["unit_index"])
        return NumpySorting.from_samples_and_labels(
            samples, units, self.layout().sampling_rate_hz, unit_ids=joined.unit_ids
        )

    def neurons(self, cache_dir: Path) -> list[dict[str, Any]]:
        return self._added.neurons(cache_dir)


class _ScaledCells(PlacedCells):
    """Cells that are placed for spikes of a usual size, and then scaled to the size asked for."""

    def __init__(
        self,
        settings: MearecSettings,
        probegroup: ProbeGroup,
        seed: int,
        amplitude_uv: tuple[float, ...],
    ) -> None:
        super().__init__(settings, [probegroup], seed)
        troughs_uv = np.geomspace(amplitude_uv[0], amplitude_uv[-1], self.num_units)
        # The inhibitory cells come last, and must not always be the largest.
        self._troughs_uv = keyed_rng(seed, "amplitudes").permutation(troughs_uv)

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"troughs_uv": digest(self._troughs_uv.round(6))}

    def footprints(self, cells: Arrays, contacts_um: NDArray[np.float64]) -> NDArray[np.float32]:
        footprints_uv = super().footprints(cells, contacts_um)
        for unit_uv, waveforms, trough_uv in zip(
            footprints_uv, cells["waveforms"], self._troughs_uv, strict=True
        ):
            unit_uv *= trough_uv / -(waveforms.T @ unit_uv[0]).min()
        return footprints_uv


class _Spikes(Disturbance):
    def __init__(self, joined: Signal, firsts: list[int]) -> None:
        self._joined, self._firsts = joined, firsts

    def add_differential(
        self, traces_uv: NDArray[np.float32], segment: int, start: int, channels: NDArray[np.intp]
    ) -> None:
        first = self._firsts[segment] + start
        traces_uv += self._joined.read_uv(0, first, first + len(traces_uv), channels)
