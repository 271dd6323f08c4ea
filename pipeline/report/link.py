"""Gives the mean and the peak data rate of the chips whose rate follows the signal."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from _neurafe.wording import listing
from analysis.cost.costs import DATA_RATE, PEAK_DATA_RATE
from pipeline.report.findings import Findings
from pipeline.report.numbers import quantity
from pipeline.report.page import MOST_ROWS, Cell, Column, Content, Table, folded_if_long, number

MEAN, PEAK = DATA_RATE.column, PEAK_DATA_RATE.column
_NOTABLE_FACTOR = 1.2
_MOST_NAMED = 4
_MOST_CONDITIONS = 4


def varying(findings: Findings) -> list[str]:
    """Return the front ends whose peak rate is not their mean, in the ranking's order."""
    rows = findings.means
    names = set(rows.loc[rows[PEAK] > rows[MEAN], "frontend"])
    return [name for name in findings.ranking.index if name in names]


def link_table(findings: Findings) -> Iterator[Content]:
    if not (names := varying(findings)[:MOST_ROWS]):
        return
    rates, conditions = _rates(findings), findings.names("condition")
    shown = conditions[:_MOST_CONDITIONS]
    columns = [Column("Front end")] + [
        Column(title, f"{DATA_RATE.unit}, {condition}", is_numeric=True)
        for condition in shown
        for title in ("Mean", "Peak")
    ]
    lines: list[list[str | Cell]] = [
        [
            Cell(name, swatch=findings.colours[name]),
            *(number(rate) for condition in shown for rate in rates.loc[name, condition]),
        ]
        for name in names
    ]
    caption = (
        "For each channel, in the recording that needs the most. The peak is that of the busiest "
        "millisecond, over all channels together: a link must carry it, or buffer for longer. "
        "A longer recording may hold a busier one."
    )
    if len(shown) < len(conditions):
        caption += " tables/cases.csv has the other conditions."
    yield folded_if_long("The rates of every front end", Table(columns, lines, caption))


def link_remark(findings: Findings) -> Iterator[str]:
    """Give the peak rate of the best such chip, and name the condition that raises peaks most."""
    if not (names := varying(findings)):
        return
    rates, plainest = _rates(findings).loc[names], findings.plainest_condition
    calm = rates.xs(plainest, level="condition")
    mean_kbps, peak_kbps = calm.loc[names[0]]
    yield (
        f"In the condition {plainest}, {names[0]} sends {quantity(DATA_RATE, mean_kbps)} a "
        f"channel on average, and its link must carry {quantity(DATA_RATE, peak_kbps)}."
    )
    factors = rates.div(calm, level="frontend")[PEAK].dropna()
    if not factors.max() > _NOTABLE_FACTOR:
        return
    _, condition = factors.idxmax()
    raised = factors.xs(condition, level="condition").sort_values(ascending=False, kind="stable")
    # One design of each model is named, so that a sweep does not crowd out the others.
    raised = raised[~findings.ranking.loc[raised.index, "model"].duplicated()]
    parts = [f"{number(factor, 2)} for {name}" for name, factor in raised[:_MOST_NAMED].items()]
    yield f"The condition {condition} multiplies the peak rate by {listing(parts)}."


def _rates(findings: Findings) -> pd.DataFrame:
    return findings.means.groupby(["frontend", "condition"])[[MEAN, PEAK]].max()
