"""Chooses the next designs to try, from those that have been.

A trial takes seconds, so each is made to count: scikit-learn's Gaussian processes learn the cost
and the margins, and SciPy's differential evolution finds the cheapest design that they expect to
pass. Designs are points in the unit cube.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipeline.experiment.ranges import Range

Array: TypeAlias = NDArray[np.float64]

FINALISTS_MARGINS = (0.0, 1 / 6, 1 / 3, 2 / 3)
"""The margins by which the finalists keep every limit, in units of a clear difference. The first
finalist has none to spare, and so fails on every second fresh tissue."""
_AIMS = (
    *((0.0, optimism) for optimism in (0.0, 2.0, -0.5, 1.0)),
    *((margin, 0.0) for margin in FINALISTS_MARGINS[1:]),
    (FINALISTS_MARGINS[1], 3.0),
)
"""The optimizer takes these aims in turn. Each is a margin to keep, and the number of standard
deviations by which a design is assumed to do better than predicted."""
_SHORTFALL_COST = 100.0
_SPARE_GAIN = 1e-3
"""This small reward for margin picks the safer of two designs that cost the same."""


@dataclass(frozen=True)
class History:
    """The designs tried so far, a row for each. NaN marks one that could not be run."""

    points: Array
    costs: Array
    margins: Array
    """The margin on each limit, in units of a clear difference. A broken limit's is negative."""
    depends_on_tissue: NDArray[np.bool_]
    """True for each limit whose value changes with the tissue, so that a margin is of use."""


def count_designs(ranges: Sequence[Range]) -> float:
    return math.prod(each.count for each in ranges)


def values_at(ranges: Sequence[Range], point: Array) -> dict[str, float]:
    return {each.parameter: each.value(at) for each, at in zip(ranges, point.tolist(), strict=True)}


def spread_out(ranges: Sequence[Range], seed: int) -> Iterator[dict[str, float]]:
    """Yield designs that fill the ranges ever more closely. The same one may come again."""
    from scipy.stats import qmc

    sequence = qmc.Halton(len(ranges), rng=seed)
    for _ in range(2**10):
        yield from (values_at(ranges, point) for point in sequence.random(2**6))


def promising(
    ranges: Sequence[Range], history: History, first: int, seed: int
) -> Iterator[Iterator[dict[str, float]]]:
    """Yield for each aim, from the `first` on, some designs with the most promising first."""
    from scipy.optimize import differential_evolution

    ran = np.isfinite(history.costs) & np.isfinite(history.margins).all(axis=1)
    points, least = history.points[ran], history.costs[ran].min()
    # The laws of power are products; and only near its limit does a margin have to be known well.
    costs = np.log(history.costs[ran]) if least > 0 else history.costs[ran]
    cost = _fitted(points, costs / (costs.std() or 1))
    limits = [
        (_fitted(points, np.arcsinh(column)), depends_on_tissue)
        for column, depends_on_tissue in zip(
            history.margins[ran].T, history.depends_on_tissue, strict=True
        )
    ]
    if not ran.all():
        limits.append((_fitted(history.points, np.where(ran, 1.0, -1.0)), False))

    def badness(columns: Array, margin: float, optimism: float) -> Array:
        at = np.column_stack(
            [each.snapped(column) for each, column in zip(ranges, columns, strict=True)]
        )
        total = cost.predict(at)
        for model, depends_on_tissue in limits:
            mean, deviation = model.predict(at, return_std=True)
            spare = mean + optimism * deviation - math.asinh(margin * depends_on_tissue)
            total += np.where(spare < 0, -_SHORTFALL_COST, -_SPARE_GAIN) * spare
        return np.asarray(total)

    for turn in itertools.count(first):
        found = differential_evolution(
            badness,
            [(0, 1)] * len(ranges),
            _AIMS[turn % len(_AIMS)],
            maxiter=60,
            popsize=20,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=np.random.default_rng([seed, turn]),
        )
        best_first = found.population[np.argsort(found.population_energies, kind="stable")]
        yield (values_at(ranges, point) for point in best_first)


def _fitted(points: Array, values: Array) -> Any:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    smooth = kernels.Matern(np.ones(points.shape[1]), (0.05, 100), nu=2.5)
    kernel = kernels.ConstantKernel(1, (0.01, 1e3)) * smooth + kernels.WhiteKernel(1e-3, (1e-6, 1))
    with warnings.catch_warnings():
        # A parameter without effect drives its length to the bound, as it should.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(points, values)
