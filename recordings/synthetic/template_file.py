"""This module chooses the units from a user's file of MEArec templates."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from _neurafe.settings import SettingError
from probes.named import PLANE_AXES, meautility_probe
from recordings.raw_traces import open_hdf5
from recordings.synthetic.cache import Arrays, digest
from recordings.synthetic.mearec_steps import choose_templates
from recordings.synthetic.population import Population
from recordings.synthetic.settings import MearecSettings
from recordings.synthetic.spikes import mearec_seeds

if TYPE_CHECKING:
    import h5py

_SMALLEST_COMPONENT = 1e-5  # float32 templates hold little below this share of the largest.


class TemplateFile(Population):
    """Neurons from a templates file. They are chosen at once, to refuse a file with too few."""

    def __init__(self, settings: MearecSettings, path: Path, seed: int) -> None:
        if not path.is_file():
            raise SettingError("templates", f"{path} does not exist.")
        self._path = path.absolute()
        self.num_units = settings.units
        self.num_inhibitory = round(settings.inhibitory_fraction * settings.units)
        try:
            with open_hdf5(self._path) as file:
                self._describe(file, drifts=settings.drift is not None)
                self._choose(file, settings, mearec_seeds(seed)["templates"])
                contents = [digest(self._template_uv(file, unit)) for unit in range(self.num_units)]
        except SettingError:
            raise
        except (OSError, LookupError, TypeError, ValueError, AttributeError) as error:
            raise SettingError(
                "templates",
                f"{path} is not a MEArec templates file ({error}). Give what `mearec "
                "gen-templates` writes; a MEArec recording is read with `source: file`.",
            ) from error
        self._identity = {
            "templates": digest(np.array(contents), self._paths_um, self._cell_types),
            "timing": [self.template_rate_hz, *self.cut_out_ms],
            "inhibitory": self.num_inhibitory,
        }

    def identity(self) -> dict[str, Any]:
        return self._identity

    def cells(self) -> Arrays:
        from recordings.synthetic.spike_field import COMPONENTS_AT_ONCE

        bases = []
        with open_hdf5(self._path) as file:
            length = file["templates"].shape[-1]
            for unit in range(self.num_units):
                rows_uv = self._template_uv(file, unit).reshape(-1, length)
                _, sizes, basis = np.linalg.svd(rows_uv, full_matrices=False)
                bases.append(basis[sizes > _SMALLEST_COMPONENT * sizes[0]])
        rounds = -(-max(map(len, bases), default=1) // COMPONENTS_AT_ONCE)
        waveforms = np.zeros((self.num_units, rounds * COMPONENTS_AT_ONCE, length), np.float32)
        for unit, basis in enumerate(bases):
            waveforms[unit, : len(basis)] = basis
        lengths_um = np.linalg.norm(self._paths_um[:, -1] - self._paths_um[:, 0], axis=1)
        return {
            "cell_types": self._cell_types,
            "somata_um": self._paths_um[:, self.drift_steps // 2],
            "waveforms": waveforms,
            "step_um": lengths_um / max(1, self.drift_steps - 1),
        }

    def footprints(self, cells: Arrays, contacts_um: NDArray[np.float64]) -> NDArray[np.float32]:
        shape = (self.num_units, self.drift_steps, cells["waveforms"].shape[1], len(contacts_um))
        footprints_uv = np.empty(shape, np.float32)
        with open_hdf5(self._path) as file:
            for unit, waveforms in enumerate(cells["waveforms"]):
                footprints_uv[unit] = waveforms @ self._template_uv(file, unit).swapaxes(1, 2)
        return footprints_uv

    def _describe(self, file: h5py.File, drifts: bool) -> None:
        from MEArec import load_dict_from_hdf5

        info = load_dict_from_hdf5(file, "info/")
        self.template_rate_hz = round(1e3 / float(info["params"]["dt"]), 6)
        before_ms, after_ms = map(float, info["params"]["cut_out"])
        self.cut_out_ms = (before_ms, after_ms)
        self.probegroups = [meautility_probe(info["electrodes"])]
        in_plane = PLANE_AXES[info["electrodes"].get("plane", "yz")]
        self._axes = [*in_plane, 3 - sum(in_plane)]
        shape = file["templates"].shape
        if shape[-2] != self.probegroups[0].get_contact_count():
            raise ValueError("its templates and its probe differ in their number of contacts")
        if drifts and len(shape) < 4:
            raise SettingError(
                "drift", f"{self._path} has no drifting templates. Make some, or leave drift out."
            )
        self.drift_steps = shape[1] if drifts else 1

    def _choose(self, file: h5py.File, settings: MearecSettings, seed: int) -> None:
        cell_types = np.array(file["celltypes"].asstr()[()], dtype=str)
        paths_um = file["locations"][()].reshape(len(cell_types), -1, 3)[:, : self.drift_steps]
        try:
            self._chosen = choose_templates(
                file["templates"],
                cell_types,
                paths_um[:, self.drift_steps // 2],
                self.num_inhibitory,
                settings,
                seed,
            )
        except RuntimeError as error:
            raise SettingError(
                "units",
                f"Among the {len(cell_types)} templates of {self._path}, {self.num_units} units "
                f"({self.num_inhibitory} inhibitory) cannot be found. Ask for fewer, lower "
                "min_spacing_um, or widen min_amplitude_uv to max_amplitude_uv.",
            ) from error
        self._cell_types = cell_types[self._chosen]
        self._paths_um = paths_um[self._chosen][..., self._axes].astype(float)

    def _template_uv(self, file: h5py.File, unit: int) -> NDArray[np.float64]:
        """Return a template as drift step × contact × time. Without drift, MEArec takes step 0."""
        template_uv = file["templates"][self._chosen[unit]].astype(float)
        return template_uv.reshape(-1, *template_uv.shape[-2:])[: self.drift_steps]
