"""Fit a calibration: the features of a tissue's neurons against the accuracy that a sorter gave."""

from __future__ import annotations

import statistics
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from analysis.neuron_yield.calibration import SHIPPED_SORTERS, Calibration, shipped_calibration
from analysis.neuron_yield.circumstances import circumstances
from analysis.neuron_yield.curve import FORM, HELPFUL, Curve, terms
from analysis.neuron_yield.probing import probe
from analysis.sorting.sorters import sorter_versions
from analysis.spikes.preprocessing import SpikeAnalysis
from analysis.subject import CASE_COLUMNS, REFERENCE, NotApplicableError, Subject, Tables

FEWEST_UNITS_FOUND = 5
_KEPT_WEIGHT = 8.0
"""The units alone would leave a bias in the percentage kept, which designs are ranked by."""
_PULL, _PULL_ON_CONSTANTS = 0.5, 0.03
"""A fit is pulled towards its starting curve, which so decides what the cases leave open."""
_WEIGHTS = [(factor, term) for factor, names in FORM.items() for term in names]


class UnitFeatures(SpikeAnalysis):
    """Measure for each simulated neuron the features that `neuron_yield` finds for virtual ones."""

    version = 6

    def measure(self, subject: Subject) -> Tables:
        if not (subject.recording and subject.recording.even_tissue):
            raise NotApplicableError("It needs a recording with `density_per_mm3`.")
        neurons = probe(subject, self.preprocessing, subject.recording.even_tissue)
        found = circumstances(neurons, statistics.median(subject.recording.firing_rates_hz()))
        return {
            "unit_features": neurons.dropna(subset="unit"),
            "circumstances": pd.DataFrame([found]),
        }


def calibrate(
    units: pd.DataFrame, cases: pd.DataFrame, sorter: str, parameters: dict[str, Any]
) -> Calibration:
    """Return the calibration that fits these units, within the circumstances of these cases.

    `units` has each neuron's features, its `accuracy`, its case and its `entry`. Raise `ValueError`
    if the sorter found too few.
    """
    if (units["accuracy"] > 0).sum() < FEWEST_UNITS_FOUND:
        raise ValueError(f"{sorter} found almost no units. Check its parameters.")
    misfit = _Misfit(units)
    curve = misfit.best_curve(shipped_calibration(SHIPPED_SORTERS[0]).curve)
    estimated = curve.accuracy(misfit.terms)
    errors, neurons = misfit.kept_errors(estimated)
    is_design = misfit.references != np.arange(len(errors))
    limited = cases.drop(columns=CASE_COLUMNS)
    return Calibration(
        sorter=sorter,
        parameters=parameters,
        versions=sorter_versions(sorter),
        curve=curve,
        ranges={name: tuple(limited[name].agg(["min", "max"]).round(3)) for name in limited},
        units=len(units.drop_duplicates(["entry", "recording", "unit"])),
        variance_explained=round(
            1 - np.mean((estimated - misfit.accuracy) ** 2) / misfit.accuracy.var(), 3
        ),
        kept_error_points=round(100 * np.average(errors**2, weights=neurons * is_design) ** 0.5, 1),
    )


class _Misfit:
    """The squared errors of the units' accuracies, and of the share that each front end keeps."""

    def __init__(self, units: pd.DataFrame) -> None:
        self.terms, self.accuracy = terms(units), units["accuracy"].to_numpy(float)
        self._columns = self.terms[[term for _, term in _WEIGHTS]].to_numpy(float)
        self._in_factor = np.array([[factor == name for name in FORM] for factor, _ in _WEIGHTS])
        self._groups, names = pd.MultiIndex.from_frame(
            units[["entry", "condition", "frontend"]]
        ).factorize()
        self.references = names.get_indexer([(*name[:2], REFERENCE) for name in names])

    def kept_errors(self, estimated: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return each group's error in the share kept, and the neurons of its `reference`."""
        ours, theirs = (
            np.bincount(self._groups, each) + 1e-9 for each in (estimated, self.accuracy)
        )
        neurons = theirs[self.references]
        return np.where(neurons > 1, ours / ours[self.references] - theirs / neurons, 0), neurons

    def best_curve(self, start: Curve) -> Curve:
        from scipy.optimize import minimize

        given = start.factors()
        weights = [given.get(factor, {}).get(term, 0.0) for factor, term in _WEIGHTS]
        first = np.array([logit(min(start.ceiling, 0.999)), *weights])
        names = ["constant", *(term for _, term in _WEIGHTS)]
        pulls = np.array([_PULL_ON_CONSTANTS if name == "constant" else _PULL for name in names])
        bounds = [
            (
                None if n == "constant" or n not in HELPFUL else 0,
                None if n in ("constant", *HELPFUL) else 0,
            )
            for n in names
        ]

        def pulled(values: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
            total, slopes = self._total_and_slopes(values)
            return total + pulls @ (values - first) ** 2, slopes + 2 * pulls * (values - first)

        ceiling, *best = minimize(pulled, first, jac=True, method="L-BFGS-B", bounds=bounds).x
        factors: dict[str, dict[str, float]] = {name: {} for name in FORM}
        for (factor, term), weight in zip(_WEIGHTS, best, strict=True):
            factors[factor][term] = round(float(weight), 3) + 0.0
        return Curve.of(round(float(expit(ceiling)), 3), factors)

    def _total_and_slopes(self, values: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        """Return the misfit and its gradient, for the ceiling's log odds and then the weights."""
        sums = self._columns @ (values[1:, np.newaxis] * self._in_factor)
        logistic, ceiling = expit(sums[:, :-1]), expit(values[0])
        estimated = (
            ceiling * self.terms["on_time"].to_numpy() * logistic.prod(axis=1) * np.exp(sums[:, -1])
        )
        errors, neurons = self.kept_errors(estimated)
        totals = np.bincount(self._groups, estimated) + 1e-9
        by_group = 2 * _KEPT_WEIGHT * neurons * errors / totals[self.references]
        by_group -= np.bincount(
            self.references, by_group * totals / totals[self.references], len(totals)
        )
        by_log = estimated * (2 * (estimated - self.accuracy) + by_group[self._groups])
        by_sum = by_log[:, np.newaxis] * np.column_stack([1 - logistic, np.ones(len(by_log))])
        slopes = (self._columns.T @ by_sum)[self._in_factor]
        total = ((estimated - self.accuracy) ** 2).sum() + _KEPT_WEIGHT * neurons @ errors**2
        return total, np.array([by_log.sum() * (1 - ceiling), *slopes])
