"""The contacts' impedance forms a voltage divider with a front end's input."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from probes.impedance import TYPICAL_IMPEDANCE, Impedance
from recordings.conditions.disturbance import ConditionPart, Disturbance
from recordings.randomness import keyed_rng
from recordings.signal import Layout


class Electrode(ConditionPart):
    """Each contact is a resistance in series with a parallel resistance and capacitance."""

    kind: Literal["depth", "surface"] = "depth"
    """The kind of contact, which sets the defaults of the next three keys: 17 kΩ, 200 MΩ and 3 nF
    for depth; 800 Ω, 10 kΩ and 3 µF for surface."""
    series_ohm: float | None = Field(None, ge=0, le=1e9)
    """Series resistance of the tissue and the wire. Leave it out to take that of `kind`."""
    parallel_ohm: float | None = Field(None, ge=1, le=1e13)
    """Resistance between the contact and the tissue. Leave it out to take that of `kind`."""
    capacitance_nf: float | None = Field(None, ge=1e-3, le=1e7)
    """Capacitance between the contact and the tissue. Leave it out to take that of `kind`."""
    spread: float = Field(0.1, ge=0, le=2)
    """How much the contacts differ in area: the standard deviation of its logarithm."""

    def impedance(self, num_channels: int, seed: int) -> NDArray[np.float64]:
        """Return the contacts' series Ω, parallel Ω and parallel F (3 × channel)."""
        typical = TYPICAL_IMPEDANCE[self.kind]
        nominal = Impedance(
            typical.series_ohm if self.series_ohm is None else self.series_ohm,
            self.parallel_ohm or typical.parallel_ohm,
            self.capacitance_nf / 1e9 if self.capacitance_nf else typical.parallel_farad,
        )
        return nominal.scatter(self.spread, num_channels, keyed_rng(seed, "electrode impedance"))

    def draw(self, layout: Layout, seed: int) -> Disturbance:
        return _Contacts(self.impedance(layout.num_channels, seed))


@dataclass(frozen=True, eq=False)
class _Contacts(Disturbance):
    impedance: NDArray[np.float64]

    def electrode_impedance(self) -> NDArray[np.float64]:
        return self.impedance
