"""Draws the report's charts. Importing this package imports matplotlib."""

from __future__ import annotations

from analysis.metrics import Chart, Drawing
from pipeline.report.drawings import (
    correlation,
    costs,
    errors,
    neurons,
    redundancy,
    signals,
    sorting,
    sweeps,
)
from pipeline.report.drawings.declared import declared_chart
from pipeline.report.findings import Findings
from pipeline.report.page import Picture
from pipeline.report.style import figure_style

_TOPICS = (correlation, costs, errors, neurons, redundancy, signals, sorting, sweeps)


def draw(chart: Chart | Drawing, findings: Findings) -> list[Picture]:
    """Return the pictures of a chart. A `Drawing` is made by the function that has its name."""
    with figure_style():
        if isinstance(chart, Chart):
            return list(declared_chart(findings, chart))
        [function] = [vars(topic)[chart.name] for topic in _TOPICS if chart.name in vars(topic)]
        return list(function(findings))
