"""Models an electrode as a series resistance, then a resistance parallel to a capacitance."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

RESISTIVE_SHARE = 0.2
"""The share of a contact's impedance at 1 kHz that is series resistance. It is assumed, and gives
the noise that a constant phase of −70° gives from 300 to 6,000 Hz."""


class Impedance(NamedTuple):
    """Each value is a number, or an array with one for each contact."""

    series_ohm: Any
    parallel_ohm: Any
    parallel_farad: Any

    def at(self, frequency_hz: Any) -> Any:
        """Return the complex impedance in Ω."""
        turns = 2j * np.pi * frequency_hz * self.parallel_ohm * self.parallel_farad
        return self.series_ohm + self.parallel_ohm / (1 + turns)

    def with_magnitude(self, magnitude_ohm: float, series_share: float) -> Impedance:
        """Return an interface with the same time constant, and this impedance at 1 kHz."""
        series_ohm, interface = series_share * magnitude_ohm, self._replace(series_ohm=0).at(1e3)
        along_ohm = series_ohm * interface.real / abs(interface)
        needed_ohm = math.sqrt(along_ohm**2 + magnitude_ohm**2 - series_ohm**2) - along_ohm
        area = abs(interface) / needed_ohm
        return self.with_area(area)._replace(series_ohm=series_ohm)

    def with_area(self, area: Any) -> Impedance:
        """Return the impedance of a contact with so many times the area.

        The interface's conductance and capacitance grow with the area, and the series resistance
        falls with its square root.
        """
        return Impedance(
            self.series_ohm / np.sqrt(area), self.parallel_ohm / area, self.parallel_farad * area
        )

    def scatter(
        self, spread: float, num_contacts: int, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        """Return the three values (3 × contact), with this deviation in the areas' logarithm."""
        return np.array(self.with_area(np.exp(spread * rng.standard_normal(num_contacts))))


# The series resistances are assumed: 1/(4σa) of a disc of radius a = 50 µm, or 1 mm, at 0.3 S/m.
TYPICAL_IMPEDANCE = {
    "depth": Impedance(17e3, 200e6, 3e-9),
    "surface": Impedance(800.0, 10e3, 3e-6),
}
