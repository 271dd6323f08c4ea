"""Puts the front ends in order, and says which of them cannot be told apart."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from analysis.metrics import Metric
from analysis.sorting.summary import FOUND, LOSS, MEAN_LOSS
from pipeline.experiment.requirements import Requirements
from pipeline.report.pooling import Pooled, half_width

PASS, FAIL, UNKNOWN = "pass", "fail", "unknown"
NOTABLE_POINTS = 5
_MOST_TIES_LISTED = 100


@dataclass(frozen=True, eq=False)
class Ranking:
    """Over all conditions, or within one."""

    pooled: Pooled
    """Without `reference`."""
    requirements: Requirements
    measures: list[Metric]
    """Of fidelity. The first is the one that counts, and the others break its exact ties."""
    units: pd.DataFrame
    """Each true unit's accuracy, for telling designs apart in a single tissue."""

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each front end's worst figures, its verdict and its rank; best first."""
        table = self._in_order.copy()
        ahead = [place - (ties < place).sum() for place, ties in enumerate(self._ties)]
        table.insert(0, "rank", 1 + np.maximum.accumulate(ahead))
        for metric in self.measures[:1]:
            ends = [f"{metric.column}_low", f"{metric.column}_high"]
            table[ends] = self.worst(metric)[ends]
        ties = (self.tied_with(name) for name in table.index)
        cut = (
            [*each[:_MOST_TIES_LISTED], "…"] if each[_MOST_TIES_LISTED:] else each for each in ties
        )
        table["tied_with"] = ["; ".join(names) or None for names in cut]
        close = (self.close_calls(name) for name in table.index)
        table["close_calls"] = [" ".join(each.column for each in some) or None for some in close]
        by_frontend = self.pooled.means.groupby("frontend")
        table["beyond_validity"] = by_frontend["beyond_validity"].any()
        return table

    def worst(self, metric: Metric) -> pd.DataFrame:
        """By front end: the pooled row that gives it its figure."""
        return self._worst[metric]

    def tied_with(self, name: str) -> list[str]:
        names = self._in_order.index
        return list(names[self._ties[names.get_loc(name)]])

    def broken_limits(self, name: str) -> list[Metric]:
        """Rounding error breaks none."""
        return [
            metric
            for metric, limit in self.requirements.limits().items()
            if metric.sign * (self._figures.at[name, metric.column] - limit) > 1e-9 * abs(limit)
        ]

    def unmeasured_limits(self, name: str) -> list[Metric]:
        return [each for each in self.requirements.limits() if name not in self.worst(each).index]

    def close_calls(self, name: str) -> list[Metric]:
        """The limits that lie within the interval of the figure, or within its resolution."""
        close = []
        for metric, limit in self.requirements.limits().items():
            if name in (worst := self.worst(metric)).index:
                parts = ("", "_low", "_high", "_resolution")
                value, low, high, resolution = (worst.at[name, metric.column + s] for s in parts)
                if (low < high and low <= limit <= high) or abs(value - limit) < resolution:
                    close.append(metric)
        return close

    @cached_property
    def _worst(self) -> dict[Metric, pd.DataFrame]:
        return {metric: self.pooled.worst(metric) for metric in self.requirements.metrics}

    @cached_property
    def _figures(self) -> pd.DataFrame:
        by_frontend = self.pooled.means.groupby("frontend", sort=False)
        figures = by_frontend[["model"]].first()
        figures = figures.assign(**{m.column: rows[m.column] for m, rows in self._worst.items()})
        return figures.assign(unfinished_cases=by_frontend["unfinished_cases"].sum())

    @cached_property
    def _standing(self) -> pd.DataFrame:
        """What comes before fidelity. Designs that pass are good enough, so the cheapest leads."""
        figures, cost = self._figures, self.requirements.cost
        verdicts = pd.Series([self._verdict(name) for name in figures.index], figures.index)
        return pd.DataFrame(
            {
                "verdict": verdicts,
                "place": verdicts.map({PASS: 0, UNKNOWN: 1, FAIL: 2}),
                "unfinished": figures["unfinished_cases"] > 0,
                "price": badness(cost, figures).where(verdicts == PASS),
            }
        )

    @cached_property
    def _in_order(self) -> pd.DataFrame:
        figures = self._figures.copy()
        figures.insert(1, "verdict", self._standing["verdict"])
        then = (badness(m, figures).round(6) for m in (*self.measures, self.requirements.cost))
        keys = pd.concat([self._standing.iloc[:, 1:], *then], axis="columns", ignore_index=True)
        return figures.loc[keys.sort_values(list(keys), kind="stable").index]

    @cached_property
    def _ties(self) -> list[np.ndarray]:
        """For each place, the other places that cannot be told from it."""
        metric, names = next(iter(self.measures), self.requirements.cost), self._in_order.index
        standing = self._standing.loc[names].groupby(list(self._standing), dropna=False).ngroup()
        groups, values = standing.to_numpy(), badness(metric, self._in_order).round(6).to_numpy()
        samples, widest = self._paired_samples(metric)
        samples = [each.reindex(columns=names).to_numpy() for each in samples]
        resolutions = self.worst(metric)[f"{metric.column}_resolution"].reindex(names).to_numpy()
        tied = np.zeros((len(names), len(names)), bool)
        for place in range(len(names)):
            behind = values[place + 1 :] - values[place]
            unsure = behind < widest if samples else False
            for each in samples:
                leads = np.ma.masked_invalid(each[:, place + 1 :] - each[:, [place]])
                count = leads.count(axis=0)
                sem = (leads.std(axis=0, ddof=1) / np.sqrt(np.maximum(count, 1))).filled(np.nan)
                unsure &= leads.mean(axis=0).filled(np.nan) <= half_width(sem, count)
            resolution = np.maximum(resolutions[place], resolutions[place + 1 :])
            close = (behind == 0) | (behind < resolution) | unsure
            tied[place, place + 1 :] = close & (groups[place + 1 :] == groups[place])
        return [np.flatnonzero(row) for row in tied | tied.T]

    def _paired_samples(self, metric: Metric) -> tuple[list[pd.DataFrame], float]:
        """Tables of sample × front end, lower being better; and the largest gap that they excuse.

        A lead is within the scatter if its interval holds zero in each of the tables.
        """
        if (self.worst(metric)[f"{metric.column}_tissues"] > 1).any():
            return [metric.sign * self.pooled.worst_draws(metric)], np.inf
        if metric not in (FOUND, LOSS, MEAN_LOSS) or self.units.empty:
            return [], 0
        # Units are a poor stand-in for tissues: a wide interval over them excuses no large loss.
        accuracy = self.units.pivot_table("accuracy", ["condition", "unit"], "frontend")
        return [-rows for _, rows in accuracy.groupby("condition")], NOTABLE_POINTS

    def _verdict(self, name: str) -> str | None:
        if not self.requirements.limits():
            return None
        if self.broken_limits(name):
            return FAIL
        is_open = self._figures.at[name, "unfinished_cases"] or self.unmeasured_limits(name)
        return UNKNOWN if is_open else PASS


def badness(metric: Metric, figures: pd.DataFrame) -> pd.Series:
    """The metric's column, turned so that lower is better."""
    return metric.sign * figures[metric.column]
