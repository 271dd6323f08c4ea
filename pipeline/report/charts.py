"""Which figures stand in which section. Importing this imports matplotlib."""

from __future__ import annotations

from pipeline.report.figures import (
    correlation,
    errors,
    pareto,
    redundancy,
    signals,
    sorting,
    sweeps,
)
from pipeline.report.findings import Findings
from pipeline.report.page import Chart
from pipeline.report.style import figure_style

_FIGURES = {
    "Ranking": (pareto.pareto,),
    "Neurons": (sorting.accuracy_by_frontend, sorting.accuracy_against_snr),
    "Sweeps": (sweeps.sweeps,),
    "Errors": (errors.overlays, errors.error_spectra, sorting.recall_after_pulse),
    "Signals": (signals.probes, signals.condition_traces),
    "Redundancy": (
        correlation.correlation_matrices,
        correlation.correlation_against_distance,
        correlation.bits_gained,
        redundancy.cluster_differences,
        redundancy.bits_by_method,
    ),
}


def draw_charts(findings: Findings) -> dict[str, list[Chart]]:
    """By section."""
    with figure_style():
        return {
            section: [chart for draw in drawers for chart in draw(findings)]
            for section, drawers in _FIGURES.items()
        }
