"""A population is the neurons of one entry, whether placed here or chosen from a templates file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from recordings.synthetic.cache import Arrays
from recordings.tissue import Tissue

if TYPE_CHECKING:
    from probeinterface import ProbeGroup


class Population(ABC):
    """A picklable recipe for neurons and their templates.

    Unit u's template (time × contact) at drift step s is `cells["waveforms"][u].T @ footprints[u,
    s]`. Only the footprints depend on the probe.
    """

    probegroups: list[ProbeGroup]
    """The probe at each pitch."""
    num_units: int
    num_inhibitory: int
    """The number of inhibitory units, which come last."""
    template_rate_hz: float
    cut_out_ms: tuple[float, float]
    """A template's length before and after its trough."""
    drift_steps: int
    """The number of positions on each cell's path. Without drift it rests at the middle one."""
    even_tissue: Tissue | None = None
    is_sparse: bool = False
    """This is true if the cells lie in patches round contacts that are far apart."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """Return, as JSON, all that decides `cells` and, apart from the contacts, `footprints`."""

    @abstractmethod
    def cells(self) -> Arrays:
        """Return the arrays that describe the cells, each with one row for a unit.

        They are `cell_types`, `somata_um` (x, y, distance from the probe), `waveforms` (component ×
        time), `step_um` (between drift steps), and whatever `footprints` needs.
        """

    @abstractmethod
    def footprints(self, cells: Arrays, contacts_um: NDArray[np.float64]) -> NDArray[np.float32]:
        """Return the waveforms' weights in µV, as unit × drift step × component × contact."""
