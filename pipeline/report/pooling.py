"""Joins the cases that differ only in their tissue, and says how sure each mean is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from analysis.metrics import Metric
from analysis.sorting.summary import CONFIDENCE
from pipeline.output.tables import CASE_COLUMNS

_LABELS = ["entry", "pitch_um", "model"]


def half_width(sem: Any, count: Any, tails: float = 2) -> Any:
    """Of Student's interval, which leaves 5% / `tails` beyond one end. NaN for one value."""
    from scipy.special import stdtrit

    freedom = np.where(count > 1, count - 1, np.nan)
    return stdtrit(freedom, 1 - (1 - CONFIDENCE) / np.asarray(tails, float)) * sem


def pooled_names(cases: pd.DataFrame) -> pd.Series:
    """By recording: its name without the tissue."""
    rows = cases.drop_duplicates("recording").set_index("recording", drop=False)
    entries = rows.groupby("entry")
    pitches = rows["pitch_um"].map("_{:g}um".format, na_action="ignore").astype(object).fillna("")
    names = rows["entry"] + pitches.where(entries["pitch_um"].transform("nunique") > 1, "")
    names = names.mask(names.isin(rows["recording"]), names + " (all tissues)")
    return names.where(entries["tissue"].transform("nunique") > 1, rows["recording"])


@dataclass(frozen=True, eq=False)
class Pooled:
    """Both tables name a recording without its tissue."""

    draws: pd.DataFrame
    """One row for each case. Over the tissues, a metric's mean and scatter are the pooled ones."""
    means: pd.DataFrame
    """One row for each recording, condition and front end. A metric has the further columns
    `_low`, `_high`, `_sem`, `_tissues` and `_resolution`."""

    @classmethod
    def of(cls, scores: pd.DataFrame, metrics: Sequence[Metric], others: Sequence[str]) -> Self:
        """`scores` has one row for each case; its columns `others` are only averaged."""
        draws = scores.assign(
            recording=scores["recording"].map(pooled_names(scores)),
            tissue=scores["tissue"].astype(float).fillna(0),
            unfinished_cases=scores["status"].notna() & (scores["status"] != "done"),
        )
        for metric in metrics:
            if metric.weight:
                draws[metric.column] = _weighted(draws, metric.column)
            if metric.mean_over_recordings:
                draws[metric.column] = _over_recordings(draws, metric.column)
        groups = draws.groupby(CASE_COLUMNS, sort=False)
        columns = {
            **groups[_LABELS].first(),
            **groups[list(others)].mean(),
            "unfinished_cases": groups["unfinished_cases"].sum(),
        }
        for metric in metrics:
            name = metric.column
            mean, sem, count = (groups[name].agg(how) for how in ("mean", "sem", "count"))
            columns |= {name: mean, f"{name}_sem": sem, f"{name}_tissues": count}
            columns[f"{name}_resolution"] = metric.resolution
            for end, sign in ((f"{name}_low", -1), (f"{name}_high", 1)):
                own = groups[end].first() if end in draws else np.nan
                columns[end] = (mean + sign * half_width(sem, count)).where(count > 1, own)
        return cls(draws, pd.DataFrame(columns).reset_index())

    def where(self, column: str, wanted: Sequence[str]) -> Self:
        return type(self)(*(rows[rows[column].isin(wanted)] for rows in (self.draws, self.means)))

    def worst(self, metric: Metric) -> pd.DataFrame:
        """By front end, its row of `means` that is worst in this metric; none if it has no figure.

        The interval is that of the worst true mean. Any of the rows may hold that, and the worst
        of several estimates errs on the bad side, so the good end makes room for all of them.
        """
        name, sign = metric.column, metric.sign
        rows = self.means.dropna(subset=name)
        worst = rows.sort_values(name, ascending=sign < 0, kind="stable")
        worst = worst.drop_duplicates("frontend").set_index("frontend", drop=False)
        count, by_frontend = rows[f"{name}_tissues"], rows["frontend"]
        if not (count > 1).any():
            return worst
        distinct = rows.drop_duplicates(["frontend", name, f"{name}_sem"])["frontend"]
        tails = 2 * by_frontend.map(distinct.value_counts())
        bad = sign * rows[name] + half_width(rows[f"{name}_sem"], count)
        good = sign * rows[name] - half_width(rows[f"{name}_sem"], count, tails)
        ends = (f"{name}_low", f"{name}_high")[::sign]
        for end, values in zip(ends, (good, bad), strict=True):
            pooled = sign * values.groupby(by_frontend).max()
            worst[end] = worst[end].mask(worst[f"{name}_tissues"] > 1, pooled)
        return worst

    def worst_draws(self, metric: Metric) -> pd.DataFrame:
        """Tissue × front end: the values behind each one's worst mean."""
        chosen = self.worst(metric)[CASE_COLUMNS].reset_index(drop=True)
        rows = self.draws.merge(chosen, on=CASE_COLUMNS)
        return rows.pivot_table(metric.column, "tissue", "frontend")

    def intervals(self, metrics: Sequence[Metric]) -> pd.DataFrame:
        """intervals.csv."""
        ends = {"": "value", "_low": "low", "_high": "high", "_tissues": "tissues"}
        parts = (
            self.means[CASE_COLUMNS].assign(
                figure=metric.column,
                **{name: self.means[metric.column + suffix] for suffix, name in ends.items()},
            )
            for metric in metrics
        )
        return pd.concat(parts, ignore_index=True).dropna(subset="value")


def _weighted(draws: pd.DataFrame, column: str) -> pd.Series:
    """Values whose plain mean is the weighted one, with the scatter of that ratio of sums."""
    values, keys = draws[column], [draws[key] for key in CASE_COLUMNS]
    weights = draws[f"{column}_weight"].where(values.notna())
    shares = weights / weights.groupby(keys).transform("mean")
    mean = (shares * values).groupby(keys).transform("mean")
    return mean + shares * (values - mean)


def _over_recordings(draws: pd.DataFrame, column: str) -> pd.Series:
    """The mean over all recordings, and each tissue's departure from it."""
    own = draws.groupby(CASE_COLUMNS)[column].transform("mean")
    design = [draws["condition"], draws["frontend"]]
    overall = own.mask(draws.duplicated(CASE_COLUMNS)).groupby(design).transform("mean")
    return overall + (draws[column] - own).groupby([*design, draws["tissue"]]).transform("mean")
