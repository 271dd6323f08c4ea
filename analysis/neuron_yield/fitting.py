"""Fit a calibration: the features of a tissue's neurons against the accuracy that a sorter gave."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.neuron_yield.background import measure_background
from analysis.neuron_yield.calibration import Calibration, Curve
from analysis.neuron_yield.circumstances import CIRCUMSTANCES, circumstances
from analysis.neuron_yield.visibility import Visibility, visibility
from analysis.sorting.sorters import sorter_versions
from analysis.spikes.preprocessing import SpikeAnalysis
from analysis.subject import CASE_COLUMNS, REFERENCE, NotApplicableError, Subject, Tables
from recordings.synthetic.recording import MearecRecording
from recordings.synthetic.virtual import neurons_at

FEWEST_UNITS_FOUND = 5
_KEPT_WEIGHT = 0.0027
"""With this weight, the percentages kept make up about a tenth of the sum of squares."""


class UnitFeatures(SpikeAnalysis):
    """Measure for each simulated neuron the features that `neuron_yield` finds for virtual ones."""

    version = 3

    def measure(self, subject: Subject) -> Tables:
        recording, contacts_um = subject.recording, subject.neural.layout.positions_um
        if not (isinstance(recording, MearecRecording) and recording.even_tissue):
            raise NotApplicableError("It needs a recording with `density_per_mm3`.")
        assert contacts_um is not None and subject.cache_dir
        cells = recording.cells(subject.cache_dir)
        types = cells["cell_types"].tolist()
        neurons = neurons_at(types, cells["somata_um"], cells["rotations"], contacts_um)
        background = measure_background(subject, self.preprocessing, contacts_um)
        seen = visibility(neurons, background, subject, self.preprocessing)
        found = circumstances(subject, background, recording.even_tissue)
        units = np.arange(len(types)).astype(str)
        return {"unit_features": pd.DataFrame({"unit": units, **vars(seen), **found})}


def calibrate(
    features: pd.DataFrame, sorting: pd.DataFrame, sorter: str, parameters: dict[str, Any]
) -> Calibration:
    """Return the calibration that fits the tables unit_features.csv and sorting.csv.

    Raise `ValueError` if the sorter found too few units.
    """
    units = features.merge(
        sorting[sorting["sorter"] == sorter], on=[*CASE_COLUMNS, "unit"], suffixes=("", "_sorted")
    )
    if (units["accuracy"] > 0).sum() < FEWEST_UNITS_FOUND:
        raise ValueError(f"{sorter} found almost no units. Check its parameters.")
    seen = Visibility(**{each.name: units[each.name].to_numpy() for each in fields(Visibility)})
    accuracy = units["accuracy"].to_numpy()

    def kept_errors_points(curve: Curve) -> NDArray[np.float64]:
        neurons = units[["frontend", "pitch_um", "accuracy"]].assign(estimate=curve.accuracy(seen))
        neurons = neurons.groupby(["frontend", "pitch_um"]).sum()
        kept = 100 * neurons.drop(REFERENCE) / neurons.loc[REFERENCE]
        return np.nan_to_num((kept["estimate"] - kept["accuracy"]).to_numpy(), posinf=0, neginf=0)

    # The units alone would leave a bias in the percentage kept, which designs are ranked by.
    weight = _KEPT_WEIGHT * len(units) ** 0.5
    curve = Curve.fit(
        lambda each: np.append(each.accuracy(seen) - accuracy, weight * kept_errors_points(each))
    )
    unexplained = ((curve.accuracy(seen) - accuracy) ** 2).mean() / accuracy.var()
    return Calibration(
        sorter=sorter,
        parameters=parameters,
        versions=sorter_versions(sorter),
        curve=curve,
        ranges={name: tuple(units[name].agg(["min", "max"]).round(2)) for name in CIRCUMSTANCES},
        units=len(units.drop_duplicates(["recording", "unit"])),
        variance_explained=round(1 - unexplained, 3),
        kept_error_points=round((kept_errors_points(curve) ** 2).mean() ** 0.5, 1),
    )
