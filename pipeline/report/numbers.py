"""A metric's values, as text."""

from __future__ import annotations

import pandas as pd

from analysis.metrics import Metric
from pipeline.report.page import number


def quantity(metric: Metric, value: float) -> str:
    """A value with its unit, to as many digits as it deserves."""
    return (
        f"{figure(metric, value)}{'' if metric.unit.startswith('%') else ' '}{metric.unit}".strip()
    )


def figure(metric: Metric, value: float, finer: int = 0) -> str:
    if pd.isna(value) or (decimals := metric.decimals) is None:
        return number(value, metric.digits)
    decimals += finer
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def interval(metric: Metric, row: pd.Series) -> str:
    """Of a pooled row; empty if it has none."""
    low, high = (row[f"{metric.column}_{end}"] for end in ("low", "high"))
    if not high - low > 1e-9 * abs(high):
        return ""
    finer = int(figure(metric, low) == figure(metric, high))
    return f"{figure(metric, low, finer)} to {figure(metric, high, finer)}"


def span(metric: Metric, values: pd.Series) -> str:
    """Such as `86 to 88%`, or one value if they are alike."""
    least, greatest = figure(metric, values.min()), quantity(metric, values.max())
    return greatest if least == figure(metric, values.max()) else f"{least} to {greatest}"
