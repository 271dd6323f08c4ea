"""Draws what the analyses and the report itself declare. Importing this imports matplotlib."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from analysis.metrics import Chart, Drawing
from pipeline.report.drawings import (
    assumptions,
    correlation,
    errors,
    link,
    neurons,
    pareto,
    redundancy,
    search,
    signals,
    sorting,
    sweeps,
)
from pipeline.report.drawings.declared import declared_chart
from pipeline.report.findings import Findings
from pipeline.report.page import Picture
from pipeline.report.style import figure_style

_TOPICS = (
    assumptions,
    correlation,
    errors,
    link,
    neurons,
    pareto,
    redundancy,
    search,
    signals,
    sorting,
    sweeps,
)


def draw(chart: Chart | Drawing, findings: Findings) -> list[Picture]:
    with figure_style():
        if isinstance(chart, Chart):
            return list(declared_chart(findings, chart))
        return list(_drawer(chart.name)(findings))


def _drawer(name: str) -> Callable[[Findings], Iterator[Picture]]:
    [function] = [vars(topic)[name] for topic in _TOPICS if name in vars(topic)]
    return function
