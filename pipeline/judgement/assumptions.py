"""Says how far a design's result moves when one assumed parameter goes to an end of its range."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from analysis.metrics import Metric
from pipeline.judgement.measurements import select
from pipeline.judgement.ranking import Ranking

_RANGE_COLUMNS = ["assumed_low", "assumed_high", "main_assumption"]


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The variants that `assumptions: vary` made, each beside the design that it varies."""

    variants: pd.DataFrame
    """One row for each variant: its `name`, the `frontend` varied, a `parameter` and a `value`."""
    ranking: Ranking
    """A ranking that has the variants as well as the designs."""

    def results(self, metric: Metric | None) -> pd.DataFrame:
        """Return the variants, each with its worst `result` and its design's `default_result`."""
        rows, worst = self.variants, pd.Series(dtype=float)
        if metric and len(rows):
            worst = self.ranking.worst(metric)[metric.column]
        rows = rows.assign(
            default_result=rows["frontend"].map(worst), result=rows["name"].map(worst)
        )
        return rows.dropna(subset=["default_result", "result"])

    def ranges(self, metric: Metric | None) -> pd.DataFrame:
        """Return each varied design's least and greatest result, and what moves it most."""
        ranges = {}
        for name, rows in self.results(metric).groupby("frontend"):
            reach = range_by_parameter(rows)
            ranges[name] = (reach["min"].min(), reach["max"].max(), reach.index[0])
        return pd.DataFrame.from_dict(ranges, "index", columns=_RANGE_COLUMNS)

    def failing(self, design: str) -> pd.DataFrame:
        """Return the variants of a design that break a limit."""
        rows = select(self.variants, frontend=design)
        return rows.loc[[bool(self.ranking.broken_limits(name)) for name in rows["name"]]]


def range_by_parameter(results: pd.DataFrame) -> pd.DataFrame:
    """Return the `min` and `max` of one design's results for each parameter, the widest first."""
    both = results.melt("parameter", ["result", "default_result"], value_name="each")
    ends = both.groupby("parameter", sort=False)["each"].agg(["min", "max"])
    return ends.loc[(ends["min"] - ends["max"]).sort_values(kind="stable").index]
