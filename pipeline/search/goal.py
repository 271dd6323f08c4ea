"""Says what a search looks for, and how near each design that it has tried comes to that."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from analysis.metrics import Metric
from pipeline.experiment.ranges import Range
from pipeline.judgement.criteria import Criteria, margin
from pipeline.search.optimizer import FINALISTS_MARGINS, History

Tried: TypeAlias = dict[str, Any]
"""A design's `values`, with what `TrialSetup.measure` gave for it or the `error` that it raised."""
_NOMINEES_MARGIN = FINALISTS_MARGINS[2]


@dataclass(frozen=True)
class Goal:
    """The cheapest design within the ranges that keeps the limits."""

    ranges: tuple[Range, ...]
    criteria: Criteria
    correction_points: float = 0.0
    """What a sorter has shown that the estimate of neurons is off by. It is never positive."""
    refuted: tuple[dict[str, Any], ...] = ()
    """The values of the designs that have failed the sorter's check."""
    passed: tuple[dict[str, Any], ...] = ()
    """The values of those that have passed it. Only a cheaper design is worth another check."""

    def after(self, checks: list[dict[str, Any]]) -> Goal | None:
        """Return the goal as a sorter's checks have corrected it, or None if the search is over.

        A pass ends it, unless that is so clear that an earlier failure was over-corrected.
        """
        passed, refuted = (
            tuple(each["values"] for each in checks if each["passes"] == passes)
            for passes in (True, False)
        )
        if passed and not (refuted and checks[-1]["passes"] and checks[-1]["is_decided"]):
            return None
        gaps = [each["corrected_percent"] - each["estimate_percent"] for each in checks]
        gap = statistics.mean(gaps) if passed else min(gaps, default=0)
        return replace(self, correction_points=min(gap, 0), refuted=refuted, passed=passed)

    def history(self, tried: list[Tried]) -> History:
        """Return the designs as the optimizer sees them."""
        limits, cost = self.criteria.limits, self.criteria.cost
        points = [[r.share(each["values"][r.parameter]) for r in self.ranges] for each in tried]
        costs = [each.get("figures", {}).get(cost.column) for each in tried]
        depends_on_tissue = [metric.table != "cases" for metric in limits]
        margins = list(map(self._margins, tried))
        return History(*map(np.array, (points, np.array(costs, float), margins, depends_on_tissue)))

    def passes(self, tried: Tried) -> bool:
        return all(spare >= 0 for spare in self._margins(tried))

    def judged(self, tried: list[Tried]) -> list[Tried]:
        """Return the designs that have a value for the cost and for every limit."""
        return [each for each in tried if not self.missing(each)]

    def missing(self, tried: Tried) -> list[Metric]:
        """Return the metrics of the goal for which a design has no value."""
        wanted, values = (*self.criteria.limits, self.criteria.cost), tried.get("figures", {})
        return [each for each in wanted if values.get(each.column) is None]

    def finalists(
        self, judged: list[Tried], margins: tuple[float, ...] = FINALISTS_MARGINS
    ) -> list[Tried]:
        """Return the cheapest design that keeps the limits by each of these margins.

        Where none does, the nearest stands in, to show by how much the ranges fall short.
        """
        history, places = self.history(judged), []
        for wanted in margins:
            spare = (history.margins - wanted * history.depends_on_tissue).min(axis=1)
            price = np.where(spare >= 0, history.costs, math.inf)
            places.append(np.lexsort((-spare, price))[0])
        return [judged[place] for place in dict.fromkeys(places)]

    def nominee(self, judged: list[Tried]) -> Tried | None:
        """Return the cheapest design that is worth a sorter's time, if there is one."""
        costs = [each["figures"][self.criteria.cost.column] for each in judged]
        priced = list(zip(judged, costs, strict=True))
        to_beat = min((cost for e, cost in priced if e["values"] in self.passed), default=math.inf)
        passing = [
            each
            for each, cost in priced
            if self.passes(each) and each["values"] not in self.refuted and cost < to_beat
        ]
        return self.finalists(passing, (_NOMINEES_MARGIN,))[0] if passing else None

    def _margins(self, tried: Tried) -> list[float]:
        """Return the judgement's margin on each limit, in units of a clear difference."""
        return [
            (
                margin(metric, limit, tried.get("figures", {}))
                + (self.correction_points if metric.evidence == "estimate" else 0)
            )
            / (metric.resolution or abs(limit) / 10 or 1.0)
            for metric, limit in self.criteria.limits.items()
        ]
