"""`Tissue` describes the volume in front of a probe that active cells fill evenly."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Tissue:
    """A box of tissue, with corners in µm across the shank, along it, and away from its plane."""

    low_um: tuple[float, ...]
    high_um: tuple[float, ...]
    density_per_mm3: float
    inhibitory_fraction: float = 0.3
    rotation: bool = True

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

    @property
    def num_cells(self) -> float:
        sides_mm = (np.array(self.high_um) - self.low_um) / 1e3
        return self.density_per_mm3 * math.prod(sides_mm.tolist())
