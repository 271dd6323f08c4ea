"""This module loads the shipped cells, and computes their spikes' potential at the contacts.

Coordinates are the probe's, in µm: x across the shank, y along it, and z away from its plane.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.tissue import PLANAR_GAIN

LIBRARY_PATH = Path(__file__).with_name("cells") / "library.npz"
RATE_HZ = 32_000
CUT_OUT_MS = (2.0, 5.0)
"""A spike's length before and after its trough."""
CONDUCTIVITY_S_PER_M = 0.3
_UV_PER_MV = 1e3
_PAIRS_AT_ONCE = 12_000  # So many pairs of segment and contact fit the processor's cache.
_WARPS = {True: (0.75, 0.4, 0.4), False: (0.55, 0.3, 0.2)}
"""For excitatory cells and for others: a factor on time, the ms after the trough until which it
holds, and the factor from then on."""
_WARPED_WIDTH_MS = 0.69
"""The median width of excitatory spikes that `_WARPS` give, from 300 to 6,000 Hz."""
_KNEE_SOFTNESS_MS = 0.05
_FADE_MS = 0.5


@dataclass(frozen=True, eq=False)
class CellModel:
    """A cell's shape, and one spike's currents as `currents_na @ waveforms` (segment × time)."""

    name: str
    ends_um: NDArray[np.float32]
    """The ends of each segment (axis × segment × 2), from the soma, with the cell upright."""
    diameters_um: NDArray[np.float32]
    currents_na: NDArray[np.float32]
    """The weight of each waveform in each segment's membrane current (segment × component)."""
    waveforms: NDArray[np.float32]
    """The time courses that the currents are made of (component × time)."""

    @property
    def is_excitatory(self) -> bool:
        return "PC" in self.name

    def shaped(self, width_ms: float | None) -> NDArray[np.float32]:
        """Return the waveforms in a tissue whose excitatory spikes have this median width.

        The models repolarize far too slowly, so time is compressed about the trough, and more so
        in the tail. Without a width they stay as they are.
        """
        from scipy.interpolate import CubicSpline

        if width_ms is None:
            return self.waveforms
        early, knee_ms, late = _WARPS[self.is_excitatory]
        times_ms = 1e3 * np.arange(self.waveforms.shape[1]) / RATE_HZ - CUT_OUT_MS[0]
        tail_ms = _KNEE_SOFTNESS_MS * np.logaddexp(0, (times_ms - knee_ms) / _KNEE_SOFTNESS_MS)
        warped_ms = width_ms / _WARPED_WIDTH_MS * (early * times_ms + (late - early) * tail_ms)
        within_ms = np.clip(times_ms, warped_ms[0], warped_ms[-1])
        changes = CubicSpline(warped_ms, self.waveforms - self.waveforms[:, :1], axis=1)(within_ms)
        return (changes * np.exp(-(((times_ms - within_ms) / _FADE_MS) ** 2))).astype(np.float32)

    def footprint_uv(
        self,
        soma_um: NDArray[np.float64],
        rotation: NDArray[np.float64],
        contacts_um: NDArray[np.float64],
    ) -> NDArray[np.float32]:
        """Return the weight of each waveform at each point contact (component × contact)."""
        from lfpykit.lfpcalc import calc_lfp_linesource

        ends_um = np.tensordot(rotation, self.ends_um, 1) + soma_um[:, np.newaxis, np.newaxis]
        # LFPykit's models call this for one contact after another. Given the cell once for each
        # of several contacts, it gives the same bits in a third of the time.
        segments = len(self.diameters_um)
        together = min(len(contacts_um), math.ceil(_PAIRS_AT_ONCE / segments))
        ends_um = np.tile(ends_um.swapaxes(1, 2), together).swapaxes(1, 2)
        radii_um = np.tile(self.diameters_um.astype(float) / 2, together)
        mv_per_na = np.empty((len(contacts_um), segments))
        for first in range(0, len(contacts_um), together):
            some = slice(first, first + together)
            x_um, y_um = np.repeat(contacts_um[some].T.astype(float), segments, axis=1)
            pairs = len(x_um)
            mv_per_na[some] = calc_lfp_linesource(
                *ends_um[:, :pairs], x_um, y_um, 0.0, CONDUCTIVITY_S_PER_M, radii_um[:pairs]
            ).reshape(-1, segments)
        footprint_mv = PLANAR_GAIN * (mv_per_na @ self.currents_na).T
        return (_UV_PER_MV * footprint_mv).astype(np.float32)

    def quick_footprint_uv(
        self,
        soma_um: NDArray[np.float64],
        rotation: NDArray[np.float64],
        contacts_um: NDArray[np.float64],
    ) -> NDArray[np.float32]:
        """Return `footprint_uv` in single precision, quickly enough for thousands of cells.

        A line source of length L whose ends lie a and b away gives ln((a + b + L) / (a + b - L))
        / (4π σ L). A contact inside a segment counts as on its surface.
        """
        starts_um, directions, lengths_um, radii_um = self._segments
        relative_um = np.column_stack([contacts_um, np.zeros(len(contacts_um))]) - soma_um
        points_um = (relative_um @ rotation).astype(np.float32)
        along = points_um @ directions - (starts_um * directions).sum(axis=0)
        squares = sum((points_um[:, [axis]] - starts_um[axis]) ** 2 for axis in range(3))
        aside = np.maximum(squares - along**2, radii_um**2)
        both_um = np.sqrt(aside + along**2) + np.sqrt(aside + (along - lengths_um) ** 2)
        per_um = np.log1p(2 * lengths_um / (both_um - lengths_um)) / lengths_um
        uv_um_per_na = _UV_PER_MV * PLANAR_GAIN / (4 * np.pi * CONDUCTIVITY_S_PER_M)
        return (uv_um_per_na * (per_um @ self.currents_na).T).astype(np.float32)

    @cached_property
    def _segments(self) -> tuple[NDArray[Any], ...]:
        starts_um, stops_um = self.ends_um[..., 0].copy(), self.ends_um[..., 1]
        lengths_um = np.linalg.norm(stops_um - starts_um, axis=0)
        return starts_um, (stops_um - starts_um) / lengths_um, lengths_um, self.diameters_um / 2


CELL_ARRAYS = ("ends_um", "diameters_um", "currents_na", "waveforms")


@cache
def load_cells() -> dict[str, CellModel]:
    with np.load(LIBRARY_PATH) as library:
        names = sorted({key.split(".")[0] for key in library})
        return {
            name: CellModel(name, *(library[f"{name}.{array}"] for array in CELL_ARRAYS))
            for name in names
        }


def cells_of_class(excitatory: bool) -> list[CellModel]:
    return [cell for cell in load_cells().values() if cell.is_excitatory == excitatory]


@cache
def library_digest() -> str:
    return hashlib.sha256(LIBRARY_PATH.read_bytes()).hexdigest()[:32]
