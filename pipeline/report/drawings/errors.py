"""Draws where the error comes from: true and recovered traces side by side, and error spectra."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from analysis.spikes.summary import FOUND
from analysis.subject import REFERENCE
from pipeline.judgement.measurements import select
from pipeline.report.colours import ALARM, GREY, INK, SILVER
from pipeline.report.drawings.focus import focus
from pipeline.report.findings import Findings
from pipeline.report.page import Picture
from pipeline.report.remarks import SOON_MS, early_recall
from pipeline.report.style import add_legend, label_axes, log_scale, panels, set_title, to_picture

_CLIPPED_SHADE: dict[str, Any] = {"color": ALARM, "alpha": 0.13, "linewidth": 0}


def recovered_traces(findings: Findings) -> Iterator[Picture]:
    excerpts = findings.table("excerpts")
    if excerpts.empty:
        return
    pulses = select(excerpts, trigger="pulse")
    excerpts = excerpts if pulses.empty else pulses
    condition = _hardest_condition(findings, list(excerpts["condition"].unique()))
    shown = focus(findings, select(excerpts, condition=condition), frontends=6)
    true = select(shown.rows, frontend=REFERENCE)
    names = [name for name in shown.frontends if name in set(shown.rows["frontend"]) - {REFERENCE}]
    if true.empty or not names:
        return
    trigger, channel = true["trigger"].iloc[0], true["channel"].iloc[0]
    scale_uv, unit = (1e3, "mV") if _about_rest(true).abs().max() > 2e3 else (1, "µV")
    columns = 2 if true["neural_uv"].notna().any() else 1
    height_in = max(1.45, 2.4 / len(names))
    figure, axes = panels(columns * len(names), columns, height_in, sharex=True, sharey="col")
    legend: dict[str, str | Artist] = {"true signal": SILVER}
    recall = early_recall(findings, condition)
    for index, name in enumerate(names):
        rows, colour = select(shown.rows, frontend=name), shown.colours[name]
        raw, *cleaned = axes[columns * index : columns * (index + 1)]
        _overlay(
            raw, true, _about_rest(true) / scale_uv, rows, _about_rest(rows) / scale_uv, colour
        )
        set_title(raw, name)
        raw.set_ylabel(f"Output ({unit})")
        legend |= _mark_side_outputs(raw, rows)
        for panel in cleaned:
            _overlay(panel, true, true["neural_uv"], rows, rows["recovered_uv"], colour)
            reach_uv = 1.7 * true["neural_uv"].abs().max() or 1
            panel.set(ylabel="Spike band (µV)", ylim=(-reach_uv, reach_uv))
            if recall.get(name, math.nan) >= 0:
                set_title(panel, f"Recall within {SOON_MS} ms of any pulse: {recall[name]:.0%}")
    for panel in axes[-columns:]:
        panel.set_xlabel(f"Time from the {trigger} (ms)")
    add_legend(figure, legend)
    moment = "a spike follows a pulse within 1 to 2 ms" if trigger == "pulse" else "it dips most"
    caption = (
        f"Channel {channel} in the condition {condition}, where {moment}. Left: the output over "
        "what reached the electrode, each less its level at the start. Right: the spike band after "
        "artifact removal, over the neural signal that should come back."
    )
    if recall.count() and findings.judgement.has(FOUND):
        caption += " A recall of 100% is that of the undigitized signal."
    title = f"True and recovered traces round a {trigger}"
    yield to_picture(figure, "recovered_traces", title, caption + shown.note)


def error_spectra(findings: Findings) -> Iterator[Picture]:
    spectra = findings.table("reconstruction_spectrum", against="neural", response="allowed")
    if spectra.empty or not (spectra["error_uv_per_rthz"] > 0).any():
        return
    shown = focus(findings, spectra[spectra["frequency_hz"] > 0])
    figure, axes = panels(len(shown.conditions), height_in=3, sharex=True, sharey=True)
    legend = {"neural signal": SILVER}
    for panel, condition in zip(axes, shown.conditions, strict=True):
        rows = select(shown.rows, condition=condition)
        signal = select(rows, frontend=REFERENCE)
        panel.plot(
            signal["frequency_hz"], signal["signal_uv_per_rthz"], color=SILVER, linewidth=3.5
        )
        for name, colour in shown.colours.items():
            error = select(rows, frontend=name).query("error_uv_per_rthz > 0")
            if not error.empty:
                panel.plot(error["frequency_hz"], error["error_uv_per_rthz"], color=colour, lw=1.2)
                legend[name] = colour
        set_title(panel, condition)
    log_scale(axes[0], "x")
    log_scale(axes[0], "y")
    label_axes(axes, "Frequency (Hz)", "Density (µV/√Hz)")
    add_legend(figure, legend)
    caption = (
        "The output after artifact removal, minus the neural signal, with each front end's linear "
        "response allowed for. What the reference shows is left by the condition itself."
    )
    yield to_picture(figure, "error_spectra", "Error spectra", caption + shown.note)


def _hardest_condition(findings: Findings, conditions: list[str]) -> str:
    if findings.measure is None:
        return conditions[-1]
    means = findings.means.groupby("condition")[findings.measure.column].mean()
    return (findings.measure.sign * means)[conditions].fillna(-math.inf).idxmax()


def _about_rest(rows: pd.DataFrame) -> pd.Series:
    return rows["output_uv"] - rows["output_uv"].head(1 + len(rows) // 20).median()


def _overlay(
    panel: Axes,
    true_rows: pd.DataFrame,
    true: pd.Series,
    rows: pd.DataFrame,
    recovered: pd.Series,
    colour: str,
) -> None:
    panel.plot(true_rows["time_ms"], true, color=SILVER, linewidth=3)
    panel.plot(rows["time_ms"], recovered, color=colour, linewidth=1.1)
    panel.margins(x=0)
    panel.grid(False)
    panel.yaxis.set_major_locator(MaxNLocator(4))


def _mark_side_outputs(panel: Axes, rows: pd.DataFrame) -> dict[str, Artist]:
    """Mark any clipping and gain state, and return the legend's entries for them."""
    drawn: dict[str, Artist] = {}
    if "clipped" in rows and (rows["clipped"] > 0).any():
        height = panel.get_xaxis_transform()
        clipped = (rows["clipped"] > 0) | (rows["clipped"].shift() > 0)
        panel.fill_between(rows["time_ms"], 0, 1, clipped, transform=height, **_CLIPPED_SHADE)
        drawn["clipped"] = Patch(**_CLIPPED_SHADE)
    if "gain_state" in rows and rows["gain_state"].notna().any():
        states = panel.twinx()
        states.step(rows["time_ms"], rows["gain_state"], ":", where="post", color=INK, linewidth=1)
        states.set(ylabel="Gain state", ylim=(-0.3, max(1, rows["gain_state"].max()) + 0.3))
        states.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        states.spines["right"].set(visible=True, color=GREY)
        states.grid(False)
        drawn["gain state"] = Line2D([], [], color=INK, linestyle=":", linewidth=1)
    return drawn
