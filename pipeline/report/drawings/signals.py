"""Draws what went in: the probe among its neurons, and the electrode signal in each condition."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from pipeline.judgement.measurements import select
from pipeline.report.colours import GREY, INK
from pipeline.report.drawings.focus import focus, spread_recordings
from pipeline.report.findings import Findings
from pipeline.report.page import Picture
from pipeline.report.style import add_legend, label_axes, panels, set_title, to_picture

_NEURON: dict[str, Any] = {"color": "#c9a15a", "alpha": 0.75}
_LARGEST_NEURON_PT2 = 170


def probes(findings: Findings) -> Iterator[Picture]:
    contacts, neurons = findings.table("contacts"), findings.table("neurons")
    if contacts.empty or (contacts := contacts.dropna(subset="x_um")).empty:
        return
    placed = list(contacts["recording"].unique())
    names = spread_recordings(findings, placed, 5)
    alike = set(names) <= set(findings.pitch_series)
    figure, axes = panels(len(names), 5, 4.2, widest_in=2, sharex=alike, sharey=alike)
    legend = {"contact": Line2D([], [], linestyle="", marker="s", color=INK, markersize=3)}
    for panel, name in zip(axes, names, strict=True):
        cells = select(neurons, recording=name)
        if not cells.empty:
            areas = _LARGEST_NEURON_PT2 * (cells["peak_uv"].abs() / neurons["peak_uv"].abs().max())
            panel.scatter(cells["x_um"], cells["y_um"], np.maximum(areas, 6), lw=0, **_NEURON)
            legend["neuron"] = Line2D([], [], linestyle="", marker="o", ms=8, mew=0, **_NEURON)
        sites = select(contacts, recording=name)
        panel.plot(sites["x_um"], sites["y_um"], "s", color=INK, ms=2.2 if len(sites) < 99 else 1)
        panel.grid(False)
        panel.locator_params(axis="x", nbins=4)
        set_title(panel, name)
    for panel in axes:
        # The panel is widened so that both axes have the same scale.
        (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
        half_um = max(right - left, (top - bottom) / 2) / 2
        panel.set(xlim=((left + right) / 2 - half_um, (left + right) / 2 + half_um), aspect=1)
    figure.set_layout_engine("compressed")
    label_axes(axes, "Across the shank (µm)", "Along the shank (µm)")
    add_legend(figure, legend)
    caption = "The area of a neuron's dot follows its peak amplitude." if "neuron" in legend else ""
    if len(names) < len(placed):
        caption += f" Shown: {len(names)} of {len(placed)} recordings."
    yield to_picture(
        figure, "probes", "Probe and neurons" if "neuron" in legend else "Probe", caption
    )


def condition_traces(findings: Findings) -> Iterator[Picture]:
    overview = findings.table("excerpts_overview")
    if overview.empty:
        return
    shown = focus(findings, overview, conditions=4)
    traces = [("electrode", "Differential", INK)]
    if "common_mode_low_uv" in overview and shown.rows["common_mode_low_uv"].notna().any():
        traces.append(("common_mode", "Common mode", GREY))
    figure, axes = panels(len(shown.conditions) * len(traces), len(traces), 1.6, sharex=True)
    for index, panel in enumerate(axes):
        condition = shown.conditions[index // len(traces)]
        trace, label, colour = traces[index % len(traces)]
        rows = select(shown.rows, condition=condition)
        envelope_uv = rows[[f"{trace}_low_uv", f"{trace}_high_uv"]].fillna(0)
        scale_uv, unit = (1e3, "mV") if envelope_uv.abs().max(axis=None) > 2e3 else (1, "µV")
        times_ms = np.repeat(rows["time_ms"].to_numpy(), 2)
        panel.plot(times_ms, envelope_uv.to_numpy().ravel() / scale_uv, color=colour, linewidth=0.6)
        panel.set_ylabel(f"{label} ({unit})")
        if not envelope_uv.any(axis=None):
            panel.set_yticks([0])
        panel.margins(x=0)
        panel.grid(False)
        if trace == "electrode" and not rows.empty:
            set_title(panel, f"{condition}, channel {rows['channel'].iloc[0]}")
    for panel in axes[-len(traces) :]:
        panel.set_xlabel("Time (ms)")
    caption = "One channel before any front end. Each panel has its own scale." + shown.note
    yield to_picture(figure, "condition_traces", "What reaches the electrode", caption)
