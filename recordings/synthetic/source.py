"""`source: mearec`: the same simulated neurons, recorded at each pitch."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from probes.geometry import connected_part, with_pitch
from probes.load import ProbeSpec, load_probe
from recordings.source import Recording, SettingError, Source
from recordings.synthetic.settings import (
    MAX_UNITS,
    Background,
    Bursting,
    Drift,
    Firing,
    Lfp,
    Synchrony,
)

if TYPE_CHECKING:
    from probeinterface import ProbeGroup

    from recordings.synthetic.population import Population

DEFAULT_SPACING_UM = 30.0
# Spheres dropped at random jam when they fill 38% of the space, and slow down well before.
_MAX_PACKING = 0.25
_NOT_WITH_TEMPLATES = ("probe", "pitch_um", "density_per_mm3", "rotation", "distance_um")

Pitch = Annotated[float, Field(ge=1, le=10_000)]
Pitches = Annotated[tuple[Pitch, ...], Field(min_length=1, max_length=100)]
Distance = Annotated[float, Field(ge=5, le=1000)]


class MearecSource(Source):
    """Simulated neurons with ground truth, on a background of LFP and noise."""

    source: Literal["mearec"] = "mearec"
    """Generate the recording with MEArec."""
    probe: ProbeSpec = "Neuronexus-32"
    """A probe's name, a probe file, or a layout."""
    pitch_um: Pitch | Pitches | None = None
    """One recording for each pitch, all of the same neurons; null keeps the probe's own."""
    duration_s: float = Field(10.0, ge=0.01, le=1e6)
    """Length of the recording."""
    sampling_rate_hz: int = Field(32_000, ge=8000, le=200_000)
    """Rate of the signal at the electrodes."""
    units: int = Field(15, ge=0, le=MAX_UNITS)
    """Number of neurons, each placed so that its spikes are in range at every pitch."""
    density_per_mm3: float | None = Field(None, gt=0, le=1e6)
    """In place of `units`: fill the tissue before the probe evenly, whatever the amplitudes."""
    inhibitory_fraction: float = Field(0.3, ge=0, le=1)
    """Share of the neurons that are inhibitory."""
    rotation: bool = True
    """Turn and tilt the cells as in tissue; false stands them all upright, facing one way."""
    min_amplitude_uv: float = Field(60.0, ge=0, le=5000)
    """Least depth of a unit's trough, on its best contact."""
    max_amplitude_uv: float = Field(300.0, gt=0, le=10_000)
    """Greatest depth of a unit's trough."""
    min_spacing_um: float | None = Field(None, ge=0, le=500)
    """Least distance between somata; null is 30, or less if the density needs it."""
    distance_um: tuple[Distance, Distance] = (10.0, 60.0)
    """Least and greatest distance of a soma from the probe's plane."""
    templates: str | None = None
    """A MEArec templates file (.h5) to choose the units from. It brings its own probe."""
    firing: Firing = Firing()
    """Rates and regularity of the spike trains."""
    bursting: Bursting | None = None
    """Bursts of shrinking spikes; `{}` turns them on."""
    synchrony: Synchrony | None = None
    """Overlapping spikes of neighbouring cells; `{}` turns them on."""
    drift: Drift | None = None
    """Movement of the cells along the shank; `{}` turns it on."""
    lfp: Lfp | None = Lfp()
    """The local field potential; null leaves it out."""
    background: Background | None = Background()
    """Thermal and biological noise; null leaves them out."""
    seed: int | None = Field(None, ge=0)
    """Draws other neurons and noise for this entry; null takes the experiment's seed."""

    @field_validator("pitch_um", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        # Choosing the form here reports a mistake once, rather than once for each form.
        if not isinstance(value, list | tuple):
            return None if value is None else TypeAdapter(Pitch).validate_python(value)
        pitches_um = TypeAdapter(Pitches).validate_python(value)
        if len({f"{pitch_um:g}" for pitch_um in pitches_um}) < len(pitches_um):
            raise ValueError("A pitch is listed twice. Give each pitch once.")
        return pitches_um

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        changed = self.model_dump(exclude_defaults=True)
        if self.min_amplitude_uv >= self.max_amplitude_uv:
            raise ValueError("min_amplitude_uv must be below max_amplitude_uv.")
        if self.distance_um[0] >= self.distance_um[1]:
            raise ValueError("distance_um must be [least, greatest], such as [10, 60].")
        if self.density_per_mm3 is not None:
            if "units" in changed:
                raise ValueError("Give units or density_per_mm3, not both.")
            if self.spacing_um > self._widest_spacing_um:
                raise ValueError(
                    f"At this density, somata cannot keep {self.spacing_um:g} µm apart. "
                    f"Lower min_spacing_um to {math.floor(self._widest_spacing_um)} or less."
                )
        if self.templates and (fixed := [key for key in _NOT_WITH_TEMPLATES if key in changed]):
            raise ValueError(
                f"A templates file fixes the probe and the cells. Leave out {', '.join(fixed)}."
            )
        return self

    @property
    def spacing_um(self) -> float:
        if self.min_spacing_um is None:
            return min(DEFAULT_SPACING_UM, self._widest_spacing_um)
        return self.min_spacing_um

    @property
    def _widest_spacing_um(self) -> float:
        if self.density_per_mm3 is None:
            return math.inf
        return 1e3 * (_MAX_PACKING * 6 / math.pi / self.density_per_mm3) ** (1 / 3)

    @property
    def num_samples(self) -> int:
        return round(self.duration_s * self.sampling_rate_hz)

    def recordings(self, name: str, folder: Path, seed: int) -> list[Recording]:
        from recordings.synthetic.placement import PlacedCells
        from recordings.synthetic.recording import MearecRecording
        from recordings.synthetic.template_file import TemplateFile

        seed = seed if self.seed is None else self.seed
        population: Population
        if self.templates:
            path = folder / os.path.expanduser(self.templates)
            population = TemplateFile(self, path, seed)
        else:
            population = PlacedCells(self, self._probes(folder), seed)
        names = [name]
        if isinstance(self.pitch_um, tuple):
            names = [f"{name}_{pitch_um:g}um" for pitch_um in self.pitch_um]
        return [
            MearecRecording(full_name, self, population, probegroup, seed)
            for full_name, probegroup in zip(names, population.probegroups, strict=True)
        ]

    def _probes(self, folder: Path) -> list[ProbeGroup]:
        try:
            probegroup, _ = connected_part(load_probe(self.probe, folder))
        except ValueError as error:
            raise SettingError("probe", str(error)) from error
        if self.pitch_um is None:
            return [probegroup]
        pitches_um = self.pitch_um if isinstance(self.pitch_um, tuple) else (self.pitch_um,)
        try:
            return [with_pitch(probegroup, pitch_um) for pitch_um in pitches_um]
        except ValueError as error:
            raise SettingError("pitch_um", str(error)) from error
