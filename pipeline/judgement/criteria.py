"""Says what designs are judged by, and by how much a design keeps or breaks a limit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from analysis.metrics import Metric
from pipeline.experiment.requirements import Requirements, sorters_of

LEAST_RECORDED = 0.5
"""A design records a band if it passes this share of it, as at a filter's −3 dB point."""
_ROUNDING_ERROR = 1e-9


@dataclass(frozen=True)
class Criteria:
    """The metrics of a study, and what its user asks of them."""

    metrics: Sequence[Metric]
    """Every metric that may have been measured, with the most telling first."""
    limits: Mapping[Metric, float]
    cost: Metric
    """The cost that orders the designs that pass."""
    rank_by: Metric | None = None
    sorters: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The sorters that each analysis lists. The first one that gave results is judged by."""
    based_on: Mapping[str, str | None] = field(default_factory=dict)
    """The sorter that each named one runs, whose estimate it goes with."""

    @classmethod
    def of(cls, requirements: Requirements, analyses: Mapping[str, Mapping[str, Any]]) -> Self:
        """Return the criteria of an experiment, given its analyses' settings by name."""
        sorters = {name: [*sorters_of(settings)] for name, settings in analyses.items()}
        limits, cost = requirements.limits(), requirements.cost
        based_on = sorters_of(analyses.get("sorting", {}))
        criteria = cls(requirements.metrics, limits, cost, requirements.fidelity, sorters, based_on)
        judge = requirements.judge_among(analyses)
        return criteria.judged_by(judge) if judge else criteria

    def judged_by(self, sorter: str) -> Self:
        """Return the criteria under which this sorter decides, and its estimate if it has one."""
        first = [sorter, self.based_on.get(sorter) or sorter]
        sorters = {key: [*first, *listed] for key, listed in self.sorters.items()}
        return replace(self, sorters=sorters)


def margin(metric: Metric, limit: float, values: Mapping[str, float | None]) -> float:
    """Return by how much a design's worst `values` keep a limit, in the metric's unit.

    The margin is negative if the limit is broken, and NaN if the metric was not measured. A small
    error in a band that the design does not record breaks the limit, the more so the less of the
    band it records.
    """
    value, recorded = values.get(metric.column), values.get(recorded_column(metric))
    if value is None or math.isnan(value):
        return math.nan
    spare = metric.sign * (limit - value)
    if abs(spare) <= _ROUNDING_ERROR * abs(limit):
        spare = 0.0
    if recorded is not None and recorded < LEAST_RECORDED:
        return min(spare, (recorded / LEAST_RECORDED - 1) * (abs(limit) or 1))
    return spare


def recorded_column(metric: Metric) -> str:
    """Return the name of the column that holds the share of the metric's band that is recorded."""
    return f"{metric.column}_recorded"
