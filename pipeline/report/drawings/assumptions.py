"""Which assumption moves a front end's result, and how far."""

from __future__ import annotations

from collections.abc import Iterator

from pipeline.report.assumptions import assumptions_of, spans_of
from pipeline.report.colours import INK
from pipeline.report.drawings.focus import spread
from pipeline.report.findings import Findings, select
from pipeline.report.page import Picture
from pipeline.report.style import label_rows, panels, set_title, to_picture

_MOST_FRONTENDS, _MOST_CONDITIONS, _MOST_PARAMETERS = 4, 2, 8
_LABELLED_SHARE = 0.02
"""Of the axis: closer to the default than this, a label would only hide its neighbour."""


def assumptions(findings: Findings) -> Iterator[Picture]:
    metric, varied = findings.fidelity, assumptions_of(findings)
    names = [name for name in findings.ranking.index if name in set(varied.results()["frontend"])]
    if metric is None or not names:
        return
    conditions = spread(findings.names("condition"), _MOST_CONDITIONS)
    cases = {
        (name, condition): rows
        for name in names[:_MOST_FRONTENDS]
        for condition in conditions
        if not (rows := select(varied.results(condition), frontend=name)).empty
    }
    if not cases:
        return
    most = min(max(rows["parameter"].nunique() for rows in cases.values()), _MOST_PARAMETERS)
    figure, axes = panels(len(cases), 2, 0.8 + 0.24 * most, sharex=True)
    every = [end for rows in cases.values() for end in (*rows["result"], *rows["default_result"])]
    width = max(every) - min(every) or 1
    for panel, ((name, condition), rows) in zip(axes, cases.items(), strict=True):
        spans, default = spans_of(rows).head(most), rows["default_result"].iloc[0]
        lengths = spans["max"] - spans["min"]
        panel.barh(range(len(spans)), lengths, 0.6, spans["min"], color=findings.colours[name])
        panel.axvline(default, color=INK, linewidth=0.8)
        for place, (parameter, ends) in enumerate(spans.iterrows()):
            for _, row in select(rows, parameter=parameter, result=list(ends)).iterrows():
                if abs(shift := row["result"] - default) > _LABELLED_SHARE * width:
                    side, align = (3, "left") if shift > 0 else (-3, "right")
                    spot = (row["result"], place)
                    panel.annotate(
                        row["value"], spot, (side, 0), textcoords="offset points", ha=align,
                        va="center", fontsize=8.5,
                    )  # fmt: skip
        label_rows([panel], list(spans.index))
        panel.set(xlabel=metric.label, ylim=(most - 0.5, -0.5))
        panel.grid(False, axis="y")
        panel.tick_params(labelbottom=True)
        set_title(panel, f"{name}, {condition}")
    axes[0].set_xlim(min(every) - 0.15 * width, max(every) + 0.15 * width)
    caption = (
        "The line is the result with the defaults. Each bar moves one assumed parameter to the "
        "ends of its plausible range, which stand beside it. Several together could go further. "
        "tables/assumptions.csv has them all."
    )
    yield to_picture(figure, "assumptions", "What the result rests on", caption)
