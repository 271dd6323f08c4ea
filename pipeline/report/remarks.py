"""Sentences that explain the answer: the sorter's check, the pitch, and what saturates."""

from __future__ import annotations

import math
from collections.abc import Iterable

import pandas as pd

from _neurafe.wording import listing, plural
from analysis.metrics import Metric
from analysis.neuron_yield.measure import NEURONS_KEPT
from analysis.reconstruction.measure import CLIPPED
from analysis.sorting.summary import FOUND, LOSS
from analysis.subject import REFERENCE
from pipeline.report.findings import Findings, select
from pipeline.report.link import link_remark
from pipeline.report.numbers import figure, quantity
from pipeline.report.page import number
from pipeline.report.ranking import NOTABLE_POINTS, badness

_SOON_MS = 2
_MOST_PITCHES = 4
_MOST_SATURATED = 3


def remarks(findings: Findings) -> list[str]:
    parts = (
        _sorter_check,
        _neurons_by_pitch,
        link_remark,
        _saturation,
        _condition_cost,
        _correlation_by_pitch,
        _real_recordings,
    )
    return [sentence for part in parts if (sentence := part(findings))]


def _sorter_check(findings: Findings) -> str:
    columns = [NEURONS_KEPT.column, FOUND.column]
    rows = findings.pooled.means.dropna(subset=columns).query("frontend != @REFERENCE")
    sorter = findings.first_sorter("sorting_summary")
    if rows.empty or findings.spike_analysis != "sorting":
        return ""
    gaps, outside = rows[columns[0]] - rows[columns[1]], findings.is_flagged(rows)
    parts = [
        f"{plural(round((gaps[chosen] ** 2).mean() ** 0.5), 'point')} RMS {where}"
        for chosen, where in (
            (~outside, "within its calibration"),
            (outside, "outside its calibration"),
        )
        if chosen.any()
    ]
    tissues = plural(int(rows[f"{FOUND.column}_tissues"].max()), "tissue")
    unsure = (rows[f"{FOUND.column}_high"] - rows[FOUND.column]).median()
    scatter = f" The sorter's own 95% intervals are about ±{unsure:.0f}."
    if not unsure >= 0:
        scatter = " Much of that may be the luck of one tissue: `tissues` draws more."
    return (
        f"As a check, {sorter} sorted {tissues} of {listing(list(rows['recording'].unique()))}. "
        f"The estimate differs from it by {', and by '.join(parts)}.{scatter}"
    )


def _neurons_by_pitch(findings: Findings) -> str:
    name, condition = findings.ranking.index[0], findings.plainest_condition
    rows = findings.pooled_pitch_series(frontend=name, condition=condition)
    if len(rows := rows.dropna(subset=["neurons_per_mm"])) < 2:
        return ""
    narrow, wide = rows.iloc[0], rows.iloc[-1]
    return (
        f"Through {name} in the condition {condition}, a pitch of {wide['pitch_um']:g} µm gives "
        f"{number(wide['neurons_per_channel'], 2)} neurons for each channel and "
        f"{number(wide['neurons_per_mm'], 2)} for each mm of shank; {narrow['pitch_um']:g} µm "
        f"gives {number(narrow['neurons_per_channel'], 2)} and "
        f"{number(narrow['neurons_per_mm'], 2)}."
    )


def _loss_measure(findings: Findings) -> Metric:
    """One whose differences are in points."""
    return next((each for each in (NEURONS_KEPT, FOUND) if each is findings.fidelity), LOSS)


def _saturation(findings: Findings) -> str:
    """In the condition that clips most: who saturates, what that costs them, and who does not."""
    if not findings.ranking[CLIPPED.column].max() > 0:
        return ""
    condition = findings.pooled.means.at[
        findings.pooled.means[CLIPPED.column].idxmax(), "condition"
    ]
    rows = select(findings.pooled.means, condition=condition)
    scores = rows.assign(loss=badness(_loss_measure(findings), rows)).groupby("frontend")
    worst = findings.ranking[["model"]].join(scores.agg({CLIPPED.column: "max", "loss": "mean"}))
    # One of each model, so that a sweep does not crowd out the others.
    saturated = worst[worst[CLIPPED.column] > 0].sort_values(CLIPPED.column, ascending=False)
    saturated = saturated.drop_duplicates("model").head(_MOST_SATURATED)
    spared = worst[worst[CLIPPED.column] == 0].sort_values("loss", kind="stable")
    spared = spared.drop_duplicates("model")
    clauses = [
        f"{_with_model(findings, name)} saturates on up to {quantity(CLIPPED, clipped)} of its "
        f"samples{_added_loss(findings, name, condition)}"
        for name, clipped in saturated[CLIPPED.column].items()
    ]
    text = f"In the condition {condition}, {'; '.join(clauses)}."
    if not spared.empty:
        names = listing([_with_model(findings, name) for name in spared.index])
        text += f" {names} {'does' if len(spared) == 1 else 'do'} not saturate."
    compared = [*saturated.index, *spared.index[:1]]
    recall = _recall_after_pulse(findings, condition, compared)
    return " ".join(filter(None, [text, recall, _assumed_recovery(findings, saturated.index)]))


def _assumed_recovery(findings: Findings, saturated: Iterable[str]) -> str:
    varied = set(findings.varied.get("family", ()))
    if not any(
        {"recovery_ms", "pseudo_resistor_mv"} & findings.assumed.get(name, {}).keys()
        for name in saturated
        if name not in varied
    ):
        return ""
    return (
        "How an amplifier recovers is assumed, not measured; `assumptions: vary` shows how much "
        "that matters."
    )


def _added_loss(findings: Findings, name: str, condition: str) -> str:
    """Beyond what the front end loses anyway, where the run has a plainer condition to tell."""
    rows, metric = select(findings.pooled.means, frontend=name), _loss_measure(findings)
    losses = (
        (badness(metric, rows) + 100 * metric.higher_is_better).groupby(rows["condition"]).mean()
    )
    plainest = findings.plainest_condition
    has_baseline = plainest != condition and pd.notna(losses.get(plainest))
    added = losses[condition] - (losses[plainest] if has_baseline else 0)
    if not added >= 1:
        return ""
    amount = f"{figure(metric, added)} points"
    return f" and loses {amount}{f' more than in {plainest}' * has_baseline}"


def _recall_after_pulse(findings: Findings, condition: str, names: list[str]) -> str:
    bins = select(findings.recovery, condition=condition, frontend=names)
    if bins.empty:
        return ""
    soon = bins[bins["until_ms"] <= _SOON_MS].groupby("frontend")[["recalled", "spikes"]].sum()
    recall = (soon["recalled"] / soon["spikes"].replace(0, math.nan)).reindex(names).dropna()
    shares = [f"{share:.0%} through {name}" for name, share in recall.items()]
    of = ", as a share of the undigitized signal's" * findings.has(FOUND)
    text = f"Spikes recovered within {_SOON_MS} ms of a pulse{of}"
    return f"{text}: {listing(shares)}." if shares else ""


def _with_model(findings: Findings, name: str) -> str:
    model = findings.ranking.at[name, "model"]
    return name if name.startswith(model) else f"{name} ({model})"


def _condition_cost(findings: Findings) -> str:
    rows, metric = select(findings.pooled.means, frontend=REFERENCE), _loss_measure(findings)
    if metric is LOSS:
        losses = LOSS.scale * rows["total_loss"]
    else:
        neurons = rows["neurons" if metric is NEURONS_KEPT else "neurons_found"]
        plainest = neurons.where((rows["condition"] == findings.plainest_condition) & (neurons > 0))
        losses = 100 * (1 - neurons / plainest.groupby(rows["recording"]).transform("max"))
    if not losses.max() >= NOTABLE_POINTS:
        return ""
    amount = quantity(metric, losses.max()) + " of its neurons" * (metric is not LOSS)
    return (
        f"In the condition {rows.at[losses.idxmax(), 'condition']}, even the undigitized signal "
        f"loses up to {amount}; no front end is charged for that."
    )


def _correlation_by_pitch(findings: Findings) -> str:
    rows = findings.table(
        "correlation", frontend=REFERENCE, band="ap", condition=findings.plainest_condition
    )
    if rows.empty:
        return ""
    by_pitch = rows.set_index(rows["recording"].map(findings.pitch_series))["neighbour_correlation"]
    by_pitch = by_pitch[by_pitch.index.notna()].dropna().sort_index(ascending=False)
    if len(by_pitch) < 2:
        return ""
    trend = "rises" if (by_pitch.diff().dropna() > 0).all() else "does not rise steadily"
    shown = by_pitch if len(by_pitch) <= _MOST_PITCHES else by_pitch.iloc[[0, -1]]
    values = [f"{value:.2f} at {pitch_um:g} µm" for pitch_um, value in shown.items()]
    return (
        f"The correlation of neighbouring channels in the spike band {trend} as the pitch "
        f"shrinks: {listing(values)}."
    )


def _real_recordings(findings: Findings) -> str:
    if not findings.real_recordings:
        return ""
    return (
        f"A real recording ({listing(findings.real_recordings)}) already carries its first chip's "
        "noise and filters. A front end adds to these, and cannot bring back what that chip lost."
        + " The estimate of neurons is calibrated on simulated tissue only."
        * findings.has(NEURONS_KEPT)
    )
