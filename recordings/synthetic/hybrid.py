"""This module adds simulated neurons to a real recording, to give it a ground truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, compress, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from _neurafe.identity import deciding_values, derive_seed
from _neurafe.settings import SettingError, Settings
from _neurafe.wording import listing
from probes.layout import ProbeLayout
from recordings.conditions.disturbance import ASSUMED_PITCH_UM, Disturbance, DisturbedSignal
from recordings.randomness import keyed_rng
from recordings.signal import Layout, Signal
from recordings.source import Recording
from recordings.synthetic.cache import Arrays, digest
from recordings.synthetic.placement import PlacedCells
from recordings.synthetic.population import Population
from recordings.synthetic.presets import PRESETS
from recordings.synthetic.recording import MearecRecording
from recordings.synthetic.settings import MAX_UNITS, Firing, MearecSettings, merged
from recordings.synthetic.sorted_units import SortedUnits

if TYPE_CHECKING:
    from spikeinterface.core import BaseSorting

_LOWEST_RATE_HZ, _HIGHEST_RATE_HZ = 8000, 200_000
_SHORTEST_S = 0.01
MOST_SPIKES, MOST_FOOTPRINTS = 50_000_000, 1_000_000
"""The added spikes, and the units times the channels, each take about 1 GB at these limits."""
_DEAD_SHARE = 0.1
_CHUNKS, _CHUNK_SAMPLES = 5, 2048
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
    preset: Literal["mouse_cortex", "primate_motor_cortex"] | None = None
    """Takes the firing rates, kinds of cell and spike widths of a real tissue."""
    templates: str | None = Field(None, min_length=1)
    """A sorting of this recording, in any form that `ground_truth` takes. The added neurons are
    then copies of its units, moved to other contacts."""
    tissues: int = Field(1, ge=1, le=1000)
    """Number of independent draws of the added neurons. The report's intervals show their
    scatter."""

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or str(given.get("preset")) not in PRESETS:
            return given
        return merged({"firing": PRESETS[given["preset"]].keys["firing"]}, given)

    @field_validator("amplitude_uv")
    @classmethod
    def _ascending(cls, amplitudes_uv: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(amplitudes_uv))

    def into(
        self, recording: Recording, seed: int, sorting: BaseSorting | None = None
    ) -> list[Recording]:
        """Return the recording with each draw of neurons. `sorting` is that of `templates`."""
        self._check_size(recording.name, recording.layout())
        is_live, draws = _live_channels(recording.open(Path())), []  # A file needs no cache.
        for tissue in range(self.tissues):
            own_seed = derive_seed(
                seed, "inject", recording.name, *([f"tissue {tissue}"] if tissue else [])
            )
            draws.append(HybridRecording(recording, self, own_seed, is_live, sorting))
            if self.tissues > 1:
                draws[-1].name, draws[-1].tissue = f"{recording.name}_tissue{tissue}", tissue
        return [*draws]

    def _check_size(self, name: str, layout: Layout) -> None:
        rate_hz, duration_s = round(layout.sampling_rate_hz), layout.duration_s
        if not _LOWEST_RATE_HZ <= rate_hz <= _HIGHEST_RATE_HZ or duration_s < _SHORTEST_S:
            raise SettingError(
                "inject",
                f"{name} has {duration_s:.3g} s at {rate_hz} Hz. Spikes need "
                f"{_LOWEST_RATE_HZ} to {_HIGHEST_RATE_HZ} Hz, and {_SHORTEST_S} s or more.",
            )
        fastest_hz = max(self.firing.excitatory_rate_hz, self.firing.inhibitory_rate_hz)
        for each, most, noun, fix in (
            (fastest_hz * duration_s, MOST_SPIKES, "spikes", "a shorter `duration_s`"),
            (layout.num_channels, MOST_FOOTPRINTS, "pairs of unit and channel", "fewer `channels`"),
        ):
            if self.units * each > most:
                raise SettingError(
                    "inject.units",
                    f"{name} would get up to {self.units * each:,.0f} {noun}, and the limit is "
                    f"{most:,}. Give fewer units, or {fix}.",
                )


def _live_channels(signal: Signal) -> NDArray[np.bool_]:
    """Tell which channels move at least a tenth as much as the median one that moves at all."""
    segment = int(np.argmax(lengths := signal.layout.segment_lengths))
    starts = np.linspace(0, max(lengths[segment] - _CHUNK_SAMPLES, 0), _CHUNKS).astype(int)
    chunks = (signal.read_uv(segment, k, min(k + _CHUNK_SAMPLES, lengths[segment])) for k in starts)
    steps_uv = np.max([np.abs(np.diff(each, axis=0)).mean(axis=0) for each in chunks], axis=0)
    # In a recording that is flat throughout, no channel is worse than another.
    return steps_uv >= (_DEAD_SHARE * np.median(steps_uv[steps_uv > 0]) if steps_uv.any() else 0)


class HybridRecording(Recording):
    """A real recording with added spikes, whose trains run along its segments, laid end to end."""

    has_other_neurons = True

    def __init__(
        self,
        real: Recording,
        injection: Injection,
        seed: int,
        is_live: NDArray[np.bool_],
        sorting: BaseSorting | None,
    ) -> None:
        self.name, self._real, self._injection = real.name, real, injection
        self.inputs, layout, self._is_live = real.inputs, real.layout(), is_live
        # The generator takes whole rates. It is asked for as many samples, not as many seconds.
        rate_hz, num_samples = round(layout.sampling_rate_hz), sum(layout.segment_lengths)
        settings = MearecSettings(
            preset=None if sorting else injection.preset,
            units=injection.units,
            duration_s=num_samples / rate_hz,
            sampling_rate_hz=rate_hz,
            firing=injection.firing,
            lfp=None,
            background=None,
        )
        column = {"rows": layout.num_channels, "pitch_um": ASSUMED_PITCH_UM}
        probegroup = layout.probegroup or ProbeLayout.model_validate(column).build()
        contacts_um = replace(layout, probegroup=probegroup).positions_um
        assert contacts_um is not None
        cells: Population
        if sorting is None:
            near_um = None if is_live.all() else contacts_um[is_live]
            cells = PlacedCells(settings, [probegroup], seed, near_um)
        else:
            where = probegroup, contacts_um, is_live
            cells = SortedUnits(real, sorting, *where, injection.units, seed)
        scaled = _Scaled(cells, injection.amplitude_uv, is_live, seed)
        self._added = MearecRecording(real.name, settings, scaled, probegroup, seed)
        self._firsts = list(accumulate(layout.segment_lengths, initial=0))

    def identity(self) -> dict[str, Any]:
        # More draws, or a moved sorting, leave this one as it is.
        keys = set(Injection.model_fields) - {"tissues", "templates"}
        added = deciding_values(self._injection, keys) | self._added.identity()
        return self._real.identity() | {"inject": added}

    def layout(self) -> Layout:
        return self._real.layout()

    def notes(self) -> list[str]:
        note = f"{self._injection.units} simulated neurons are added, and only they are scored."
        if self.layout().probegroup is None:
            note += f" For them the channels are taken as one column at {ASSUMED_PITCH_UM:g} µm."
        if dead := [*compress(self.layout().channel_ids, ~self._is_live)]:
            note += f" They leave out the dead channels: {listing(dead)}."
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


class _Scaled(Population):
    """Another population, with its spikes scaled to the sizes asked for on the live channels."""

    def __init__(
        self,
        cells: Population,
        amplitude_uv: tuple[float, ...],
        is_live: NDArray[np.bool_],
        seed: int,
    ) -> None:
        self._cells, self._is_live = cells, is_live
        self.probegroups, self.is_sparse = cells.probegroups, cells.is_sparse
        self.num_units, self.num_inhibitory = cells.num_units, cells.num_inhibitory
        self.template_rate_hz, self.cut_out_ms = cells.template_rate_hz, cells.cut_out_ms
        self.drift_steps = cells.drift_steps
        troughs_uv = np.geomspace(amplitude_uv[0], amplitude_uv[-1], self.num_units)
        # The inhibitory cells come last, and must not always be the largest.
        self._troughs_uv = keyed_rng(seed, "amplitudes").permutation(troughs_uv)

    def identity(self) -> dict[str, Any]:
        return self._cells.identity() | {"troughs_uv": digest(self._troughs_uv.round(6))}

    def cells(self) -> Arrays:
        return self._cells.cells()

    def footprints(self, cells: Arrays, contacts_um: NDArray[np.float64]) -> NDArray[np.float32]:
        footprints_uv = self._cells.footprints(cells, contacts_um) * self._is_live
        for unit_uv, waveforms, trough_uv in zip(
            footprints_uv, cells["waveforms"], self._troughs_uv, strict=True
        ):
            if depth_uv := -(waveforms.T @ unit_uv[0]).min():
                unit_uv *= trough_uv / depth_uv
        return footprints_uv


class _Spikes(Disturbance):
    def __init__(self, joined: Signal, firsts: list[int]) -> None:
        self._joined, self._firsts = joined, firsts

    def add_differential(
        self, traces_uv: NDArray[np.float32], segment: int, start: int, channels: NDArray[np.intp]
    ) -> None:
        first = self._firsts[segment] + start
        traces_uv += self._joined.read_uv(0, first, first + len(traces_uv), channels)
