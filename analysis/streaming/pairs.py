"""Choose the pairs of channels that the tables list, and build their shared columns."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from analysis.bands import BandSettings
from probes.geometry import neighbour_pairs
from recordings.signal import Layout


class PairSettings(BandSettings):
    """The analyses that compare channels share these keys."""

    matrix_channels: int = Field(64, ge=2, le=1024)
    """How many channels the table of pairs covers. Those nearest the probe's centre are taken."""

    def listed_pairs(self, layout: Layout) -> NDArray[np.intp]:
        """Return the pairs to list, as pair × 2. They are the same for a probe at any pitch."""
        positions = layout.positions_um
        if positions is None:
            positions = np.arange(layout.num_channels, dtype=float)[:, np.newaxis]
        radius = np.linalg.norm(positions - positions.mean(axis=0), axis=1)
        # Rounded, so that ties fall the same way however the layout is scaled.
        nearest = np.argsort(np.round(radius / (radius.max() or 1), 6), kind="stable")
        return pairs_among(np.sort(nearest[: self.matrix_channels]))


def pairs_among(channels: NDArray[np.intp]) -> NDArray[np.intp]:
    return channels[np.column_stack(np.triu_indices(len(channels), 1))]


def neighbours(layout: Layout) -> NDArray[np.intp]:
    """Return the pairs (pair × 2) that are adjacent on the probe, or without one in the file."""
    positions_um = layout.positions_um
    if positions_um is None:
        first = np.arange(layout.num_channels - 1)
        return np.column_stack([first, first + 1])
    return np.asarray(neighbour_pairs(positions_um), np.intp).reshape(-1, 2)


def distances_um(layout: Layout, pairs: NDArray[np.intp]) -> NDArray[np.float64]:
    positions_um = layout.positions_um
    if positions_um is None:
        return np.full(len(pairs), np.nan)
    return np.linalg.norm(positions_um[pairs[:, 0]] - positions_um[pairs[:, 1]], axis=1)


def pair_columns(layout: Layout, pairs: NDArray[np.intp]) -> dict[str, NDArray]:
    return {
        "channel_a": pairs[:, 0],
        "channel_b": pairs[:, 1],
        "distance_um": distances_um(layout, pairs),
    }


def mean_or_nan(values: Iterable[float]) -> float:
    """Return the mean of the finite values, or NaN if there are none."""
    array = np.asarray(values, float)
    known = array[np.isfinite(array)]
    return float(known.mean()) if len(known) else np.nan


def stack_bands(by_band: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the bands' tables as one, with the band's name in the first column."""
    return pd.concat(by_band, names=["band"]).reset_index(level=0).reset_index(drop=True)
