"""A run's tables, boiled down to one row for each case, and from there to a ranking."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.metrics import Metric
from analysis.neuron_yield.measure import (
    FLAGGED_RESOLUTION,
    NEURONS_KEPT,
    NOT_FOR_GAPS,
    UNSURE_SHARE_OF_LOST,
)
from analysis.reconstruction.measure import CLIPPED
from analysis.sorting.summary import FOUND, LOSS
from analysis.subject import REFERENCE
from pipeline.experiment.declarations import Declarations
from pipeline.experiment.requirements import requirements_for
from pipeline.output.tables import CASE_COLUMNS
from pipeline.report.colours import INK, assign_colours
from pipeline.report.pooling import Pooled, pooled_names
from pipeline.report.ranking import Ranking
from pipeline.results import load_results

_BESIDE_THE_METRICS = {
    "total_loss": LOSS,
    "within_scatter": LOSS,
    "recovery_ms": CLIPPED,
    "neurons": NEURONS_KEPT,
    "neurons_per_channel": NEURONS_KEPT,
    "neurons_per_mm": NEURONS_KEPT,
    "time_lost_percent": NEURONS_KEPT,
    "neurons_found": FOUND,
}
"""Further columns that the report speaks of, each from the table of that metric."""


class Findings:
    """Reads each table once. A table that the run did not make is empty.

    The front ends that `assumptions: vary` adds are no candidates, so their rows are left out
    unless `with_varied` is set.
    """

    def __init__(self, folder: Path, with_varied: bool = False) -> None:
        self.results = load_results(folder)
        self.manifest = self.results.manifest
        self.experiment: dict[str, Any] = self.manifest["experiment"]
        self.declarations = Declarations.from_json(self.manifest.get("declarations", {}))
        self.metrics = self.declarations.metrics
        self.requirements = requirements_for(self.metrics)(**self.experiment["requirements"])
        self._tables: dict[str, pd.DataFrame] = {}
        self._hidden: list[str] = []
        self.varied = self.table("sweeps", kind="assumption")
        self.every_case = self.table("cases")
        if not with_varied and not self.varied.empty:
            self._hidden, self._tables = list(self.varied["name"]), {}
        self.cases = self.table("cases")
        if self.cases.empty:
            raise FileNotFoundError(f"{folder} has no tables/cases.csv. Run the experiment again.")

    def table(self, name: str, **where: Any) -> pd.DataFrame:
        """The rows in which each named column has the given value, or one of a list."""
        if name not in self._tables:
            rows = self.results[name] if name in self.results else pd.DataFrame()
            if self._hidden and "frontend" in rows:
                rows = rows[~rows["frontend"].isin(self._hidden)]
            self._tables[name] = rows
        table = self._tables[name]
        return pd.DataFrame(columns=CASE_COLUMNS) if table.empty else select(table, **where)

    def check_columns(self, name: str, columns: Iterable[str]) -> None:
        """Raises ValueError if a declaration names a column that its table lacks."""
        table = self.table(name)
        if missing := [column for column in columns if column not in table]:
            raise ValueError(
                f"The table {name} has no column {missing[0]}, only {', '.join(table)}."
            )

    def names(self, column: str) -> list[str]:
        """The recordings, conditions or front ends, in the experiment's order."""
        return list(self.cases[column].unique())

    @cached_property
    def colours(self) -> dict[str, str]:
        swept = self.table("sweeps", kind=["frontend", "finalist"])
        family = dict(zip(swept.get("name", ()), swept.get("family", ()), strict=True))
        families = {name: family.get(name, name) for name in self.names("frontend")}
        return {REFERENCE: INK} | assign_colours(families)

    @cached_property
    def pitch_series(self) -> dict[str, float]:
        """The pitch of each recording, ascending, in the first tissue that has the most pitches."""
        rows = self.cases.dropna(subset="pitch_um").drop_duplicates("recording")
        tissues = rows.set_index("recording").groupby(["entry", "tissue"], sort=False, dropna=False)
        longest = max((series for _, series in tissues["pitch_um"]), key=len, default=pd.Series())
        return longest.sort_values().to_dict()

    def pooled_pitch_series(self, **where: Any) -> pd.DataFrame:
        """The pooled rows of those recordings, by pitch."""
        names = pooled_names(self.cases)[list(self.pitch_series)]
        return select(self.pooled.means, recording=list(names), **where).sort_values("pitch_um")

    @property
    def plainest_condition(self) -> str:
        """The first of those that add the least to a recording."""
        conditions = self.experiment["conditions"]
        return min(conditions, key=lambda name: sum(map(bool, conditions[name].values())))

    @cached_property
    def real_recordings(self) -> list[str]:
        described = self.manifest["recordings"]
        return [name for name in self.names("recording") if not described[name]["synthetic"]]

    def table_of(self, metric: Metric) -> str | None:
        """The name of its table that covers the most front ends; None if it has none."""
        counts = {name: len(set(self.table(name).get("frontend", ()))) for name in metric.tables}
        return max(counts, key=counts.__getitem__) if any(counts.values()) else None

    @cached_property
    def spike_analysis(self) -> str | None:
        """`sorting`, unless `detection` covers front ends that were not sorted."""
        name = self.table_of(LOSS)
        return name and name.removesuffix("_summary")

    def spike_table(self, suffix: str = "", **where: Any) -> pd.DataFrame:
        """A table of `spike_analysis`; of several sorters, the first one's rows."""
        return select(self.of_first_sorter(f"{self.spike_analysis}{suffix}"), **where)

    def of_first_sorter(self, name: str) -> pd.DataFrame:
        table = self.table(name)
        return select(table, sorter=self.first_sorter(name)) if "sorter" in table else table

    def first_sorter(self, name: str) -> str | None:
        """Of those in this table, the one that its analysis lists first."""
        present = list(dict.fromkeys(self.table(name).get("sorter", ())))
        listed = (
            sorter
            for analysis, settings in self.experiment.get("analyses", {}).items()
            for sorter in settings.get("sorters", ())
            if name.startswith(analysis) and sorter in present
        )
        return next(listed, present[0] if present else None)

    def column(self, metric: Metric, name: str) -> pd.Series:
        """A column of the metric's table, for each case; empty if there is none."""
        rows = self.of_first_sorter(self.table_of(metric) or "")
        if not {*CASE_COLUMNS, name, *metric.where} <= set(rows):
            nothing = pd.MultiIndex.from_frame(self.cases[CASE_COLUMNS][:0])
            return pd.Series(index=nothing, dtype=float)
        return metric.by_case(rows, name)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Every metric for each case, `reference` included; NaN where it was not measured.

        The ends of a metric's interval are in `<column>_low` and `<column>_high`.
        """
        columns = {name: self.column(metric, name) for name, metric in _BESIDE_THE_METRICS.items()}
        for metric in self.metrics:
            names = (metric.value or metric.column, *(metric.interval or ()))
            for suffix, name in zip(("", "_low", "_high"), names, strict=False):
                columns[metric.column + suffix] = metric.scale * self.column(metric, name)
            if metric.weight:
                columns[f"{metric.column}_weight"] = self.column(metric, metric.weight)
        shared = self.cases[[*CASE_COLUMNS, "entry", "tissue", "pitch_um"]]
        references = shared.assign(frontend=REFERENCE).drop_duplicates()
        scores = pd.concat([references, self.cases]).set_index(CASE_COLUMNS)
        return scores.assign(**columns).reset_index()

    @cached_property
    def pooled(self) -> Pooled:
        """The same, joined over the tissues."""
        pooled = Pooled.of(self.scores, self.metrics, list(_BESIDE_THE_METRICS))
        means, loss = pooled.means, LOSS.column
        holds_zero = (means[f"{loss}_low"] <= 0) & (means[f"{loss}_high"] >= 0)
        means["within_scatter"] = (means["within_scatter"] == 1).mask(
            means[f"{loss}_tissues"] > 1, holds_zero
        )
        means["beyond_validity"] = _among(means, self.beyond_validity)
        unsure = np.fmax(FLAGGED_RESOLUTION, UNSURE_SHARE_OF_LOST * means["time_lost_percent"])
        means.loc[self.is_flagged(means), f"{NEURONS_KEPT.column}_resolution"] = unsure
        return pooled

    @cached_property
    def overall(self) -> Ranking:
        return self.ranking_of(self.pooled)

    @cached_property
    def by_condition(self) -> dict[str, Ranking]:
        names = self.names("condition")
        return {
            name: self.ranking_of(self.pooled.where("condition", [name]))
            if names[1:]
            else self.overall
            for name in names
        }

    @property
    def ranking(self) -> pd.DataFrame:
        return self.overall.table

    def ranking_of(self, pooled: Pooled) -> Ranking:
        """Among some of the cases."""
        units = self.spike_table(condition=list(pooled.means["condition"].unique()))
        designs = pooled.where("frontend", self.names("frontend"))
        return Ranking(designs, self.requirements, self.measures, units)

    @cached_property
    def beyond_validity(self) -> pd.DataFrame:
        """The rows of validity.csv that break a limit, by pooled recording; the worst first."""
        columns = [*CASE_COLUMNS, "quantity", "size", "limit"]
        rows = self.table("validity", is_beyond=True).reindex(columns=columns)
        rows["recording"] = rows["recording"].map(pooled_names(self.cases))
        return rows.iloc[np.argsort(rows["limit"] / rows["size"], kind="stable")]

    @cached_property
    def assumed(self) -> dict[str, dict[str, list[Any]]]:
        """By front end: the ends of each assumed parameter that it rests on."""
        groups = self.manifest.get("origins", ())
        return {name: group["plausible"] for group in groups for name in group["frontends"]}

    @cached_property
    def flagged(self) -> pd.DataFrame:
        """The pooled cases that lie outside the estimate's calibration, a row for each `flag`."""
        rows = (
            self.of_first_sorter("neuron_yield").reindex(columns=[*CASE_COLUMNS, "flag"]).dropna()
        )
        rows["recording"] = rows["recording"].map(pooled_names(self.cases))
        return rows.assign(flag=rows["flag"].map(str.split)).explode("flag").drop_duplicates()

    def is_flagged(self, rows: pd.DataFrame) -> NDArray[np.bool_]:
        """For pooled rows."""
        return _among(rows, self.flagged)

    @cached_property
    def recovery(self) -> pd.DataFrame:
        """Spikes recalled by time since a pulse. Most cells of an evenly filled tissue are too
        small for any front end, so there only as many `spikes` count as `reference` recalled."""
        bins = self.spike_table("_recovery")
        if bins.empty or not self.has(FOUND):
            return bins
        same_bin = [key for key in ("recording", "condition", "repeat", "until_ms") if key in bins]
        recalled = bins["recalled"].where(bins["frontend"] == REFERENCE)
        return bins.assign(
            spikes=recalled.groupby([bins[key] for key in same_bin]).transform("max")
        )

    @property
    def cost(self) -> Metric:
        return self.requirements.cost

    @cached_property
    def measures(self) -> list[Metric]:
        """The measures of fidelity that the run has and that rank: the user's choice, then the
        most telling."""
        ranking = [each for each in self.metrics if each.ranks and not each.cost]
        if self.unestimated and self.unestimated <= set(self.spike_table()["frontend"]):
            ranking.remove(NEURONS_KEPT)  # it would put those front ends last
        return [each for each in (self.requirements.fidelity, *ranking) if each and self.has(each)]

    @cached_property
    def unestimated(self) -> set[str]:
        """The front ends to which the estimate of neurons does not apply."""
        return set(self.table("skipped", reason=NOT_FOR_GAPS)["frontend"])

    @property
    def fidelity(self) -> Metric | None:
        """The one measure of the opening, the ranking and the Pareto front."""
        return next(iter(self.measures), None)

    def has(self, metric: Metric) -> bool:
        return bool(self.scores.loc[self.scores["frontend"] != REFERENCE, metric.column].count())


def _among(rows: pd.DataFrame, others: pd.DataFrame) -> NDArray[np.bool_]:
    """Which rows are of a case that one of the others is of."""
    cases, chosen = (pd.MultiIndex.from_frame(each[CASE_COLUMNS]) for each in (rows, others))
    return cases.isin(chosen)


def select(table: pd.DataFrame, **where: Any) -> pd.DataFrame:
    """The rows in which each named column has the given value, or one of a list."""
    for column, wanted in where.items():
        if not table.empty:
            table = table[table[column].isin(wanted if isinstance(wanted, list) else [wanted])]
    return table
