"""What each front end loses against what it costs."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from analysis.cost.costs import DATA_RATE, POWER
from analysis.cost.pricing import BEST_POWER, ESTIMATED
from analysis.metrics import Metric
from analysis.redundancy.measure import COMPRESSED
from pipeline.report.colours import ALARM, GREY
from pipeline.report.findings import Findings, select
from pipeline.report.page import Picture
from pipeline.report.power import powers
from pipeline.report.ranking import FAIL, badness
from pipeline.report.style import add_legend, log_if_wide, panels, to_picture

_MOST_IN_LEGEND = 30


def pareto_front(findings: Findings) -> Iterator[Picture]:
    fidelity = findings.fidelity
    if fidelity is None:
        return
    ranking = findings.ranking.dropna(subset=fidelity.column)
    candidates = dict.fromkeys((findings.cost, DATA_RATE, POWER, COMPRESSED))
    costs = [cost for cost in candidates if ranking[cost.column].count() > 1][:3]
    if not costs:
        return
    figure, axes = panels(len(costs), height_in=3.1, sharey=True)
    on_a_front: set[str] = set()
    for panel, cost in zip(axes, costs, strict=True):
        on_a_front.update(draw_front(panel, ranking, cost, fidelity))
        _draw_designs(panel, findings, ranking, cost, fidelity)
        panel.set_xlabel(f"{cost.title} per channel ({cost.unit})".replace(" per sample", ""))
        ends = _draw_bands(panel, findings, ranking, fidelity) if cost is POWER else []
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
    if findings.requirements.limits():
        caption += " Hollow points fail a requirement, and dashed lines are limits."
    if POWER in costs:
        if len(_estimated(findings)):
            caption += " A power with a bar is an estimate: typical at the point, and the best "
            caption += "published at the bar's end."
        if len(_estimated(findings)) < len(powers(findings)):
            caption += " A power with no bar is a paper's or yours, and may cover other parts."
    if crowded:
        caption += " The legend names those on a front; the table has every colour."
    yield to_picture(figure, "pareto_front", "Pareto front of fidelity and cost", caption)


def draw_front(panel: Axes, designs: pd.DataFrame, cost: Metric, fidelity: Metric) -> pd.Index:
    """Joins the designs that no other beats on both axes, and returns them."""
    badnesses = pd.concat([badness(each, designs) for each in (cost, fidelity)], axis="columns")
    front = designs.loc[undominated(badnesses).index, [cost.column, fidelity.column]]
    panel.step(*front.to_numpy().T, where="post", color=GREY, linewidth=1)
    return front.index


def _estimated(findings: Findings) -> pd.DataFrame:
    return select(powers(findings), power_basis=ESTIMATED)


def _draw_bands(
    panel: Axes, findings: Findings, ranking: pd.DataFrame, fidelity: Metric
) -> list[float]:
    """Returns their low ends."""
    rows = _estimated(findings).reindex(ranking.index).dropna(subset="power_basis")
    ends = rows[BEST_POWER], rows["estimated_power_uw"]
    colours = [findings.colours[name] for name in rows.index]
    panel.hlines(ranking.loc[rows.index, fidelity.column], *ends, colours, alpha=0.45, linewidth=2)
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
    limits = findings.requirements.limits()
    for metric, draw_line in ((cost, panel.axvline), (fidelity, panel.axhline)):
        if metric in limits:
            draw_line(limits[metric], color=ALARM, linewidth=0.9, linestyle="--")
    panel.margins(0.08)


def _face(findings: Findings, name: str) -> str:
    return "none" if findings.ranking.at[name, "verdict"] == FAIL else findings.colours[name]


def _sample(findings: Findings, name: str) -> Line2D:
    face, edge = _face(findings, name), findings.colours[name]
    return Line2D([], [], linestyle="", marker="o", markersize=7, mfc=face, mec=edge, mew=1.6)


def undominated(points: pd.DataFrame) -> pd.DataFrame:
    """The rows that no other beats in both columns, lower being better; by the first column."""
    points = points.dropna().astype(float).sort_values(list(points), kind="stable")
    loss = points.iloc[:, 1]
    firsts = points[loss < loss.cummin().shift(fill_value=float("inf"))]
    return points[pd.MultiIndex.from_frame(points).isin(pd.MultiIndex.from_frame(firsts))]
