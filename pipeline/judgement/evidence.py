"""Weighs an estimate of neurons against a sorter that ran on the same cases.

An estimate is steadier than a sorter, so it stands while the two agree. It gives way where the
sorter differs by more than its own scatter, or where the estimate is outside its calibration and
the sorter is the surer of the two.
"""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum
from statistics import NormalDist

import numpy as np
import pandas as pd

from analysis.metrics import Metric
from analysis.spikes.summary import CONFIDENCE, FOUND
from analysis.subject import CASE_COLUMNS, REFERENCE
from pipeline.judgement.measurements import Measurements
from pipeline.judgement.pooling import Pooled, pooled_names


class Evidence(StrEnum):
    """What a number of neurons rests on, from the strongest kind to the weakest."""

    SORTER = "sorter"
    ESTIMATE = "estimate"
    FLAGGED_ESTIMATE = "flagged_estimate"


SORTED = FOUND.model_copy(update={"column": "sorted_percent", "table": "sorting_summary"})
"""The percentage of neurons that a real sorter found. Unlike `FOUND`, it is never detection's."""
FLAGGED_RESOLUTION = 10.0
"""An estimate outside its calibration tells no designs apart by fewer points than this."""
_UNSURE_SHARE_OF_LOST = 0.5
"""A sorter may keep many spikes in the time that counts as lost, or lose many beyond it."""
_Z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)


def pool_with_evidence(
    measured: Measurements, metrics: list[Metric], varied: Mapping[str, str]
) -> Pooled:
    """Pool the metrics, and give each metric of neurons a column `<column>_evidence`.

    An estimate's column then holds the value that is judged. The value that was estimated is in
    `<column>_estimated`, and `<column>_refuted` marks where a sorter has shown it to be wrong.
    `varied` gives the design behind each variant.
    """
    scores = measured.by_case([*metrics, SORTED])
    cases = pd.MultiIndex.from_frame(scores[CASE_COLUMNS])
    is_even = scores[SORTED.column].notna()
    scores[SORTED.column] = scores[SORTED.column].fillna(
        pd.Series(_share_of_chosen_units(measured).reindex(cases).to_numpy())
    )
    pooled = Pooled.of(scores, [*metrics, SORTED])
    _set_sorters_interval(pooled.means)
    counts_alike = _pooled_mean(pooled, is_even) > 0
    for metric in metrics:
        if metric.evidence == "sorter":
            is_real = measured.first_sorter(measured.table_of(metric)) is not None
            kind = Evidence.SORTER if is_real else Evidence.ESTIMATE
            pooled.means[f"{metric.column}_evidence"] = kind
        elif metric.evidence == "estimate":
            lost_percent = measured.column(metric, "time_lost_percent").reindex(cases)
            unsure = _UNSURE_SHARE_OF_LOST * _pooled_mean(pooled, lost_percent)
            is_flagged = among(pooled.means, flags(measured, metric))
            resolution = np.fmax(FLAGGED_RESOLUTION, unsure)
            _weigh(pooled, metric, is_flagged, resolution, counts_alike, varied)
    return pooled


def flags(measured: Measurements, metric: Metric) -> pd.DataFrame:
    """Return the pooled cases that lie outside an estimate's calibration, a row for each `flag`."""
    rows = measured.judged_rows(measured.table_of(metric)).reindex(columns=[*CASE_COLUMNS, "flag"])
    rows = rows.dropna().astype(object)
    rows["recording"] = rows["recording"].map(pooled_names(measured.table("cases")))
    return rows.assign(flag=rows["flag"].map(str.split)).explode("flag").dropna().drop_duplicates()


def among(rows: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    """Return which of the rows belong to a case that is also among the others."""
    cases, chosen = (pd.MultiIndex.from_frame(each[CASE_COLUMNS]) for each in (rows, others))
    return pd.Series(cases.isin(chosen), rows.index)


def _weigh(
    pooled: Pooled,
    metric: Metric,
    is_flagged: pd.Series,
    flagged_resolution: pd.Series,
    counts_alike: pd.Series,
    varied: Mapping[str, str],
) -> None:
    """Put the sorter's values in place of an estimate's, where they are the better evidence."""
    means, name = pooled.means, metric.column
    estimated = means[name].copy()
    gap = (means[SORTED.column] - estimated).mask(means["frontend"] == REFERENCE)
    low, high = means[f"{SORTED.column}_low"], means[f"{SORTED.column}_high"]
    differs = ((estimated < low) | (estimated > high)) & (gap.abs() > metric.resolution)
    # Chosen units are larger than most, so finding them says nothing in an estimate's favour.
    refuted = differs & (counts_alike | (gap < 0))
    scatter = (high - low) / 2
    replaced = refuted | (is_flagged & counts_alike & gap.notna() & (scatter <= flagged_resolution))
    # An estimate that is wrong for a design is taken to be as wrong where no sorter ran.
    carried = gap.where(refuted).groupby([means["condition"], means["frontend"]]).transform("mean")
    # A variant that was not sorted moves with its design, or the gap would pass for its effect.
    moved = gap.where(replaced, carried.where(gap.isna()))
    designs = means[CASE_COLUMNS].assign(frontend=[varied.get(n, "") for n in means["frontend"]])
    inherited = moved.reindex(_rows_of(means, designs)).set_axis(means.index)
    corrected = estimated + carried.fillna(inherited).where(gap.isna())
    corrected = corrected.clip(0, np.fmax(100, estimated))
    is_flagged = is_flagged | corrected.notna()
    shift = (corrected - estimated).fillna(0)

    rows = _rows_of(means, pooled.draws)
    shifted = pooled.draws[name] + shift.to_numpy()[rows]
    pooled.draws[name] = shifted.mask(replaced.to_numpy()[rows], pooled.draws[SORTED.column])
    means[[name, f"{name}_low", f"{name}_high"]] += shift.to_numpy()[:, np.newaxis]
    for suffix in ("", "_low", "_high", "_sem", "_tissues"):
        means[name + suffix] = means[name + suffix].mask(replaced, means[SORTED.column + suffix])
    # With several tissues, the paired comparison allows for the sorter's scatter.
    unpaired = scatter.where(means[f"{SORTED.column}_tissues"] == 1)
    kinds = [replaced, is_flagged]
    means[f"{name}_resolution"] = np.select(
        kinds, [np.fmax(metric.resolution, unpaired), flagged_resolution], metric.resolution
    )
    means[f"{name}_evidence"] = np.select(
        kinds, [Evidence.SORTER, Evidence.FLAGGED_ESTIMATE], Evidence.ESTIMATE
    )
    means[f"{name}_estimated"], means[f"{name}_refuted"] = estimated, refuted


def _rows_of(means: pd.DataFrame, cases: pd.DataFrame) -> np.ndarray:
    """Return the row of `means` that holds each of these cases, or −1 where none does."""
    pooled, wanted = (pd.MultiIndex.from_frame(each[CASE_COLUMNS]) for each in (means, cases))
    return pooled.get_indexer(wanted)


def _set_sorters_interval(means: pd.DataFrame) -> None:
    """Give the sorter's percentage an interval even in one tissue, from the neurons behind it.

    A sorter keeps or drops whole neurons, so Agresti and Coull's interval for a proportion
    applies. It also bounds Student's interval, which says next to nothing for two tissues.
    """
    name = SORTED.column
    found, neurons = means[name], means[f"{name}_weight"]
    centre = (found.clip(0, 100) * neurons + 50 * _Z**2) / (neurons + _Z**2)
    reach = _Z * np.sqrt(centre * (100 - centre) / (neurons + _Z**2))
    # A sorter may also gain neurons by luck, so the interval reaches as far above what it found.
    low, high = np.minimum(found, centre) - reach, np.maximum(found, centre) + reach
    means[f"{name}_low"] = np.fmax(means[f"{name}_low"], low.clip(lower=0))
    means[f"{name}_high"] = np.fmin(means[f"{name}_high"], high)


def _share_of_chosen_units(measured: Measurements) -> pd.Series:
    """Return by case the percentage of true units found, in tissue that is not evenly filled."""
    found, undigitized = (
        measured.column(SORTED, name) for name in ("neurons_found", "reference_neurons")
    )
    rows = measured.judged_rows(measured.table_of(SORTED)).reindex(columns=[*CASE_COLUMNS, "truth"])
    # Agreement with a sorting of the reference is below 100% even for a perfect chip.
    without_truth = pd.MultiIndex.from_frame(rows.loc[rows["truth"] == REFERENCE, CASE_COLUMNS])
    return (100 * found / undigitized).drop(without_truth, errors="ignore")


def _pooled_mean(pooled: Pooled, by_case: pd.Series) -> pd.Series:
    """Return the mean over the tissues, given a value for each row of the draws."""
    draws = pooled.draws[CASE_COLUMNS].assign(value=by_case.to_numpy(float))
    return draws.groupby(CASE_COLUMNS, sort=False)["value"].mean().reset_index(drop=True)
