"""Draws how many of the bits that a front end sends are needed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.lines import Line2D

from analysis.redundancy.measure import COMPARISONS
from analysis.subject import REFERENCE
from pipeline.judgement.measurements import select
from pipeline.report.colours import GREY, assign_greys
from pipeline.report.drawings.focus import LINE_STYLES, MARKERS, focus
from pipeline.report.findings import Findings
from pipeline.report.page import Picture
from pipeline.report.style import (
    add_legend,
    band_name,
    label_axes,
    label_rows,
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
