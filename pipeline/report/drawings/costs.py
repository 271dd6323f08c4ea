"""Draws fidelity against cost: the Pareto front, the designs that a search tried, and the link."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from analysis.cost.costs import DATA_RATE, ESTIMATED_POWER, POWER
from analysis.cost.pricing import BEST_POWER, ESTIMATED
from analysis.metrics import Metric
from analysis.redundancy.measure import COMPRESSED
from pipeline.judgement.measurements import select
from pipeline.judgement.ranking import Verdict
from pipeline.report.colours import ALARM, GREY, INK
from pipeline.report.costs import MEAN, PEAK, powers, varying
from pipeline.report.drawings.focus import MARKERS, spread
from pipeline.report.findings import Findings
from pipeline.report.page import Picture
from pipeline.report.specification import searched, searched_for
from pipeline.report.style import add_legend, label_axes, log_if_wide, panels, set_title, to_picture

_MOST_IN_LEGEND = 30


_MOST_SEARCHES = 4


_MOST_FRONT_ENDS = 24


def pareto_front(findings: Findings) -> Iterator[Picture]:
    fidelity = findings.measure
    if fidelity is None:
        return
    ranking = findings.ranking[
        findings.judgement.overall.badness(fidelity).notna()[findings.ranking.index]
    ]
    candidates = dict.fromkeys((findings.cost, DATA_RATE, POWER, COMPRESSED))
    costs = [cost for cost in candidates if ranking[cost.column].count() > 1][:3]
    if not costs:
        return
    figure, axes = panels(len(costs), height_in=3.1, sharey=True)
    on_a_front: set[str] = set()
    bands = {POWER: select(powers(findings), power_basis=ESTIMATED)}
    for panel, cost in zip(axes, costs, strict=True):
        on_a_front.update(draw_front(panel, ranking, cost, fidelity))
        _draw_designs(panel, findings, ranking, cost, fidelity)
        panel.set_xlabel(f"{cost.title} per channel ({cost.unit})".replace(" per sample", ""))
        ends = _draw_bands(panel, findings, ranking[fidelity.column], bands.get(cost))
        log_if_wide(panel, "x", [*ranking[cost.column], *ends])
    axes[0].set_ylabel(f"{fidelity.label}, at worst")
    if not log_if_wide(axes[0], "y", ranking[fidelity.column]) and not fidelity.higher_is_better:
        axes[0].update_datalim([(0, 0)], updatex=False)
        axes[0].autoscale_view()
    crowded = len(ranking) > _MOST_IN_LEGEND
    named = [name for name in ranking.index if name in on_a_front or not crowded]
    add_legend(figure, {name: _sample(findings, name) for name in named[:_MOST_IN_LEGEND]})
    corner = "Upper left" if fidelity.higher_is_better else "Lower left"
    caption = f"{corner} is better. The line joins the designs that no other beats on both axes."
    if findings.limits:
        caption += " Hollow points fail a requirement, and dashed lines are limits."
    if POWER in costs:
        if len(bands[POWER]):
            caption += " A power with a bar is an estimate: typical at the point, and the best "
            caption += "published at the bar's end."
        if len(bands[POWER]) < len(powers(findings)):
            caption += " A power with no bar is a paper's or yours, and may cover other parts."
    if crowded:
        caption += " The legend names those on a front; the table has every colour."
    yield to_picture(figure, "pareto_front", "Pareto front of fidelity and cost", caption)


def draw_front(panel: Axes, designs: pd.DataFrame, cost: Metric, fidelity: Metric) -> pd.Index:
    """Draw a line through the designs that no other beats on both axes, and return them."""
    badnesses = pd.concat(
        [each.sign * designs[each.column] for each in (cost, fidelity)], axis="columns"
    )
    front = designs.loc[undominated(badnesses).index, [cost.column, fidelity.column]]
    panel.step(*front.to_numpy().T, where="post", color=GREY, linewidth=1)
    return front.index


def _draw_bands(
    panel: Axes, findings: Findings, heights: pd.Series, estimates: pd.DataFrame | None
) -> list[float]:
    """Draw each estimated power as a bar from best to typical, and return the bars' low ends."""
    if estimates is None:
        return []
    rows = estimates[estimates.index.isin(heights.index)]
    ends = rows[BEST_POWER], rows[ESTIMATED_POWER.column]
    colours = [findings.colours[name] for name in rows.index]
    panel.hlines(heights[rows.index], *ends, colours, alpha=0.45, linewidth=2)
    return list(ends[0])


def _draw_designs(
    panel: Axes, findings: Findings, ranking: pd.DataFrame, cost: Metric, fidelity: Metric
) -> None:
    best_last = ranking.iloc[::-1]
    panel.scatter(
        best_last[cost.column],
        best_last[fidelity.column],
        s=50,
        linewidths=1.6,
        edgecolors=[findings.colours[name] for name in best_last.index],
        facecolors=[_face(findings, name) for name in best_last.index],
        zorder=3,
    )
    limits = findings.limits
    for metric, draw_line in ((cost, panel.axvline), (fidelity, panel.axhline)):
        if metric in limits:
            draw_line(limits[metric], color=ALARM, linewidth=0.9, linestyle="--")
    panel.margins(0.08)


def _face(findings: Findings, name: str) -> str:
    fails = findings.judgement.overall.verdict(name) is Verdict.FAIL
    return "none" if fails else findings.colours[name]


def _sample(findings: Findings, name: str) -> Line2D:
    face, edge = _face(findings, name), findings.colours[name]
    return Line2D([], [], linestyle="", marker="o", markersize=7, mfc=face, mec=edge, mew=1.6)


def undominated(points: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that no other row beats in both columns, sorted. Lower is better."""
    points = points.dropna().astype(float).sort_values(list(points), kind="stable")
    loss = points.iloc[:, 1]
    firsts = points[loss < loss.cummin().shift(fill_value=float("inf"))]
    return points[pd.MultiIndex.from_frame(points).isin(pd.MultiIndex.from_frame(firsts))]


def search(findings: Findings) -> Iterator[Picture]:
    for place, (entry, rows) in enumerate(list(searched(findings).items())[:_MOST_SEARCHES], 1):
        fidelity, limits = searched_for(findings), findings.limits
        costs = dict.fromkeys((ESTIMATED_POWER, DATA_RATE, findings.cost))
        costs.pop(POWER, None)
        figure, axes = panels(len(costs), height_in=3.1, sharey=True)
        finalists = rows.dropna(subset="finalist").sort_values("finalist")
        colours = [findings.colours[name] for name in finalists["finalist"]]
        for panel, cost in zip(axes, costs, strict=True):
            draw_front(panel, rows, cost, fidelity)
            x, y = cost.column, fidelity.column
            faces = [INK if passes else "none" for passes in rows["passes"]]
            panel.scatter(rows[x], rows[y], s=12, c=faces, edgecolors=INK, linewidths=0.6)
            panel.scatter(finalists[x], finalists[y], s=60, c=colours, edgecolors="white")
            if fidelity in limits:
                panel.axhline(limits[fidelity], color=ALARM, linewidth=0.9, linestyle="--")
            panel.set_xlabel(f"{cost.title} per channel ({cost.unit})")
            log_if_wide(panel, "x", rows[cost.column])
        axes[0].set_ylabel(f"{fidelity.label}, at worst")
        if not fidelity.higher_is_better:
            log_if_wide(axes[0], "y", rows[fidelity.column])
        samples = (Line2D([], [], linestyle="", marker="o", markersize=7, color=c) for c in colours)
        add_legend(figure, dict(zip(finalists["finalist"], samples, strict=True)))
        caption = (
            "Each point is a design, on the search's own recordings; hollow ones break a limit. "
            "The finalists keep the limits by ever wider margins. tables/search.csv has them all."
        )
        yield to_picture(figure, f"search_{place}", f"The designs tried for {entry}", caption)


def link(findings: Findings) -> Iterator[Picture]:
    if (metric := findings.measure) is None or not varying(findings):
        return
    names = set(findings.ranking.index[:_MOST_FRONT_ENDS])
    means = select(findings.means, frontend=list(names)).dropna(subset=[metric.column, MEAN])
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
    if not metric.higher_is_better:
        log_if_wide(axes[0], "y", means[metric.column])
    label_axes(axes, f"{DATA_RATE.title} per channel ({DATA_RATE.unit})", metric.label)
    add_legend(figure, legend)
    caption = (
        "Each point is at the mean rate, and its dotted line ends at the peak rate. An upright "
        "line is a 95% interval."
    )
    if len(findings.ranking) > len(names):
        caption += f" Shown: the first {len(names)} of the ranking."
    yield to_picture(figure, "link", "What the link carries", caption)
