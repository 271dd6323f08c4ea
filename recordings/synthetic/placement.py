"""This module places the library's cells in front of a probe, once for all its pitches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from _neurafe.identity import deciding_values
from _neurafe.settings import SettingError
from probes.geometry import are_far_apart
from probes.named import is_needle_array
from recordings.randomness import keyed_rng
from recordings.synthetic.cache import Arrays, digest
from recordings.synthetic.library import (
    CUT_OUT_MS,
    RATE_HZ,
    CellModel,
    cells_of_class,
    library_digest,
    load_cells,
)
from recordings.synthetic.population import Population
from recordings.synthetic.settings import MAX_UNITS, MearecSettings
from recordings.tissue import Tissue

if TYPE_CHECKING:
    from probeinterface import ProbeGroup

# As in MEArec: how far aside from a contact a unit lies, and how far upright cells may lean.
OVERHANG_UM = 30.0
MAX_TILT_DEGREES = 15.0
_UPRIGHT_TYPES = ("PC", "BP", "MC")
DRIFT_STEPS = 31
_MAX_CANDIDATES = 300
_CONTACTS_CHECKED = 4
_REACH_GROWTH = 1.05
_SEEN_WITHIN_UM = 300.0  # At a sparse array, a spike is left out on contacts that lie further off.
_UPRIGHT_ALONG_NEEDLES = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
_TROUGH = round(CUT_OUT_MS[0] * RATE_HZ / 1e3)
_ON_TIME = slice(_TROUGH - 3, _TROUGH + 4)  # Within 0.1 ms of the ground truth.
_SETTINGS_USED = {
    "density_per_mm3",
    "rotation",
    "min_amplitude_uv",
    "max_amplitude_uv",
    "distance_um",
    "margin_um",
    "spike_scale",
}


class _Placed(NamedTuple):
    cell: CellModel
    soma_um: NDArray[np.float64]
    rotation: NDArray[np.float64]


class PlacedCells(Population):
    template_rate_hz = RATE_HZ
    cut_out_ms = CUT_OUT_MS

    def __init__(
        self,
        settings: MearecSettings,
        probegroups: list[ProbeGroup],
        seed: int,
        near_um: NDArray[np.float64] | None = None,
    ) -> None:
        """Place cells at all contacts, or only at those of `near_um`."""
        self.probegroups = probegroups
        self._settings, self._seed = settings, seed
        contacts_um = [np.concatenate([p.contact_positions for p in g.probes]) for g in probegroups]
        contacts_um = contacts_um if near_um is None else [near_um]
        # Sorted, so that the order in which the pitches are listed does not matter.
        self._contacts_um = sorted(contacts_um, key=lambda positions_um: np.ptp(positions_um))
        self._tissue = tissue_at(np.concatenate(contacts_um), settings, self._contacts_um[0])
        self.is_sparse = bool(self._tissue.near_um)
        self.num_units = settings.units
        if settings.density_per_mm3 is not None:
            self.even_tissue = self._tissue
            self.num_units = round(self._tissue.num_cells)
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
        sparse = {"sparse": "surrounded" if self._tissue.shell_um else "flat"}
        return deciding_values(self._settings, _SETTINGS_USED) | {
            **(sparse if self.is_sparse else {}),
            "units": [self.num_units, self.num_inhibitory],
            "spacing_um": self._settings.spacing_um,
            "path_um": self._path_um,
            "seed": self._seed,
            "contacts": digest(*self._contacts_um),
            "library": library_digest(),
        }

    def cells(self) -> Arrays:
        placed: list[_Placed] = []
        somata_um = np.empty((self.num_units, 3))
        # Inhibitory cells go first: their spikes are small, so they need the places near contacts.
        for unit in reversed(range(self.num_units)):
            placed.insert(0, self._place(unit, somata_um[unit + 1 :]))
            somata_um[unit] = placed[0].soma_um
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
        footprints_uv = np.zeros(shape, np.float32)
        along_shank = np.array([0, 0, 1] if self._tissue.shell_um else [0, 1, 0])
        for unit, step in np.ndindex(shape[:2]):
            cell, soma_um = load_cells()[str(cells["cell_types"][unit])], cells["somata_um"][unit]
            aside_um = np.hypot(*(contacts_um - soma_um[:2]).T)
            seen = aside_um <= (max(_SEEN_WITHIN_UM, aside_um.min()) if self.is_sparse else np.inf)
            shift_um = along_shank * (step - self.drift_steps // 2) * cells["step_um"][unit]
            footprints_uv[unit, step][:, seen] = self._tissue.gain * cell.footprint_uv(
                soma_um + shift_um, cells["rotations"][unit], contacts_um[seen]
            )
        return footprints_uv

    def _place(self, unit: int, taken_um: NDArray[np.float64]) -> _Placed:
        anywhere = self._candidates(unit, taken_um)
        if self.even_tissue:
            return next(anywhere)
        # While there is room, no unit hides behind another, where it could not be told from it.
        in_clear_view = islice(self._candidates(unit, taken_um[:, :2]), _MAX_CANDIDATES)
        return self._best(chain(in_clear_view, islice(anywhere, _MAX_CANDIDATES)))

    def _candidates(self, unit: int, taken_um: NDArray[np.float64]) -> Iterator[_Placed]:
        """Yield cells of the unit's class for ever, each apart from `taken_um` along its axes."""
        settings = self._settings
        rng = keyed_rng(self._seed, "placement", unit)
        excitatory = unit < self.num_units - self.num_inhibitory
        cells = cells_of_class(excitatory)
        reach_um = OVERHANG_UM
        while True:
            [soma_um], [is_inside] = self._tissue.places(rng.random((1, 3)))
            if not is_inside:
                continue
            if not (self.even_tissue or self._tissue.shell_um):
                # Near a contact; further and further out if the tissue there is full.
                contacts_um = self._contacts_um[rng.integers(len(self._contacts_um))]
                soma_um[:2] = rng.choice(contacts_um) + rng.uniform(-reach_um, reach_um, 2)
            apart_um = np.linalg.norm(taken_um - soma_um[: taken_um.shape[1]], axis=1)
            # The shells round needles cannot grow, so there the spacing gives way.
            easing = OVERHANG_UM / reach_um if self._tissue.shell_um else 1.0
            if (apart_um < easing * settings.spacing_um).any():
                reach_um *= _REACH_GROWTH
                continue
            reach_um = max(OVERHANG_UM, reach_um / _REACH_GROWTH**5)
            cell = cells[rng.integers(len(cells))]
            yield _Placed(cell, soma_um, rotation_in(self._tissue, cell, rng))

    def _best(self, candidates: Iterator[_Placed]) -> _Placed:
        """Return the first cell whose spikes are in range at every pitch, or else the closest."""
        best, least = next(candidates), (np.inf, np.inf)
        for candidate in candidates:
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
        template_uv = self._tissue.gain * placed.cell.waveforms.T @ footprint_uv
        trough_uv = -float(template_uv[_ON_TIME].min())
        # Pass over a dendrite's spike, which is mostly positive, and an axon's, which comes early.
        least_uv = max(self._settings.min_amplitude_uv, float(np.abs(template_uv).max()))
        return max(0.0, least_uv - trough_uv, trough_uv - self._settings.max_amplitude_uv)


def tissue_at(
    contacts_um: NDArray[np.float64],
    settings: MearecSettings,
    finest_um: NDArray[np.float64] | None = None,
) -> Tissue:
    """Return the tissue at these contacts. `finest_um` is the finest probe if they are several."""
    density, distance_um = settings.density_per_mm3 or 0.0, settings.distance_um
    tissue = Tissue.in_front_of(contacts_um, settings.margin_um, distance_um, density)
    # Without a preset the whole box is filled wherever that is possible, as experiments expect.
    may_be_sparse = bool(settings.preset) or tissue.num_cells > MAX_UNITS
    surround = settings.surround
    if surround is None:
        far_apart = may_be_sparse and are_far_apart(contacts_um if finest_um is None else finest_um)
        surround = far_apart or is_needle_array(settings.probe)
    if surround:
        tissue = Tissue.around(contacts_um, distance_um, density)
    elif may_be_sparse and (near := tissue.only_near(contacts_um)).num_cells < tissue.num_cells / 2:
        tissue = near
    keys = {"inhibitory_fraction", "rotation", "spike_width_ms", "spike_scale"}
    return replace(tissue, **settings.model_dump(include=keys))


def rotation_in(tissue: Tissue, cell: CellModel, rng: np.random.Generator) -> NDArray[np.float64]:
    """Draw a cell's rotation. Upright is along the shank, or along the needles of an array."""
    rotation = random_rotation(cell, rng) if tissue.rotation else np.eye(3)
    return _UPRIGHT_ALONG_NEEDLES @ rotation if tissue.shell_um else rotation


def random_rotation(cell: CellModel, rng: np.random.Generator) -> NDArray[np.float64]:
    """Draw a rotation evenly from those that keep the cell as upright as it is in cortex."""
    from scipy.spatial.transform import Rotation

    upright = any(kind in cell.name for kind in _UPRIGHT_TYPES)
    least_cosine = np.cos(np.radians(MAX_TILT_DEGREES)) if upright else -1.0
    spin, heading = rng.uniform(0, 2 * np.pi, 2)
    tilt = np.arccos(rng.uniform(least_cosine, 1))
    return Rotation.from_euler("yxy", [spin, tilt, heading]).as_matrix()
