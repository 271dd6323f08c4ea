"""Draws which neurons come back: by front end, by the unit's size, and by time since a pulse."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.spikes.summary import FOUND
from pipeline.judgement.measurements import select
from pipeline.report.colours import GREY
from pipeline.report.drawings.focus import MARKERS, Focus, focus
from pipeline.report.findings import Findings
from pipeline.report.page import Picture
from pipeline.report.style import (
    add_legend,
    label_axes,
    label_rows,
    log_if_wide,
    panels,
    set_title,
    to_picture,
)


def sorting_accuracy(findings: Findings) -> Iterator[Picture]:
    return _accuracy_by_frontend(findings, "sorting", "Sorting accuracy")


def detection_accuracy(findings: Findings) -> Iterator[Picture]:
    return _accuracy_by_frontend(findings, "detection", "Detection with the true templates")


def _accuracy_by_frontend(findings: Findings, analysis: str, title: str) -> Iterator[Picture]:
    summary = findings.table(f"{analysis}_summary")
    if summary.empty or (findings.judgement.has(FOUND) and analysis == "sorting"):
        return
    summary = summary.assign(sorter=summary.get("sorter", ""))
    sorters = list(summary["sorter"].unique())[: len(MARKERS)]
    shown = focus(findings, summary, min(3, len(MARKERS) // len(sorters)), 4, 40)
    series = [(recording, sorter) for recording in shown.recordings for sorter in sorters]
    height_in = 0.7 + len(shown.frontends) * (0.16 + 0.06 * len(series))
    lowest = max(-0.04, min(0.75, shown.rows["accuracy"].min() - 0.2))
    figure, axes = panels(len(shown.conditions), 4, height_in, sharey=True)
    for panel, condition in zip(axes, shown.conditions, strict=True):
        for index, (recording, sorter) in enumerate(series):
            rows = select(shown.rows, recording=recording, condition=condition, sorter=sorter)
            places = np.array([shown.frontends.index(name) for name in rows["frontend"]])
            places = places + 0.7 * ((index + 0.5) / len(series) - 0.5)
            colours = [shown.colours[name] for name in rows["frontend"]]
            undigitized = rows["accuracy"] + rows["loss"]
            low, high = undigitized - rows["loss_high"], undigitized - rows["loss_low"]
            panel.hlines(places, low, high, colors=colours, linewidth=1, alpha=0.6)
            panel.scatter(rows["accuracy"], places, 24, colours, marker=MARKERS[index], zorder=3)
        set_title(panel, condition)
        panel.set(xlim=(lowest, 1.02), xlabel="Mean accuracy (fraction)")
    label_rows(axes, shown.frontends)
    samples = (Line2D([], [], color=GREY, linestyle="", marker=marker) for marker in MARKERS)
    labels = [", ".join(filter(None, names)) for names in series]
    add_legend(figure, dict(zip(labels, samples, strict=False)) if series[1:] else {})
    caption = "Bars are the 95% interval of the paired difference from the reference."
    yield to_picture(figure, f"{analysis}_accuracy", title, caption + shown.note)


def accuracy_against_snr(findings: Findings) -> Iterator[Picture]:
    units = findings.spike_table()
    if units.empty or units["snr"].isna().all():
        return
    shown = focus(findings, units)
    keys = ["condition", "frontend", "unit"]
    means = shown.rows.groupby(keys, as_index=False)[["snr", "accuracy"]].mean()
    figure, axes = _fraction_panels(shown)
    # Rings of falling size stay visible where front ends agree.
    sizes = np.linspace(9, 3.5, len(shown.frontends))
    for panel, condition in zip(axes, shown.conditions, strict=True):
        for (name, colour), size in zip(shown.colours.items(), sizes, strict=True):
            rows = select(means, condition=condition, frontend=name)
            panel.plot(rows["snr"], rows["accuracy"], "o", color=colour, mfc="none", ms=size)
    log_if_wide(axes[0], "x", means["snr"])
    label_axes(axes, "Unit SNR (peak / noise)", "Accuracy (fraction)")
    caption = "One ring for each unit and front end."
    yield to_picture(figure, "accuracy_against_snr", "Accuracy against SNR", caption + shown.note)


def recall_after_pulse(findings: Findings) -> Iterator[Picture]:
    bins = findings.recall_after_pulse
    if bins.empty:
        return
    shown = focus(findings, bins, recordings=len(findings.names("recording")))
    keys = ["condition", "frontend", "since_pulse_ms", "until_ms"]
    pooled = shown.rows.groupby(keys, as_index=False)[["spikes", "recalled"]].sum()
    pooled["middle_ms"] = (pooled["since_pulse_ms"] + pooled["until_ms"]) / 2
    figure, axes = _fraction_panels(shown)
    for panel, condition in zip(axes, shown.conditions, strict=True):
        for name, colour in shown.colours.items():
            rows = select(pooled, condition=condition, frontend=name)
            recall = rows["recalled"] / rows["spikes"].replace(0, np.nan)
            panel.plot(rows["middle_ms"], recall, "o-", color=colour, ms=3)
    axes[0].set_ylim(top=max(1.04, *(1.04 * panel.dataLim.ymax for panel in axes)))
    log_if_wide(axes[0], "x", pooled["middle_ms"])
    label_axes(axes, "Time since the pulse began (ms)", "Recall (fraction)")
    caption = "True spikes that were found in the right unit, pooled over recordings and repeats."
    if findings.judgement.has(FOUND):
        caption += " 1 is what the undigitized signal gives."
    yield to_picture(figure, "recall_after_pulse", "Recall after a pulse", caption + shown.note)


def _fraction_panels(shown: Focus) -> tuple[Figure, list[Axes]]:
    """Return a panel from 0 to 1 for each condition, over a legend of the front ends."""
    figure, axes = panels(len(shown.conditions), sharex=True, sharey=True)
    for panel, condition in zip(axes, shown.conditions, strict=True):
        set_title(panel, condition)
    axes[0].set_ylim(-0.04, 1.04)
    add_legend(figure, shown.colours)
    return figure, axes
