"""Draws the sorters side by side. These charts need two sorters, or a study of sorters alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis.subject import CASE_COLUMNS
from pipeline.judgement.sorters import SorterRanking
from pipeline.report.drawings.focus import spread
from pipeline.report.findings import Findings
from pipeline.report.page import Picture
from pipeline.report.sorters import COUNT_TITLES, sorter_colours
from pipeline.report.style import (
    add_legend,
    label_axes,
    label_rows,
    log_scale,
    panels,
    set_title,
    shorten,
    to_picture,
)

_MOST_PANELS = 6
_BINS, _FEWEST_IN_BIN = 10, 3
_CLEAR_SNR = 5
_LEAST_SNR = 2


def _ranking(findings: Findings) -> SorterRanking | None:
    comparison = findings.judgement.sorters
    is_wanted = len(comparison.names) > 1 or not findings.judgement.has_frontends
    return comparison.overall if is_wanted else None


def _colours(findings: Findings, ranking: SorterRanking) -> dict[str, str]:
    colours = sorter_colours(findings)
    return {name: colours[name] for name in ranking.means.index}


def ordered_accuracies(findings: Findings) -> Iterator[Picture]:
    if (ranking := _ranking(findings)) is None:
        return
    by_recording, colours = ranking.by("pooled"), _colours(findings, ranking)
    shown = spread(list(by_recording), _MOST_PANELS)
    figure, axes = panels(len(shown), sharex=True, sharey=True)
    for panel, recording in zip(axes, shown, strict=True):
        units = by_recording[recording].units
        cases = len(units.drop_duplicates(CASE_COLUMNS))
        for name, colour in colours.items():
            accuracies = units.loc[units["sorter"] == name, "accuracy"]
            found = np.append(np.sort(accuracies[accuracies > 0])[::-1], 0)
            panel.step(np.arange(len(found)) / cases, found, where="post", color=colour)
        set_title(panel, str(recording))
    axes[0].set(xlim=(0, None), ylim=(0, 1.04))
    label_axes(axes, "Neurons in one case, the most accurate first", "Accuracy (fraction)")
    add_legend(figure, colours)
    caption = "The area under a curve is the sorter's neurons found. Cases and tissues are pooled."
    if len(shown) < len(by_recording):
        caption += f" Shown: {len(shown)} of {len(by_recording)} recordings."
    yield to_picture(figure, "ordered_accuracies", "Accuracy of each neuron, in order", caption)


def accuracy_by_neuron(findings: Findings) -> Iterator[Picture]:
    if (ranking := _ranking(findings)) is None:
        return
    places = findings.table("neurons").reindex(columns=["recording", "unit", "y_um"])
    places = places.astype({"recording": str, "unit": str})
    units = ranking.units.astype({"unit": str}).merge(places, "left", ["recording", "unit"])
    # Each sorter may have a band of its own, and so another SNR for the same neuron.
    units["snr"] = units.groupby([*CASE_COLUMNS, "unit"])["snr"].transform("mean")
    is_clear = units["snr"] >= _CLEAR_SNR
    quantities = {
        "SNR (peak / noise)": (units["snr"].where(units["snr"] >= _LEAST_SNR), True),
        "Firing rate (Hz)": ((units["spikes"] / units["duration_s"]).where(is_clear), True),
        "Depth along the probe (µm)": (units["y_um"].where(is_clear), False),
    }
    quantities = {label: each for label, each in quantities.items() if each[0].nunique() > 1}
    if not quantities:
        return
    figure, axes = panels(len(quantities), sharey=True)
    colours = _colours(findings, ranking)
    for panel, (label, (values, is_log)) in zip(axes, quantities.items(), strict=True):
        count = np.clip(values.count() // (len(colours) * _FEWEST_IN_BIN), 1, _BINS)
        bins = pd.qcut(values, count, labels=False, duplicates="drop")
        for name, colour in colours.items():
            rows = units.assign(value=values)[units["sorter"] == name].groupby(bins)
            panel.plot(rows["value"].median(), rows["accuracy"].mean(), "o-", color=colour, ms=3)
        panel.set_xlabel(label)
        if is_log:
            log_scale(panel, "x")
    axes[0].set(ylim=(-0.04, 1.04), ylabel="Mean accuracy (fraction)")
    add_legend(figure, colours)
    caption = (
        "Each point of a panel has equally many neurons. Rate and depth are for the neurons with "
        f"an SNR of {_CLEAR_SNR} or more."
    )
    yield to_picture(figure, "accuracy_by_neuron", "Which neurons each sorter finds", caption)


def unit_counts(findings: Findings) -> Iterator[Picture]:
    if (ranking := _ranking(findings)) is None:
        return
    titles = {name: f"{title} units" for name, title in COUNT_TITLES.items()}
    titles |= {"run_s": "Run time (s)"}
    means, colours = (
        ranking.means[list(titles)].dropna(axis=1, how="all"),
        _colours(findings, ranking),
    )
    figure, axes = panels(means.shape[1], 5, 0.6 + 0.3 * len(means), sharey=True)
    for panel, (column, values) in zip(axes, means.items(), strict=True):
        bars = panel.barh(range(len(values)), values, 0.65, color=list(colours.values()))
        panel.bar_label(bars, fmt="{:.1f}", padding=3, fontsize=8.5)
        panel.set_xlim(0, 1.3 * max(values.max(), 1))
        panel.grid(axis="y", visible=False)
        set_title(panel, titles[str(column)])
    label_rows(axes, list(means.index))
    caption = (
        "Counts are means for one case. The time is the median, on one core, with preprocessing."
    )
    yield to_picture(figure, "unit_counts", "Kinds of unit, and run time", caption)


def sorter_agreement(findings: Findings) -> Iterator[Picture]:
    comparison = findings.judgement.sorters
    if (pairs := comparison.agreement).empty:
        return
    names = comparison.names
    shares = pairs.pivot_table("share", "sorter_b", "sorter_a")
    shares = shares.reindex(index=names[1:], columns=names[:-1]).to_numpy(float)
    figure, [panel] = panels(1, height_in=1.5 + 0.35 * len(names), widest_in=2 + 0.6 * len(names))
    panel.imshow(shares, cmap="Blues", vmin=0, vmax=1.5, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        panel.text(column, row, "" if np.isnan(share) else f"{share:.0%}", ha="center", va="center")
    label_rows([panel], names[1:])
    panel.set_xticks(range(len(names) - 1), map(shorten, names[:-1]), rotation=25, ha="right")
    panel.grid(visible=False)
    caption = (
        "The matched units of two sorters, as a share of all their distinct units. Two units match "
        "if half of all their spikes coincide. Sorters may agree and both be wrong."
    )
    yield to_picture(figure, "sorter_agreement", "Agreement between sorters", caption)
