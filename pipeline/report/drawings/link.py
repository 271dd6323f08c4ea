"""Fidelity against what the link carries, for each recording and condition."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

from matplotlib.lines import Line2D

from analysis.cost.costs import DATA_RATE
from pipeline.report.drawings.focus import MARKERS, spread
from pipeline.report.findings import Findings, select
from pipeline.report.link import MEAN, PEAK, varying
from pipeline.report.page import Picture
from pipeline.report.style import add_legend, label_axes, log_if_wide, panels, set_title, to_picture

_MOST_FRONT_ENDS = 24


def link(findings: Findings) -> Iterator[Picture]:
    if (metric := findings.fidelity) is None or not varying(findings):
        return
    names = set(findings.ranking.index[:_MOST_FRONT_ENDS])
    means = select(findings.pooled.means, frontend=list(names)).dropna(subset=[metric.column, MEAN])
    if means.empty:
        return
    recordings, conditions = (
        spread(list(means[column].unique()), 3) for column in ("recording", "condition")
    )
    cases = list(product(conditions, recordings))
    per_row = len(recordings) if recordings[1:] else len(conditions)
    figure, axes = panels(len(cases), per_row, 3.0, sharex=True, sharey=True)
    models = list(means["model"].unique())
    legend = {}
    for panel, (condition, recording) in zip(axes, cases, strict=True):
        for _, row in select(means, recording=recording, condition=condition).iterrows():
            colour, value = findings.colours[row["frontend"]], row[metric.column]
            marker = MARKERS[models.index(row["model"]) % len(MARKERS)]
            ends = row[f"{metric.column}_low"], row[f"{metric.column}_high"]
            panel.plot([row[MEAN]] * 2, ends, color=colour, linewidth=0.8, alpha=0.6)
            panel.plot([row[MEAN], row[PEAK]], [value] * 2, ":|", color=colour, markevery=[1])
            panel.plot(row[MEAN], value, marker, color=colour, ms=6, zorder=3)
            legend[row["frontend"]] = Line2D([], [], ls="", marker=marker, color=colour, ms=6)
        set_title(panel, f"{recording}, {condition}")
    log_if_wide(axes[0], "x", means[[MEAN, PEAK]])
    log_if_wide(axes[0], "y", means[metric.column] * (not metric.higher_is_better))
    label_axes(axes, f"{DATA_RATE.title} per channel ({DATA_RATE.unit})", metric.label)
    add_legend(figure, legend)
    caption = (
        "Each point is at the mean rate, and its dotted line ends at the peak rate. An upright "
        "line is a 95% interval."
    )
    if len(findings.ranking) > len(names):
        caption += f" Shown: the first {len(names)} of the ranking."
    yield to_picture(figure, "link", "What the link carries", caption)
