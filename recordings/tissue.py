"""`Tissue` describes the volume at a probe that active cells fill evenly, and their spikes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from recordings.randomness import keyed_rng

if TYPE_CHECKING:
    from scipy.spatial import KDTree

REACH_UM = 110.0
"""No cell that lies further aside than this from every contact can be sorted."""
PLANAR_GAIN = 2.0
"""The library's footprints are those at a flat probe, whose plane mirrors every source."""
_VOLUME_DRAWS = 2**15


@dataclass(frozen=True)
class Tissue:
    """A box of tissue, with corners in µm across the shank, along it, and away from its plane."""

    low_um: tuple[float, ...]
    high_um: tuple[float, ...]
    density_per_mm3: float
    inhibitory_fraction: float = 0.3
    rotation: bool = True
    spike_width_ms: float | None = None
    spike_scale: float = 1.0
    near_um: tuple[tuple[float, float], ...] = ()
    """The contacts of a sparse array. Only the part of the box that is near them holds cells."""
    shell_um: tuple[float, float] | None = None
    """If cells surround the contacts: the least and the greatest distance from the nearest one."""

    @classmethod
    def in_front_of(
        cls,
        contacts_um: NDArray[np.float64],
        margin_um: float,
        distance_um: tuple[float, float],
        density_per_mm3: float,
    ) -> Self:
        """Return the box in front of these contacts, which reaches `margin_um` beyond them."""
        low_um = (*(contacts_um.min(axis=0) - margin_um).tolist(), distance_um[0])
        high_um = (*(contacts_um.max(axis=0) + margin_um).tolist(), distance_um[1])
        return cls(low_um, high_um, density_per_mm3)

    @classmethod
    def around(
        cls,
        contacts_um: NDArray[np.float64],
        distance_um: tuple[float, float],
        density_per_mm3: float,
    ) -> Self:
        """Return the shells on all sides of these contacts, which are the tips of needles."""
        radius_um = distance_um[1]
        box = cls.in_front_of(contacts_um, radius_um, (-radius_um, radius_um), density_per_mm3)
        return replace(box.only_near(contacts_um), shell_um=distance_um)

    def only_near(self, contacts_um: NDArray[np.float64]) -> Self:
        """Return the part of the tissue that these contacts can see."""
        return replace(self, near_um=tuple(map(tuple, np.unique(contacts_um, axis=0).tolist())))

    @property
    def gain(self) -> float:
        """The size of spikes over that of the library's cells at a flat probe."""
        return self.spike_scale / (PLANAR_GAIN if self.shell_um else 1.0)

    @cached_property
    def num_cells(self) -> float:
        share = 1.0
        if self.near_um:
            share = self.places(keyed_rng(0, "volume").random((_VOLUME_DRAWS, 3)))[1].mean()
        return self.cells_drawn_from * share

    @property
    def cells_drawn_from(self) -> float:
        """The number of cells in the volume that `places` spreads its points over."""
        sides_um = np.array(self.high_um) - self.low_um
        if self.near_um:
            sides_um[:2] = 2 * self._reach_um * len(self.near_um), 2 * self._reach_um
        return self.density_per_mm3 * math.prod((sides_um / 1e3).tolist())

    def places(self, points: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Map points of the unit cube (point × 3) to places in µm, and say which are in the tissue.

        Those in the tissue fill it evenly, if the points fill the cube evenly.
        """
        places_um = self.low_um + (np.array(self.high_um) - self.low_um) * points
        if not self.near_um:
            return places_um, np.ones(len(points), bool)
        contacts, across = np.divmod(points[:, 0] * len(self.near_um), 1)
        aside_um = self._reach_um * (2 * np.column_stack([across, points[:, 1]]) - 1)
        places_um[:, :2] = self._contacts.data[contacts.astype(int)] + aside_um
        # Where two contacts' squares overlap, a place belongs to the nearer one.
        apart_um, nearest = self._contacts.query(places_um[:, :2])
        if self.shell_um:
            apart_um = np.hypot(apart_um, places_um[:, 2])
        least_um, greatest_um = self.shell_um or (0, REACH_UM)
        in_box = ((self.low_um <= places_um) & (places_um <= self.high_um)).all(axis=1)
        in_reach = (least_um <= apart_um) & (apart_um <= greatest_um)
        return places_um, in_box & in_reach & (nearest == contacts)

    @property
    def _reach_um(self) -> float:
        return self.shell_um[1] if self.shell_um else REACH_UM

    @cached_property
    def _contacts(self) -> KDTree:
        from scipy.spatial import KDTree

        return KDTree(self.near_um)
