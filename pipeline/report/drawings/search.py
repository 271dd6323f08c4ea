"""Every design that a search has tried."""

from __future__ import annotations

from collections.abc import Iterator

from matplotlib.lines import Line2D

from analysis.cost.costs import DATA_RATE, ESTIMATED_POWER, POWER
from pipeline.report.colours import ALARM, INK
from pipeline.report.drawings.pareto import draw_front
from pipeline.report.findings import Findings
from pipeline.report.page import Picture
from pipeline.report.specification import searched, searched_for
from pipeline.report.style import add_legend, log_if_wide, panels, to_picture

_MOST_SEARCHES = 4


def search(findings: Findings) -> Iterator[Picture]:
    for place, (entry, rows) in enumerate(list(searched(findings).items())[:_MOST_SEARCHES], 1):
        fidelity, limits = searched_for(findings), findings.requirements.limits()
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
