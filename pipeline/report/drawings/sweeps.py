"""Fidelity against each swept parameter."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from analysis.metrics import Metric
from analysis.reconstruction.measure import CLIPPED
from analysis.sorting.summary import ACCURACY, FALSE_UNITS, FOUND, LOSS, MEAN_LOSS
from pipeline.report.colours import ALARM, GREY
from pipeline.report.drawings.focus import LINE_STYLES, MARKERS, focus, spread
from pipeline.report.findings import Findings, select
from pipeline.report.page import Picture
from pipeline.report.style import add_legend, log_if_wide, panels, shorten, to_picture

_MOST_CHARTS = 8


def sweeps(findings: Findings) -> Iterator[Picture]:
    swept = findings.table("sweeps", kind=["frontend", "condition"])
    # A loss is only the accuracy upside down.
    hidden = (LOSS, MEAN_LOSS, FALSE_UNITS, *[ACCURACY] * findings.has(FOUND))
    measured = (each for each in findings.metrics if each not in hidden)
    metrics = [each for each in measured if findings.has(each) and each.table != "cases"]
    metrics = sorted(metrics, key=lambda each: each is not findings.fidelity)[:3]
    if swept.empty or not metrics:
        return
    parameters = swept.groupby(["kind", "parameter"], sort=False)
    varied = [(key, rows) for key, rows in parameters if rows["value"].nunique(dropna=False) > 1]
    for index, ((kind, parameter), rows) in enumerate(varied[:_MOST_CHARTS], 1):
        points = _points(select(swept, kind=kind), rows)
        lines = list(points["line"].unique())
        kept = spread(lines, len(MARKERS) if kind == "frontend" else len(LINE_STYLES))
        scores = select(findings.scores, **{kind: list(select(points, line=kept).index)})
        everything = len(findings.cases)
        shown = (
            focus(
                findings, scores, everything, len(LINE_STYLES) if len(kept) < 3 else 2, everything
            )
            if kind == "frontend"
            else focus(findings, scores, everything, everything)
        )
        columns = [metric.column for metric in metrics]
        means = shown.rows.groupby(["condition", "frontend"], sort=False)[columns].mean()
        means = means.reset_index().join(points, on=kind)
        figure, axes = panels(len(metrics), height_in=2.9)
        legend: dict[str, str | Artist] = {}
        for panel, metric in zip(axes, metrics, strict=True):
            legend |= _draw_lines(panel, findings, means, metric, kind)
            if (limit := findings.requirements.limits().get(metric)) is not None:
                legend["limit"] = panel.axhline(limit, color=ALARM, linewidth=0.9, linestyle="--")
            panel.set(xlabel=shorten(parameter), ylabel=metric.label)
            _scale_axes(panel, means, metric)
        add_legend(figure, legend)
        caption = "Each point is one case, or the mean over the recordings." + shown.note
        caption += f" {len(kept)} of {len(lines)} series are drawn." * (kept != lines)
        yield to_picture(figure, f"sweep_{index}", f"Fidelity against {parameter}", caption)


def _points(swept: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """By name: the place `x`, a `label` if the values are not numbers, and the `line` that joins
    those that differ in nothing else."""
    values = _as_text(rows["value"])
    numbers = pd.to_numeric(values, errors="coerce")
    points = pd.DataFrame({"x": numbers, "line": rows["family"]})
    if numbers.isna().any():
        points = points.assign(x=pd.factorize(values)[0], label=values)
    points.index = pd.Index(rows["name"])
    others = swept[swept["name"].isin(points.index) & ~swept.index.isin(rows.index)]
    settings = others["parameter"] + "=" + _as_text(others["value"])
    fixed = settings.groupby(others["name"]).agg(", ".join).reindex(points.index)
    lines = (points["line"] + ", " + fixed).fillna(points["line"])
    # Parameters that were swept together have no such lines.
    return points.assign(line=lines) if lines.duplicated().any() else points


def _draw_lines(
    panel: Axes, findings: Findings, means: pd.DataFrame, metric: Metric, kind: str
) -> dict[str, str | Artist]:
    """Colour tells the front ends apart, and the dashes the conditions. Gives the legend."""
    by_colour, by_dash = ("line", "condition") if kind == "frontend" else ("frontend", "line")
    dashes = dict(zip(means[by_dash].unique(), LINE_STYLES, strict=False))
    markers = dict(zip(means[by_colour].unique(), itertools.cycle(MARKERS)))
    legend: dict[str, str | Artist] = {}
    for (name, dashed), rows in means.groupby([by_colour, by_dash], sort=False):
        rows = rows.sort_values("x")
        colours = [findings.colours[frontend] for frontend in rows["frontend"]]
        colour = colours[len(colours) // 2]
        panel.plot(rows["x"], rows[metric.column], linestyle=dashes[dashed], color=colour, lw=1.1)
        panel.scatter(rows["x"], rows[metric.column], 22, colours, marker=markers[name], zorder=3)
        legend[name] = Line2D([], [], color=colour, marker=markers[name])
    samples = {name: Line2D([], [], color=GREY, linestyle=dash) for name, dash in dashes.items()}
    return legend | samples if len(samples) > 1 else legend


def _as_text(values: pd.Series) -> pd.Series:
    return values.astype(object).fillna("none").astype(str).str.removesuffix(".0")


def _scale_axes(panel: Axes, means: pd.DataFrame, metric: Metric) -> None:
    if metric is ACCURACY:
        panel.set_ylim(-0.04, 1.04)
    elif metric is CLIPPED:
        top = max(1.0, panel.get_ylim()[1])
        panel.set_ylim(-0.04 * top, top)
    else:
        log_if_wide(panel, "y", means[metric.column])
    if "label" in means:
        ticks = means.drop_duplicates("x")
        labels = ticks["label"].map(shorten)
        panel.set_xticks(ticks["x"], labels, rotation=30, ha="right", rotation_mode="anchor")
    elif not log_if_wide(panel, "x", means["x"]):
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=bool((means["x"] % 1 == 0).all())))
