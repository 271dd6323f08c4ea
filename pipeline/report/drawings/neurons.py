"""Draws the answer, and the neurons behind it: by pitch, and as a sorter found them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from analysis.metrics import Metric
from analysis.neuron_yield.measure import NEURONS_KEPT
from analysis.spikes.summary import FALSE_UNITS, FOUND
from analysis.subject import REFERENCE
from pipeline.judgement.evidence import SORTED, Evidence
from pipeline.judgement.measurements import select
from pipeline.report.colours import ALARM, GREY, INK
from pipeline.report.drawings.focus import MARKERS, focus, spread
from pipeline.report.findings import Findings
from pipeline.report.numbers import quantity
from pipeline.report.page import Picture
from pipeline.report.style import (
    add_legend,
    label_axes,
    label_rows,
    log_scale,
    panels,
    set_title,
    to_picture,
)

_MOST_ROWS = 12
_MOST_RECORDINGS = 4
_UNSURE: dict[str, Any] = {"hatch": "////", "hatchcolor": "white", "linewidth": 0}


def answer(findings: Findings) -> Iterator[Picture]:
    if (metric := findings.measure) is None:
        return
    names = list(findings.ranking.dropna(subset=metric.column).index)
    rankings = {
        name: r for name, r in findings.judgement.by_condition.items() if len(r.worst(metric))
    }
    shown, conditions = names[:_MOST_ROWS], spread(list(rankings), 3)
    recordings = list(findings.means.dropna(subset=metric.column)["recording"].unique())
    is_marked = 1 < len(recordings) <= _MOST_RECORDINGS and not metric.mean_over_recordings
    markers = dict(zip(recordings, MARKERS, strict=False)) if is_marked else {}
    figure, axes = panels(len(conditions), 3, 0.6 + 0.3 * len(shown), sharex=True, sharey=True)
    legend: dict[str, Artist] = {name: _sample(marker) for name, marker in markers.items()}
    for panel, condition in zip(axes, conditions, strict=True):
        worst = select(rankings[condition].worst(metric), frontend=shown)
        if _draw_bars(panel, findings, metric, worst, shown):
            legend["outside the calibration"] = Patch(facecolor=GREY, alpha=0.5, **_UNSURE)
        ranges = findings.judgement.assumptions(condition).ranges(metric)
        if len(ranges := ranges[ranges.index.isin(shown)]):
            below = ranges.index.map(shown.index) + 0.3
            panel.hlines(below, ranges["assumed_low"], ranges["assumed_high"], INK, linewidth=1.2)
            legend["range over its assumptions"] = Line2D([], [], color=INK, linewidth=1.2)
        for recording, marker in markers.items():
            rows = select(rankings[condition].pooled.means, recording=recording, frontend=shown)
            places = rows["frontend"].map(shown.index)
            panel.plot(rows[metric.column], places, marker, color=INK, mfc="none", ms=4.5, mew=0.8)
        if (limit := findings.limits.get(metric)) is not None:
            legend["limit"] = panel.axvline(limit, color=ALARM, linewidth=0.9, linestyle="--")
        set_title(panel, condition)
        panel.set_xlabel(metric.label)
    if metric.is_share_kept:
        axes[0].set_xlim(0, max(100, axes[0].get_xlim()[1]))
    label_rows(axes, shown)
    add_legend(figure, legend)
    caption = f"{'Longer' if metric.higher_is_better else 'Shorter'} is better."
    if len(recordings) > 1 and not metric.mean_over_recordings:
        caption += " A bar is the front end's worst recording."
    if not findings.beyond_validity.empty:
        caption += " * is beyond the model's validity."
    if shown != names:
        caption += f" Shown: the first {len(shown)} of {len(names)}."
    if len(conditions) < len(rankings):
        caption += f" Shown: {len(conditions)} of {len(rankings)} conditions."
    yield to_picture(figure, "answer", metric.title, caption)


def _draw_bars(
    panel: Axes, findings: Findings, metric: Metric, worst: pd.DataFrame, names: list[str]
) -> bool:
    """Draw a bar for each design's worst case, and tell whether any is outside the calibration."""
    kinds = {name: case.get(f"{metric.column}_evidence") for name, case in worst.iterrows()}
    for name, value in worst[metric.column].items():
        place, style = (
            names.index(name),
            _UNSURE if kinds[name] == Evidence.FLAGGED_ESTIMATE else {},
        )
        panel.barh(place, value, 0.72, color=findings.colours[name], alpha=0.5, **style)
        label = quantity(metric, value) + ("*" if worst.at[name, "beyond_validity"] else "")
        if metric.evidence == "estimate" and kinds[name] == Evidence.SORTER:
            label += ", by the sorter"
        if not findings.judgement.overall.records_band(name, metric):
            label += ", band not recorded"
        panel.annotate(label, (0, place), (5, 0), textcoords="offset points", va="center")
    panel.grid(False, axis="y")
    return Evidence.FLAGGED_ESTIMATE in kinds.values()


def neurons_by_pitch(findings: Findings) -> Iterator[Picture]:
    series = findings.pooled_pitch_series().dropna(subset="neurons")
    if series["pitch_um"].nunique() < 2:
        return
    first = focus(findings, findings.table("neuron_yield"), len(findings.cases), conditions=2)
    counts = {"neurons_per_channel": "Per channel"}
    caption = "Estimated. The whole probe is scaled with the pitch, so it covers other tissue."
    if findings.has_fixed_shank:
        counts["neurons"] = "On the shank"
        caption = (
            "Estimated. The same shank is tiled at each pitch, so a finer one has more channels."
        )
    figure, axes = panels(len(counts) * len(first.conditions), 4, 2.8, widest_in=3.4, sharex=True)
    for index, (column, title) in enumerate(counts.items()):
        row_of_panels = axes[index * len(first.conditions) :][: len(first.conditions)]
        for panel, condition in zip(row_of_panels, first.conditions, strict=True):
            for name, colour in first.colours.items():
                rows = select(series, condition=condition, frontend=name)
                panel.plot(rows["pitch_um"], rows[column], "o-", color=colour, ms=3)
            set_title(panel, f"{title}, {condition}")
            panel.set_ylim(0, 1.08 * np.nan_to_num(series[column].max()) or 1)
    log_scale(axes[0], "x")
    pitches_um = spread(list(series["pitch_um"].unique()), 5)
    axes[0].set_xticks(pitches_um)
    label_axes(axes, "Pitch (µm)", "Neurons")
    add_legend(figure, first.colours)
    yield to_picture(figure, "neurons_by_pitch", "Which pitch", caption + first.note)


def neurons_found(findings: Findings) -> Iterator[Picture]:
    means = findings.means.dropna(subset=FOUND.column)
    if means.empty or findings.spike_analysis != "sorting":
        return
    [recording] = spread(list(means["recording"].unique()), 1)
    chosen = focus(findings, findings.spike_table("_summary"), len(findings.cases), 2, _MOST_ROWS)
    names, conditions = chosen.frontends, chosen.conditions
    figure, axes = panels(2 * len(conditions), 4, 0.8 + 0.26 * len(names), 3.4, sharey=True)
    legend = {"sorter, with its 95% interval": _sample("o", mfc=INK)}
    most_false = max(1, select(means, recording=recording)[FALSE_UNITS.column].max())
    for kept, false, condition in zip(axes[::2], axes[1::2], conditions, strict=True):
        rows = select(means, recording=recording, condition=condition, frontend=names)
        places = rows["frontend"].map(names.index)
        colours = list(rows["frontend"].map(findings.colours))
        low, high = (
            rows[f"{SORTED.column}_{end}"].mask(rows["frontend"] == REFERENCE)
            for end in ("low", "high")
        )
        kept.hlines(places, low, high, colors=colours, linewidth=1)
        kept.scatter(rows[FOUND.column], places, 26, colours, zorder=3)
        estimated = rows[f"{NEURONS_KEPT.column}_estimated"].mask(rows["frontend"] == REFERENCE)
        if estimated.notna().any():
            kept.plot(estimated, places, "x", color=INK, zorder=4)
            legend["estimate"] = _sample("x")
        if kept is not axes[0]:
            kept.sharex(axes[0])
        false.barh(places, rows[FALSE_UNITS.column], 0.6, color=colours, alpha=0.5)
        kept.set_xlabel(FOUND.label)
        false.set(xlabel=FALSE_UNITS.label, xlim=(0, 1.08 * most_false))
        for panel in (kept, false):
            set_title(panel, condition)
    label_rows(axes, names)
    add_legend(figure, legend)
    caption = f"By {findings.sorter_of(SORTED)}, in {recording}.{chosen.note}"
    yield to_picture(figure, "neurons_found", "What a real sorter found", caption)


def _sample(marker: str, mfc: str = "none") -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, color=INK, mfc=mfc, mew=0.8)
