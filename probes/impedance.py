"""Models an electrode as a series resistance, then a resistance parallel to a capacitance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Impedance(NamedTuple):
    series_ohm: float
    parallel_ohm: float
    parallel_farad: float

    def scatter(
        self, spread: float, num_contacts: int, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        """Return the three values (3 × contact) for contacts whose effective area is log-normal.

        `spread` is the standard deviation of the area's logarithm. The interface's conductance and
        capacitance grow with the area, and the series resistance falls with its square root.
        """
        area = np.exp(spread * rng.standard_normal(num_contacts))
        return np.array(
            [self.series_ohm / np.sqrt(area), self.parallel_ohm / area, self.parallel_farad * area]
        )


# The series resistances are assumed: 1/(4σa) of a disc of radius a = 50 µm, or 1 mm, at 0.3 S/m.
TYPICAL_IMPEDANCE = {
    "depth": Impedance(17e3, 200e6, 3e-9),
    "surface": Impedance(800.0, 10e3, 3e-6),
}
