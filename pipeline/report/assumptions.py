"""How far a front end's result moves when one assumed parameter goes to an end of its range."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import pandas as pd

from _neurafe.wording import listing
from analysis.metrics import Metric
from analysis.neuron_yield.measure import NEURONS_KEPT
from analysis.sorting.summary import FOUND
from pipeline.experiment.shape import yaml_text
from pipeline.report.findings import Findings, select
from pipeline.report.numbers import quantity, span
from pipeline.report.ranking import PASS, Ranking

_COLUMNS = ["frontend", "condition", "parameter", "value", "figure", "default_result", "result"]
_RANGE_COLUMNS = ["assumed_low", "assumed_high", "main_assumption"]
_MOST_TOLD = 3


@dataclass(frozen=True, eq=False)
class Assumptions:
    findings: Findings

    @cached_property
    def table(self) -> pd.DataFrame:
        """assumptions.csv. Each result is that of the worst recording, as in the ranking."""
        if self.findings.varied.empty:
            return pd.DataFrame(columns=_COLUMNS)
        parts = [
            self._results(ranking, metric).assign(condition=condition, figure=metric.column)
            for condition, ranking in self._everything.by_condition.items()
            for metric in self.findings.metrics
            if not metric.cost
        ]
        return pd.concat(parts, ignore_index=True)[_COLUMNS]

    def results(self, condition: str | None = None) -> pd.DataFrame:
        """The same for the measure of the ranking, in one condition or in the worst."""
        if self.findings.varied.empty or self.findings.fidelity is None:
            return pd.DataFrame(columns=_COLUMNS)
        everything = self._everything
        ranking = everything.overall if condition is None else everything.by_condition[condition]
        return self._results(ranking, self.findings.fidelity)

    def ranges(self, condition: str | None = None) -> pd.DataFrame:
        """By front end that is varied: its least and greatest result, and what moves it most."""
        ranges = {}
        for name, rows in self.results(condition).groupby("frontend"):
            spans = spans_of(rows)
            ranges[name] = (spans["min"].min(), spans["max"].max(), spans.index[0])
        return pd.DataFrame.from_dict(ranges, "index", columns=_RANGE_COLUMNS)

    def sentences(self) -> list[str]:
        """For the best few that are varied, each in the condition in which it moves most."""
        findings, metric = self.findings, self.findings.fidelity
        if metric is None or self.results().empty:
            return []
        ranges = pd.concat({name: self.ranges(name) for name in findings.by_condition})
        widths = (ranges["assumed_high"] - ranges["assumed_low"]).unstack()
        names = [name for name in findings.ranking.index if name in widths]
        told = [self._sentence(name, widths[name].idxmax(), metric) for name in names[:_MOST_TOLD]]
        others = " The table has the others." * (len(names) > _MOST_TOLD)
        return [f"Over the plausible range of each assumption, {' '.join(told)}{others}"]

    def _sentence(self, name: str, condition: str, metric: Metric) -> str:
        rows = select(self.results(condition), frontend=name)
        results = pd.concat([rows["result"], rows["default_result"]])
        where = f" in {condition}" * (len(self.findings.by_condition) > 1)
        verb = "keeps" if metric in (NEURONS_KEPT, FOUND) else f"has its {metric.noun} at"
        text = f"{name}{where} {verb} {span(metric, results)}"
        if quantity(metric, results.min()) != quantity(metric, results.max()):
            main = spans_of(rows).index[0]
            ends = [
                f"{quantity(metric, row['result'])} at {row['value']}"
                for _, row in select(rows, parameter=main).iterrows()
            ]
            text += f", and {main} matters most ({listing(ends)})"
        return f"{text}.{self._lost_pass(name)}"

    def _lost_pass(self, name: str) -> str:
        if self.findings.ranking.at[name, "verdict"] != PASS:
            return ""
        failing = [
            f"{row['parameter']} at {row['value']}"
            for _, row in select(self._varied, frontend=name).iterrows()
            if self._everything.overall.broken_limits(row["name"])
        ]
        if failing:
            return f" It fails the requirements with {listing(failing)}."
        return " No end of a range makes it break a limit."

    def _results(self, ranking: Ranking, metric: Metric) -> pd.DataFrame:
        worst, rows = ranking.worst(metric)[metric.column], self._varied
        rows = rows.assign(
            default_result=rows["frontend"].map(worst), result=rows["name"].map(worst)
        )
        return rows.dropna(subset=["default_result", "result"])

    @cached_property
    def _varied(self) -> pd.DataFrame:
        """The values come from the settings, since a table makes text of a mixed column."""
        rows, settings = self.findings.varied, self.findings.experiment["frontends"]
        pairs = zip(rows["name"], rows["parameter"], strict=True)
        values = [yaml_text(settings[name][parameter]) for name, parameter in pairs]
        return rows.assign(frontend=rows["family"], value=values)

    @cached_property
    def _everything(self) -> Findings:
        return Findings(self.findings.results.folder, with_varied=True)


@lru_cache(maxsize=1)
def assumptions_of(findings: Findings) -> Assumptions:
    return Assumptions(findings)


def spans_of(results: pd.DataFrame) -> pd.DataFrame:
    """For one front end, by parameter: the `min` and `max` with its default; the widest first."""
    both = results.melt("parameter", ["result", "default_result"], value_name="each")
    spans = both.groupby("parameter", sort=False)["each"].agg(["min", "max"])
    return spans.loc[(spans["min"] - spans["max"]).sort_values(kind="stable").index]
