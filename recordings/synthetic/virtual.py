"""This module spreads thousands of the library's cells evenly through tissue, as virtual neurons.

They never fire. They are what a recording could have held, and so stand for every tissue at once.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from recordings.randomness import keyed_rng
from recordings.synthetic.cache import Arrays, cached_arrays, digest
from recordings.synthetic.library import cells_of_class, library_digest, load_cells
from recordings.synthetic.placement import rotation_in
from recordings.tissue import REACH_UM, Tissue

FEWEST_NEURONS = 4096
NEAREST_CONTACTS = 96
"""A spike is kept on this many contacts: those where it is large, and their neighbours."""
_MOST_DRAWS = 2**22
_SEED = 0
_VERSION = 1


@dataclass(frozen=True, eq=False)
class Neurons:
    """Neuron n's spike (time × contact) is `waveforms(cells[n]).T @ footprints_uv[n]`."""

    cells: NDArray[np.intp]
    """Each neuron's index in the library of cells."""
    somata_um: NDArray[np.float64]
    channels: NDArray[np.intp]
    """Each neuron's nearest contacts (neuron × contact), the nearest first."""
    footprints_uv: NDArray[np.float32]
    """The weight of each waveform at those contacts (neuron × component × contact)."""
    stands_for: NDArray[np.float64]
    """The number of the tissue's cells that each neuron stands for."""


def virtual_neurons(
    tissue: Tissue, contacts_um: NDArray[np.float64], cache_dir: Path | None = None
) -> Neurons:
    """Return neurons that fill the tissue. They only sum over it, so all experiments share them."""
    shape = replace(tissue, density_per_mm3=1.0)

    def make() -> Arrays:
        return vars(_spread(shape, contacts_um))

    key = [asdict(shape), digest(contacts_um), library_digest(), _SEED, _VERSION]
    neurons = Neurons(**(cached_arrays(cache_dir, "virtual", key, make) if cache_dir else make()))
    return replace(neurons, stands_for=neurons.stands_for * tissue.density_per_mm3)


def neurons_at(
    cell_types: list[str],
    somata_um: NDArray[np.float64],
    rotations: NDArray[np.float64],
    contacts_um: NDArray[np.float64],
) -> Neurons:
    """Return cells of the library in the given places, each standing for one cell."""
    from scipy.spatial import KDTree

    library, count = load_cells(), min(NEAREST_CONTACTS, len(contacts_um))
    channels = KDTree(contacts_um).query(somata_um[:, :2], list(range(1, count + 1)))[1]
    placed = zip(cell_types, somata_um, rotations, channels, strict=True)
    footprints_uv = [
        library[name].quick_footprint_uv(soma_um, rotation, contacts_um[nearest])
        for name, soma_um, rotation, nearest in placed
    ]
    cells = np.array([list(library).index(name) for name in cell_types], np.intp)
    return Neurons(cells, somata_um, channels, np.array(footprints_uv), np.ones(len(cells)))


def _spread(tissue: Tissue, contacts_um: NDArray[np.float64]) -> Neurons:
    """Draw places and kinds of cell from a Sobol sequence, which is far more even than chance."""
    from scipy.spatial import KDTree
    from scipy.stats import qmc

    rng, contacts = keyed_rng(_SEED, "virtual neurons"), KDTree(contacts_um)
    sobol, points, num_draws = qmc.Sobol(4, rng=rng), np.empty((0, 4)), 0
    while len(points) < FEWEST_NEURONS and num_draws < _MOST_DRAWS:
        more = sobol.random(num_draws or FEWEST_NEURONS)
        num_draws += len(more)
        more[:, :3], inside = tissue.places(more[:, :3])
        points = np.vstack([points, more[inside & (contacts.query(more[:, :2])[0] <= REACH_UM)]])
    classes = (cells_of_class(False), cells_of_class(True))
    shares = (tissue.inhibitory_fraction, 1 - tissue.inhibitory_fraction)
    edges = np.cumsum([s / len(c) for c, s in zip(classes, shares, strict=True) for _ in c])
    choices = [*classes[0], *classes[1]]
    cells = [choices[index] for index in np.searchsorted(edges[:-1], points[:, 3], "right")]
    rotations = [rotation_in(tissue, cell, rng) for cell in cells]
    names = [cell.name for cell in cells]
    neurons = neurons_at(names, points[:, :3], np.array(rotations), contacts_um)
    stands_for = np.full(len(cells), tissue.cells_drawn_from / num_draws)
    return replace(
        neurons, footprints_uv=tissue.gain * neurons.footprints_uv, stands_for=stands_for
    )
