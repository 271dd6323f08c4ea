"""Draws how alike the channels are, and how many of the bits that a front end sends are needed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.redundancy.measure import COMPARISONS
from analysis.subject import REFERENCE
from pipeline.judgement.measurements import select
from pipeline.report.colours import GREY, PALE, assign_greys
from pipeline.report.drawings.focus import LINE_STYLES, MARKERS, focus, spread, spread_recordings
from pipeline.report.findings import Findings
from pipeline.report.page import Picture
from pipeline.report.style import (
    add_legend,
    band_name,
    label_axes,
    label_rows,
    log_if_wide,
    panels,
    set_title,
    to_picture,
)

_METHODS = {
    "converter": "as converted",
    "entropy": "entropy",
    "time_prediction": "predicted in time",
    "neighbour_prediction": "and from neighbours",
    "codec": "lossless codec",
}
_MOST_MATRICES = 4


def cluster_differences(findings: Findings) -> Iterator[Picture]:
    condition = findings.plainest_condition
    table = findings.table("redundancy_differences", condition=condition)
    if table.empty:
        return
    # Converters that search this range count their comparisons, and for them it is given in LSB.
    searching = findings.ranking[COMPARISONS.column].dropna().sort_values().index
    frontend = next((name for name in searching if name in set(table["frontend"])), REFERENCE)
    suffix, unit = ("uv", "µV") if frontend == REFERENCE else ("lsb", "LSB")
    shown = focus(findings, select(table, frontend=frontend), recordings=4)
    if shown.rows.empty:
        return
    bands = list(shown.rows["band"].unique())[:3]
    greys = assign_greys(shown.recordings)
    dashes = dict(zip(("largest", "smallest"), LINE_STYLES, strict=False))
    figure, axes = panels(len(bands))
    for panel, band in zip(axes, bands, strict=True):
        reach = 0.0
        histograms = select(shown.rows, band=band).groupby(["recording", "extreme"])
        for (recording, extreme), bins in histograms:
            centres, density = (
                bins[f"difference_{suffix}"],
                bins["fraction"] / bins[f"width_{suffix}"],
            )
            # Each is scaled to its peak, or the narrow one would flatten the other.
            panel.plot(centres, density / density.max(), ls=dashes[extreme], color=greys[recording])
            is_past_bulk = bins["fraction"].cumsum() >= 0.97 * bins["fraction"].sum()
            reach = max(reach, centres.iloc[np.argmax(is_past_bulk)])
        panel.set(xlim=(0, reach or None), ylim=(0, None))
        set_title(panel, band_name(band))
    label_axes(axes, f"Difference within a cluster ({unit})", "Density (fraction of peak)")
    samples = {name: Line2D([], [], color=GREY, linestyle=dash) for name, dash in dashes.items()}
    add_legend(figure, {**greys, **samples})
    caption = (
        "The largest and smallest difference between the channels of a cluster, sample by sample, "
        f"for {frontend} in the condition {condition}. A shared converter has to search this range."
    )
    yield to_picture(figure, "cluster_differences", "Cluster differences", caption + shown.note)


def bits_by_method(findings: Findings) -> Iterator[Picture]:
    table = findings.table("redundancy_bits")
    if table.empty:
        return
    shown = focus(findings, table, frontends=12)
    figure, axes = panels(len(shown.conditions), height_in=2.6, sharex=True, sharey=True)
    for panel, condition in zip(axes, shown.conditions, strict=True):
        for index, (name, colour) in enumerate(shown.colours.items()):
            rows = select(shown.rows, condition=condition, frontend=name).set_index("method")
            bits = rows["bits_per_sample"].reindex(list(_METHODS))
            panel.plot(bits, range(len(bits)), color=colour, marker=MARKERS[index % len(MARKERS)])
        panel.set_xlabel("Bits per sample and channel")
        set_title(panel, condition)
    axes[0].set_xlim(0, None)
    label_rows(axes, list(_METHODS.values()))
    add_legend(figure, shown.colours)
    caption = "From what the converter sends, down to what a real lossless codec leaves of it."
    yield to_picture(figure, "bits_by_method", "Bits per sample by method", caption + shown.note)


def correlation_matrices(findings: Findings) -> Iterator[Picture]:
    pairs, band, source = _undigitized_pairs(findings, "correlation_pairs", "correlation")
    if pairs.empty:
        return
    shown = focus(findings, pairs, recordings=_MOST_MATRICES)
    tiles = {name: select(pairs, recording=name) for name in shown.recordings}
    figure = _matrices(
        tiles, "correlation", "Pearson correlation", 1, cmap="RdBu_r", vmin=-1, vmax=1
    )
    title = f"Correlation between channels, {band_name(band)}"
    yield to_picture(figure, "correlation_matrices", title, source + shown.note)


def bits_gained(findings: Findings) -> Iterator[Picture]:
    pairs, band, source = _undigitized_pairs(findings, "redundancy_gain_pairs", "bits_gained")
    if pairs.empty:
        return
    names = spread_recordings(findings, list(pairs["recording"].unique()), _MOST_MATRICES)
    pairs = select(pairs, recording=names)
    steps = pairs.groupby(["recording", "from_pitch_um"], sort=False)
    tiles = {f"{name}, from {wider_um:g} µm": rows for (name, wider_um), rows in steps}
    reach = pairs["bits_gained"].abs().quantile(0.995) or 1
    scale = {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach}
    figure = _matrices(tiles, "bits_gained", "Gained (bits per sample)", np.nan, **scale)
    caption = f"The rise in each pair's mutual information when the pitch shrinks. {source}"
    yield to_picture(figure, "bits_gained", f"Bits gained, {band_name(band)}", caption)


def correlation_distance(findings: Findings) -> Iterator[Picture]:
    condition = findings.plainest_condition
    table = findings.table("correlation_distance", condition=condition)
    if table.empty or (table := table.dropna(subset="correlation")).empty:
        return
    before = focus(findings, select(table, frontend=REFERENCE), recordings=len(MARKERS))
    after = focus(findings, table)
    bands = [band for band in table["band"].unique() if band != "full"][:3] or ["full"]
    greys = assign_greys(before.recordings)
    figure, axes = panels(2 * len(bands), len(bands), 2.4, sharex=True, sharey=True)
    legend: dict[str, Any] = {}
    for band, upper, lower in zip(bands, axes, axes[len(bands) :], strict=False):
        for (name, grey), marker in zip(greys.items(), MARKERS, strict=False):
            rows = select(before.rows, recording=name, band=band)
            [legend[name]] = upper.plot(
                rows["distance_um"], rows["correlation"], color=grey, marker=marker, ms=3.5, lw=1
            )
        for name, colour in after.colours.items():
            rows = select(after.rows, frontend=name, band=band)
            lower.plot(rows["distance_um"], rows["correlation"], color=colour, linewidth=1.2)
        set_title(upper, f"{band_name(band)}, undigitized")
        set_title(lower, f"{band_name(band)}, {after.recordings[0]} by front end")
    log_if_wide(axes[0], "x", table["distance_um"])
    label_axes(axes, "Distance between contacts (µm)", "Pearson correlation")
    add_legend(figure, legend | after.colours)
    caption = f"Means over pairs, in the condition {condition}."
    yield to_picture(
        figure, "correlation_distance", "Correlation against distance", caption + before.note
    )


def _undigitized_pairs(findings: Findings, name: str, value: str) -> tuple[pd.DataFrame, str, str]:
    """Return the rows of one band (the spikes' if there is one), its name, and a caption."""
    condition = findings.plainest_condition
    pairs = findings.table(name, frontend=REFERENCE, condition=condition)
    if pairs.empty or (pairs := pairs.dropna(subset=value)).empty:
        return pairs, "", ""
    band = "ap" if (pairs["band"] == "ap").any() else pairs["band"].iloc[-1]
    return select(pairs, band=band), band, f"Undigitized, in the condition {condition}."


def _matrices(
    tiles: dict[str, pd.DataFrame], value: str, label: str, diagonal: float, **scale: Any
) -> Figure:
    figure, axes = panels(len(tiles), _MOST_MATRICES, min(3, 9 / len(tiles)), widest_in=2.7)
    for panel, (title, pairs) in zip(axes, tiles.items(), strict=True):
        channels, places = np.unique(pairs[["channel_a", "channel_b"]], return_inverse=True)
        first, second = places.reshape(-1, 2).T
        matrix = np.full((len(channels), len(channels)), np.nan)
        matrix[first, second] = matrix[second, first] = pairs[value]
        np.fill_diagonal(matrix, diagonal)
        image = panel.imshow(matrix, aspect="auto", **scale)
        ticks = spread(range(len(channels)), 4)
        panel.set_xticks(ticks, channels[ticks])
        panel.set_yticks(ticks, channels[ticks])
        panel.set_facecolor(PALE)
        panel.grid(False)
        set_title(panel, title)
    label_axes(axes, "Channel", "Channel")
    figure.colorbar(image, ax=axes, label=label, shrink=0.8, pad=0.02).outline.set_visible(False)
    return figure
