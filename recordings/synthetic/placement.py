"""Places cells of the library in the tissue before a probe, once for all its pitches."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recordings.randomness import keyed_rng
from recordings.source import SettingError
from recordings.synthetic.cache import Arrays, digest
from recordings.synthetic.library import CUT_OUT_MS, LIBRARY_PATH, RATE_HZ, Cell, load_cells
from recordings.synthetic.population import Population
from recordings.synthetic.settings import MAX_UNITS

if TYPE_CHECKING:
    from probeinterface import ProbeGroup

    from recordings.synthetic.source import MearecSource

# As in MEArec: how far beyond the contacts cells lie, and how far upright cells may lean.
OVERHANG_UM = 30.0
MAX_TILT_DEGREES = 15.0
_UPRIGHT_TYPES = ("PC", "BP", "MC")
DRIFT_STEPS = 31
_MAX_CANDIDATES = 300
_CONTACTS_CHECKED = 4
_SETTINGS_USED = {
    "density_per_mm3",
    "rotation",
    "min_amplitude_uv",
    "max_amplitude_uv",
    "min_spacing_um",
    "distance_um",
}


class _Placed(NamedTuple):
    cell: Cell
    soma_um: NDArray[np.float64]
    rotation: NDArray[np.float64]


class PlacedCells(Population):
    template_rate_hz = RATE_HZ
    cut_out_ms = CUT_OUT_MS

    def __init__(self, settings: MearecSource, probegroups: list[ProbeGroup], seed: int) -> None:
        self.probegroups = probegroups
        self._settings, self._seed = settings, seed
        contacts_um = [np.concatenate([p.contact_positions for p in g.probes]) for g in probegroups]
        # Sorted, so that the order in which the pitches are listed does not matter.
        self._contacts_um = sorted(contacts_um, key=lambda positions_um: np.ptp(positions_um))
        every_um = np.concatenate(contacts_um)
        nearest_um, farthest_um = settings.distance_um
        self._low_um = np.array([*every_um.min(axis=0) - OVERHANG_UM, nearest_um])
        self._high_um = np.array([*every_um.max(axis=0) + OVERHANG_UM, farthest_um])
        self.num_units = settings.units
        if settings.density_per_mm3 is not None:
            volume_mm3 = np.prod((self._high_um - self._low_um) / 1e3)
            self.num_units = round(settings.density_per_mm3 * volume_mm3)
            if self.num_units > MAX_UNITS:
                raise SettingError(
                    "density_per_mm3",
                    f"This gives {self.num_units} cells, and the limit is {MAX_UNITS}. "
                    "Lower the density, or the greatest distance_um.",
                )
        self.num_inhibitory = round(settings.inhibitory_fraction * self.num_units)
        self._path_um = settings.drift.range_um if settings.drift else 0.0
        self.drift_steps = DRIFT_STEPS if settings.drift else 1

    def identity(self) -> dict[str, Any]:
        return self._settings.model_dump(mode="json", include=_SETTINGS_USED) | {
            "units": [self.num_units, self.num_inhibitory],
            "path_um": self._path_um,
            "seed": self._seed,
            "contacts": digest(*self._contacts_um),
            "library": hashlib.sha256(LIBRARY_PATH.read_bytes()).hexdigest()[:32],
        }

    def cells(self) -> Arrays:
        placed: list[_Placed] = []
        somata_um = np.empty((self.num_units, 3))
        for unit in range(self.num_units):
            candidates = self._candidates(unit, somata_um[:unit])
            placed.append(
                next(candidates) if self._settings.density_per_mm3 else self._best(candidates)
            )
            somata_um[unit] = placed[-1].soma_um
        shape = next(iter(load_cells().values())).waveforms.shape
        return {
            "cell_types": np.array([one.cell.name for one in placed], dtype=str),
            "somata_um": somata_um,
            "rotations": np.array([one.rotation for one in placed]),
            "waveforms": np.array([one.cell.waveforms for one in placed]).reshape(-1, *shape),
            "step_um": np.full(self.num_units, self._path_um / (DRIFT_STEPS - 1)),
        }

    def footprints(self, cells: Arrays, contacts_um: NDArray[np.float64]) -> NDArray[np.float32]:
        components = cells["waveforms"].shape[1]
        shape = (self.num_units, self.drift_steps, components, len(contacts_um))
        footprints_uv = np.empty(shape, np.float32)
        for unit, step in np.ndindex(shape[:2]):
            shift_um = [0, (step - self.drift_steps // 2) * cells["step_um"][unit], 0]
            footprints_uv[unit, step] = load_cells()[cells["cell_types"][unit]].footprint_uv(
                cells["somata_um"][unit] + shift_um, cells["rotations"][unit], contacts_um
            )
        return footprints_uv

    def _candidates(self, unit: int, taken_um: NDArray[np.float64]) -> Iterator[_Placed]:
        """Endless cells of the unit's class, each far enough from the somata placed before."""
        settings = self._settings
        rng = keyed_rng(self._seed, "placement", unit)
        excitatory = unit < self.num_units - self.num_inhibitory
        cells = [cell for cell in load_cells().values() if ("PC" in cell.name) == excitatory]
        crowded = 0
        while True:
            soma_um = rng.uniform(self._low_um, self._high_um)
            if settings.density_per_mm3 is None:
                # Near a contact; further and further out if the tissue there is full.
                contacts_um = self._contacts_um[rng.integers(len(self._contacts_um))]
                reach_um = OVERHANG_UM * max(1, crowded / 20)
                soma_um[:2] = rng.choice(contacts_um) + rng.uniform(-reach_um, reach_um, 2)
            if (np.linalg.norm(taken_um - soma_um, axis=1) < settings.min_spacing_um).any():
                crowded += 1
                continue
            crowded //= 2
            cell = cells[rng.integers(len(cells))]
            yield _Placed(cell, soma_um, _rotation(cell, rng) if settings.rotation else np.eye(3))

    def _best(self, candidates: Iterator[_Placed]) -> _Placed:
        """The first whose spikes are in range at every pitch, or else the nearest to that."""
        best, least = next(candidates), (np.inf, np.inf)
        for candidate in itertools.islice(candidates, _MAX_CANDIDATES):
            missed, shortfall_uv = 0, 0.0
            for contacts_um in self._contacts_um:
                outside_uv = self._outside_range_uv(candidate, contacts_um)
                missed, shortfall_uv = missed + (outside_uv > 0), shortfall_uv + outside_uv
                if (missed, shortfall_uv) >= least:
                    break
            else:
                best, least = candidate, (missed, shortfall_uv)
                if not missed:
                    break
        return best

    def _outside_range_uv(self, placed: _Placed, contacts_um: NDArray[np.float64]) -> float:
        nearest = np.argsort(np.hypot(*(contacts_um - placed.soma_um[:2]).T))[:_CONTACTS_CHECKED]
        footprint_uv = placed.cell.footprint_uv(
            placed.soma_um, placed.rotation, contacts_um[nearest]
        )
        template_uv = placed.cell.waveforms.T @ footprint_uv
        trough_uv = -float(template_uv.min())
        # Like MEArec, pass over spikes that are mostly positive: those of a dendrite.
        least_uv = max(self._settings.min_amplitude_uv, float(template_uv.max()))
        return max(0.0, least_uv - trough_uv, trough_uv - self._settings.max_amplitude_uv)


def _rotation(cell: Cell, rng: np.random.Generator) -> NDArray[np.float64]:
    """Evenly drawn from all turns that keep the cell's axis as near the shank's as in cortex."""
    from scipy.spatial.transform import Rotation

    upright = any(kind in cell.name for kind in _UPRIGHT_TYPES)
    least_cosine = np.cos(np.radians(MAX_TILT_DEGREES)) if upright else -1.0
    spin, heading = rng.uniform(0, 2 * np.pi, 2)
    tilt = np.arccos(rng.uniform(least_cosine, 1))
    return Rotation.from_euler("yxy", [spin, tilt, heading]).as_matrix()
