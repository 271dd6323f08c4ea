"""The winning specification, and what each search found and had confirmed."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from _neurafe.wording import listing, plural
from analysis.cost.costs import DATA_RATE, ESTIMATED_POWER
from analysis.metrics import Metric
from analysis.neuron_yield.measure import NEURONS_KEPT
from analysis.sorting.summary import FOUND, LOSS
from pipeline.experiment.shape import yaml_text
from pipeline.report.findings import Findings, select
from pipeline.report.numbers import figure, interval, quantity
from pipeline.report.page import MISSING, Cell, Column, Content, Table, number
from pipeline.report.power import powers
from pipeline.report.ranking import PASS

_LINES = {
    "noise_uvrms": ("Noise", "µV RMS"),
    "bits": ("Resolution", "bits"),
    "rate_hz": ("Sampling rate", "Hz"),
    "band_hz": ("Band, upper edge", "Hz"),
    "input_range_mvpp": ("Input range", "mVpp"),
}


def searched(findings: Findings) -> dict[str, pd.DataFrame]:
    """By entry: the designs that each search has tried, if it came to an end."""
    entries = findings.manifest.get("searches", {}).get("frontends", ())
    tables = {entry: findings.table("search", frontend=entry) for entry in entries}
    ranked = findings.ranking.index  # lacks an earlier search's finalists while another is open
    return {
        entry: rows
        for entry, rows in tables.items()
        if len(rows) and rows["finalist"].isin(ranked).any()
    }


def searched_for(findings: Findings) -> Metric:
    """The measure of fidelity that the searches' figures show."""
    limited = findings.manifest["searches"]["limits"]
    metrics = (each for each in findings.metrics if each.column in limited and not each.cost)
    return NEURONS_KEPT if NEURONS_KEPT.column in findings.table("search") else next(metrics)


def search_sentences(findings: Findings) -> Iterator[str]:
    for entry, tried in searched(findings).items():
        name, limits = _best_finalist(findings, tried), findings.manifest["searches"]
        settings = findings.experiment["frontends"][name]
        ranges = limits["frontends"][entry]["search"]
        values = listing([f"{key} {yaml_text(settings[key])}" for key in ranges])
        count = f"the {plural(len(tried), 'design')} that the search of {entry} tried"
        if not tried["passes"].any():
            yield f"None of {count} passes. The nearest is {name}, with {values}. Widen the ranges."
            continue
        where = "fresh tissue" if limits["has_own_tissue"] else "the whole recordings"
        if findings.ranking.at[name, "verdict"] == PASS:
            text = (
                f"{name} has {values}. Of {count}, it is the cheapest finalist to pass on {where}."
            )
        else:
            text = f"Of {count}, some passed, but no finalist is shown to pass on {where}."
        if edges := [key for key, ends in ranges.items() if settings[key] in ends]:
            text += f" A wider range for {listing(edges)} may hold a cheaper one."
        yield f"{text} {_sorters_word(findings, name)}".strip()


def specification_tables(findings: Findings) -> Iterator[Content]:
    """Of the design that passes at the lowest cost, and of each search's best."""
    first = select(findings.ranking.head(1), verdict=PASS).index
    finalists = {_best_finalist(findings, rows): rows for rows in searched(findings).values()}
    specifications = powers(findings)
    for name in dict.fromkeys([*first, *finalists]):
        if name not in specifications.dropna(subset="band_hz").index:
            continue
        columns = [Column(name), Column("Value", is_numeric=True), Column("")]
        rows: list[list[str | Cell]] = [
            [title, number(specifications.at[name, line]), unit]
            for line, (title, unit) in _LINES.items()
        ]
        caption = "The noise is the amplifier's, referred to the electrode. "
        if name not in finalists:
            yield Table(columns, rows, f"{caption}A `search` tells what relaxing each line costs.")
            continue
        metrics = list(dict.fromkeys((searched_for(findings), ESTIMATED_POWER, DATA_RATE)))
        before = select(finalists[name], finalist=name).iloc[0]
        for line, row in zip(_LINES, rows, strict=True):
            after = findings.table("search_relaxed", frontend=name, line=line)
            row += _relaxed_cells(after, before, metrics)
        changes = (Column(f"{each.title}, change", _points(each), True) for each in metrics)
        columns += [Column("Relaxed to", is_numeric=True), *changes]
        caption += (
            "Each row relaxes that line alone, on the search's recordings, where "
            f"{name} starts from {listing([quantity(m, before[m.column]) for m in metrics])}. "
            "A smaller range keeps the bits, and so makes the steps finer."
        )
        if findings.table("search_relaxed", frontend=name).get("flag", pd.Series()).count():
            caption += " ? marks an estimate outside its calibration."
        yield Table(columns, rows, caption)


def _relaxed_cells(
    after: pd.DataFrame, before: pd.Series, metrics: list[Metric]
) -> list[str | Cell]:
    if after.empty or pd.notna(after["error"].iloc[0]):
        why = "no such parameter" if after.empty else "the model refuses it"
        return [Cell(MISSING, why), *[""] * len(metrics)]
    row = after.iloc[0]
    changes = (figure(each, row[each.column] - before[each.column], finer=1) for each in metrics)
    signed = [f"+{text}" if text[0].isdigit() and text.strip("0.") else text for text in changes]
    if metrics[0] is NEURONS_KEPT and pd.notna(row["flag"]):
        signed[0] = f"? {signed[0]}"
    return [Cell(number(row["relaxed_to"]), row["parameter"]), *signed]


def _points(metric: Metric) -> str:
    return "points" if metric.unit == "%" else metric.unit


def _best_finalist(findings: Findings, tried: pd.DataFrame) -> str:
    return str(next(name for name in findings.ranking.index if name in set(tried["finalist"])))


def _sorters_word(findings: Findings, name: str) -> str:
    """Whether a real sorter bears the estimate of neurons out."""
    limit = findings.requirements.limits().get(NEURONS_KEPT)
    metric = FOUND if findings.has(FOUND) else LOSS
    if name not in findings.overall.worst(metric).index or findings.spike_analysis != "sorting":
        return "No sorter has checked it: add `sorting`."
    case, sorter = (
        findings.overall.worst(metric).loc[name],
        findings.first_sorter("sorting_summary"),
    )
    amount, ends = quantity(metric, case[metric.column]), interval(metric, case)
    text = f"finds {amount} of the neurons" if metric is FOUND else f"loses {amount} of accuracy"
    text = f"{sorter} {text} through it" + (
        f" (95% interval: {ends})" if ends else " in one tissue"
    )
    if limit is None or metric is LOSS:
        return f"{text}."
    if case[FOUND.column] >= limit:
        return f"{text}, which bears the estimate out."
    if case[f"{FOUND.column}_high"] >= limit:
        return f"{text}: below the limit, but within the scatter of it."
    cure = f"Let it decide, with {FOUND.requirement}" if ends else "Set `tissues` to 4 or more"
    return f"{text}, which is below the limit. {cure}."
