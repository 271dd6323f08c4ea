"""Writes a metric's values as text."""

from __future__ import annotations

import pandas as pd

from analysis.metrics import Metric
from pipeline.report.page import number


def rounded(metric: Metric, value: float, more_decimals: int = 0) -> str:
    """Return a value without its unit, to as many digits as the metric deserves."""
    if pd.isna(value) or (decimals := metric.decimals) is None:
        return number(value, metric.digits)
    decimals += more_decimals
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def quantity(metric: Metric, value: float) -> str:
    """Return a value with its unit."""
    space = "" if metric.unit.startswith("%") else " "
    return f"{rounded(metric, value)}{space}{metric.unit}".strip()


def interval(metric: Metric, case: pd.Series) -> str:
    """Return the ends of a pooled case's interval, or nothing if it has none."""
    low, high = (case[f"{metric.column}_{end}"] for end in ("low", "high"))
    if not high - low > 1e-9 * abs(high):
        return ""
    # Student's interval of a small count or error reaches below zero. A loss truly can.
    if not metric.evidence and 0 in (metric.limits.get("ge"), metric.limits.get("gt")):
        low = max(low, min(0, case[metric.column]))
    more = int(rounded(metric, low) == rounded(metric, high))
    return f"{rounded(metric, low, more)} to {rounded(metric, high, more)}"


def value_range(metric: Metric, values: pd.Series) -> str:
    """Return the least and greatest value, as in `86 to 88%`, or one value if they are alike."""
    least, greatest = rounded(metric, values.min()), quantity(metric, values.max())
    return greatest if least == rounded(metric, values.max()) else f"{least} to {greatest}"


def statement(metric: Metric, design: str, value: str) -> str:
    """Return the metric's own sentence for a design's value, without a full stop."""
    # The name goes in last, so that braces within it stay as they are.
    words = metric.sentence.replace("{metric}", metric.noun).replace("{value}", value)
    return words.replace("{design}", design)
