"""The report's tables: the ranking, every case, what went wrong, and redundancy by pitch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from _neurafe.wording import listing, plural
from analysis.cost.costs import AREA, DATA_RATE, ESTIMATED_POWER, PEAK_DATA_RATE, POWER
from analysis.exposure import QUANTITIES
from analysis.metrics import Metric
from analysis.neuron_yield.circumstances import REASONS
from analysis.neuron_yield.measure import FLAGGED_RESOLUTION, NEURONS_KEPT
from analysis.sorting.summary import ACCURACY, FALSE_UNITS, FOUND, LOSS, MEAN_LOSS
from analysis.subject import REFERENCE
from pipeline.output.tables import CASE_COLUMNS
from pipeline.report.assumptions import assumptions_of
from pipeline.report.findings import Findings, select
from pipeline.report.numbers import figure, interval, quantity, span
from pipeline.report.page import (
    MISSING,
    MOST_ROWS,
    Cell,
    Column,
    Content,
    Folded,
    Table,
    folded_if_long,
    number,
)
from pipeline.report.power import WITH_DECIMATOR, basis_of, powers
from pipeline.report.ranking import FAIL, PASS, Ranking

_NAME_COLUMNS = [Column("Recording"), Column("Condition"), Column("Front end")]
_REPEATS = {MEAN_LOSS: LOSS, ESTIMATED_POWER: POWER, PEAK_DATA_RATE: DATA_RATE}
"""Each is left out of the ranking where it is the same as the other throughout."""
_AP, _LFP = {"band": "ap"}, {"band": "lfp"}
_OF_THE_SIGNAL = {
    ("Neighbour correlation", "AP band"): ("correlation", "neighbour_correlation", _AP),
    ("Neighbour correlation", "LFP band"): ("correlation", "neighbour_correlation", _LFP),
    ("Shared with a neighbour", "bits, AP band"): ("redundancy", "neighbour_information_bits", _AP),
    ("Range needed", "bits"): ("redundancy_range", "range_bits", {"artifacts": "with"}),
}


def ranking_table(findings: Findings) -> Table:
    metrics, ranking = _shown_metrics(findings), findings.overall
    for metric, plain in _REPEATS.items():
        if findings.ranking[metric.column].equals(findings.ranking[plain.column]):
            metrics = [each for each in metrics if each is not metric]
    limits, ranges = findings.requirements.limits(), assumptions_of(findings).ranges()
    rows = []
    for name, figures in findings.ranking.iterrows():
        note = [] if name.startswith(figures["model"]) else [figures["model"]]
        if figures["unfinished_cases"]:
            note.append(f"{plural(figures['unfinished_cases'], 'case')} unfinished")
        if figures["beyond_validity"]:
            note.append("beyond validity")
        rows.append(
            [
                Cell(_rank(ranking, name), tone="faint"),
                Cell(name, "; ".join(note), swatch=findings.colours[name]),
                *([_verdict_cell(ranking, name)] if limits else []),
                *(_ranked_cell(findings, ranking, name, metric) for metric in metrics),
                *([] if ranges.empty else [_range_cell(findings, ranges, name)]),
            ]
        )
    names = ["", "Front end", *(["Verdict"] if limits else [])]
    caption = _ranking_caption(findings, metrics)
    columns = [*map(Column, names), *map(_column, metrics)]
    if findings.fidelity and not ranges.empty:
        columns.append(Column(findings.fidelity.title, "over its assumptions", is_numeric=True))
    return Table(columns, rows, caption)


def condition_table(findings: Findings) -> Iterator[Content]:
    rankings, metric = findings.by_condition, findings.fidelity
    if len(rankings) < 2 or metric is None:
        return
    rows: list[list[str | Cell]] = []
    for condition, ranking in rankings.items():
        for name in ranking.table.index:
            ties = ranking.tied_with(name)
            rows.append(
                [
                    condition,
                    Cell(_rank(ranking, name), tone="faint"),
                    Cell(name, swatch=findings.colours[name]),
                    _ranked_cell(findings, ranking, name, metric),
                    listing(ties) if ties else "",
                    *([_verdict_cell(ranking, name)] if findings.requirements.limits() else []),
                ]
            )
    columns = [*map(Column, ("Condition", "", "Front end")), _column(metric), Column("Tied with")]
    columns += [Column("Verdict")] * bool(findings.requirements.limits())
    yield Folded("The ranking within each condition", Table(columns, rows[:MOST_ROWS]))


def case_table(findings: Findings) -> Iterator[Content]:
    metrics = [m for m in _shown_metrics(findings) if not (m.cost or m.mean_over_recordings)]
    if not metrics:
        return
    cases = _first_cases(findings)
    flagged = findings.is_flagged(cases)
    rows = [
        [
            *_name_cells(findings, case),
            *(_case_cell(case, metric, is_flagged) for metric in metrics),
            number(case["recovery_ms"]),
        ]
        for (_, case), is_flagged in zip(cases.iterrows(), flagged, strict=True)
    ]
    columns = [*_NAME_COLUMNS, *map(_column, metrics), Column("Recovery", "ms", is_numeric=True)]
    cut = f"The first {MOST_ROWS:,} rows; tables/ has them all." * (len(cases) == MOST_ROWS)
    yield Folded("Every case", Table(columns, rows, cut))


def neuron_table(findings: Findings) -> Iterator[Content]:
    cases = _first_cases(findings).dropna(subset="neurons")
    if cases.empty:
        return
    flags = findings.flagged.groupby(CASE_COLUMNS)["flag"].agg(list).to_dict()
    counts = {"neurons": "on the probe", "neurons_per_channel": "per channel"}
    counts["neurons_per_mm"] = "per mm of shank"
    rows = [
        [
            *_name_cells(findings, case),
            *(number(case[name]) for name in counts),
            "; ".join(REASONS.get(flag, flag) for flag in flags.get(tuple(case[CASE_COLUMNS]), ())),
        ]
        for _, case in cases.iterrows()
    ]
    columns = [Column("Neurons", unit, is_numeric=True) for unit in counts.values()]
    columns = [*_NAME_COLUMNS, *columns, Column("Outside the calibration")]
    yield folded_if_long("The estimated neurons of every case", Table(columns, rows))


def validity_table(findings: Findings) -> Iterator[Content]:
    rows = findings.beyond_validity.drop_duplicates(["condition", "frontend", "quantity"])
    lines: list[list[str | Cell]] = []
    for _, row in rows.head(MOST_ROWS).iterrows():
        words, unit = QUANTITIES[row["quantity"]]
        sizes = (f"{number(row[key])} {unit}" for key in ("size", "limit"))
        lines.append([*_name_cells(findings, row)[1:], words, *sizes])
    if lines:
        numbers = (Column(title, is_numeric=True) for title in ("Reaches", "Valid up to"))
        caption = (
            "Beyond these limits no source shows what the circuit does, so the figures are the "
            "model's extrapolation."
        )
        table = Table([*_NAME_COLUMNS[1:], Column("Beyond validity"), *numbers], lines, caption)
        yield folded_if_long("Cases beyond a model's validity", table)


def problem_tables(findings: Findings) -> Iterator[Content]:
    """Cases with the same cause share a row."""
    unfinished = findings.every_case[findings.every_case["status"] != "done"]
    unfinished = unfinished.assign(error=unfinished["error"].astype(object).fillna("Not run yet."))
    rows: list[list[str | Cell]] = [
        [Cell(status, tone="bad" if status == "failed" else ""), _cases_cell(cases), cause]
        for (status, cause), cases in unfinished.groupby(["status", "error"], sort=False)
    ]
    if not (skipped := findings.table("skipped")).empty:
        rows += [
            [f"{analysis} skipped", _cases_cell(cases), reason]
            for (analysis, reason), cases in skipped.groupby(["analysis", "reason"], sort=False)
        ]
    if rows:
        columns = [Column("What"), Column("Recording / condition / front end"), Column("Why")]
        yield Table(columns, rows[:MOST_ROWS], "Listed in tables/cases.csv and tables/skipped.csv.")


def redundancy_table(findings: Findings) -> Iterator[Content]:
    """What the undigitized signal itself offers and demands."""
    values = {
        Column(title, unit, is_numeric=True): rows.set_index(CASE_COLUMNS[:2])[column]
        for (title, unit), (name, column, where) in _OF_THE_SIGNAL.items()
        if not (rows := findings.table(name, frontend=REFERENCE, **where)).empty
    }
    if not values:
        return
    frame = pd.concat(values.values(), axis="columns").head(MOST_ROWS)
    lines = [[*names, *map(number, row)] for names, *row in frame.itertuples()]
    caption = "The undigitized signal. An artifact that all contacts share counts as correlation."
    table = Table([Column("Recording"), Column("Condition"), *values], lines, caption)
    yield folded_if_long("By recording and condition", table)


def _column(metric: Metric) -> Column:
    return Column(metric.title, metric.unit, is_numeric=True)


def _in_order(names: pd.Series) -> pd.Series:
    return pd.Series(pd.factorize(names)[0], names.index)


def _shown_metrics(findings: Findings) -> list[Metric]:
    """A mean accuracy over all cells of a tissue, most of them too far to sort, says little."""
    asked = {*findings.requirements.limits(), findings.fidelity}
    hidden = {ACCURACY, LOSS, MEAN_LOSS} - asked if findings.has(FOUND) else set()
    return [each for each in findings.metrics if findings.has(each) and each not in hidden]


def _first_cases(findings: Findings) -> pd.DataFrame:
    rows = findings.pooled.means.sort_values(CASE_COLUMNS[:2], key=_in_order, kind="stable")
    return rows.head(MOST_ROWS)


def _name_cells(findings: Findings, case: pd.Series) -> list[str | Cell]:
    frontend = Cell(case["frontend"], swatch=findings.colours[case["frontend"]])
    return [case["recording"], case["condition"], frontend]


def _rank(ranking: Ranking, name: str) -> str:
    return f"{ranking.table.at[name, 'rank']}{'=' * bool(ranking.tied_with(name))}"


def _verdict_cell(ranking: Ranking, name: str) -> Cell:
    verdict, close = ranking.table.at[name, "verdict"], ranking.close_calls(name)
    if verdict == PASS:
        return Cell("Pass", "close call" * bool(close), "good")
    if verdict == FAIL:
        return Cell("Fail", "close call" * (set(ranking.broken_limits(name)) <= set(close)), "bad")
    gaps = [metric.noun for metric in ranking.unmeasured_limits(name)]
    return Cell("Unknown", f"no {listing(gaps)}" if gaps else "", "faint")


def _ranked_cell(findings: Findings, ranking: Ranking, name: str, metric: Metric) -> Cell:
    if name not in (worst := ranking.worst(metric)).index:
        return Cell(MISSING)
    is_flagged = metric is NEURONS_KEPT and findings.is_flagged(worst.loc[[name]])[0]
    cell = _case_cell(worst.loc[name], metric, is_flagged)
    if metric is POWER:
        cell = replace(
            cell, note=basis_of(powers(findings).loc[name]).replace(WITH_DECIMATOR, " + estimate")
        )
    if metric is AREA:
        is_own = metric.column in findings.experiment["frontends"][name]["cost"]
        cell = replace(cell, note="yours" if is_own else "quoted")
    return replace(cell, tone="bad") if metric in ranking.broken_limits(name) else cell


def _range_cell(findings: Findings, ranges: pd.DataFrame, name: str) -> Cell:
    if findings.fidelity is None or name not in ranges.index:
        return Cell(MISSING)
    *ends, parameter = ranges.loc[name]
    return Cell(span(findings.fidelity, pd.Series(ends)), parameter)


def _case_cell(case: pd.Series, metric: Metric, is_flagged: bool) -> Cell:
    text = figure(metric, case[metric.column])
    if case["frontend"] == REFERENCE or pd.isna(case[metric.column]):
        return Cell(text)
    if metric is LOSS and case["within_scatter"]:
        text = f"† {text}"
    if metric is NEURONS_KEPT and is_flagged:
        text = f"? {text}"
    if case["beyond_validity"] and not metric.cost:
        text = f"{text}*"
    # Student's interval of a small count would reach below zero.
    return Cell(text, "" if metric is FALSE_UNITS else interval(metric, case))


def _cases_cell(cases: pd.DataFrame) -> Cell:
    names = [" / ".join(case) for case in cases[CASE_COLUMNS].itertuples(index=False)]
    return Cell(names[0], f"and {listing(names[1:])}" if names[1:] else "")


def _ranking_caption(findings: Findings, metrics: list[Metric]) -> str:
    has_tissues = findings.cases["tissue"].nunique() > 1
    parts = ["Each figure is the worst of the cases where it was measured; costs are per channel."]
    if has_tissues:
        parts.append("It is a mean over the tissues, and under it stands its 95% interval.")
    if findings.ranking["tied_with"].notna().any():
        parts.append("= marks a design that cannot be told from another.")
    if findings.ranking["beyond_validity"].any():
        parts.append("* marks a figure from a case beyond the model's validity.")
    if NEURONS_KEPT in metrics:
        outside = (
            f"; ? marks one outside its calibration, where it takes {FLAGGED_RESOLUTION:g} or more"
        )
        parts.append(
            f"Neurons kept is an estimate for {findings.first_sorter('neuron_yield')}, which tells "
            f"no designs apart by less than {NEURONS_KEPT.resolution:g} points"
            f"{outside * (not findings.flagged.empty)}."
        )
    if MEAN_LOSS in metrics:
        parts.append("The mean loss is over the recordings, in the worst condition.")
    if limits := findings.requirements.limits():
        stated = ", ".join(
            f"{metric.noun} at {'least' if metric.higher_is_better else 'most'} "
            f"{quantity(metric, limit)}"
            for metric, limit in limits.items()
        )
        parts.append(
            f"Required: {stated}. Red figures break a limit. Designs that pass are ranked by "
            f"{findings.cost.noun}, the others by fidelity."
        )
    if findings.has(ACCURACY):
        sorter = findings.first_sorter(f"{findings.spike_analysis}_summary")
        method = sorter or "detection with the true templates"
        parts.append(f"{'Neurons found' if FOUND in metrics else 'Accuracy'} is from {method}.")
        summary = findings.spike_table("_summary")
        if LOSS in metrics:
            parts.append(
                "Under the loss stands its 95% interval; † marks a loss that is within the "
                "scatter, and cannot be told from none."
            )
        if sorter and not has_tissues and not select(summary, interval_over="units").empty:
            parts.append(
                "With one tissue and one repeat, the scatter of neurons and sorter is unmeasured: "
                "set tissues to 4 or more before trusting a small difference."
            )
        if not select(summary, truth=REFERENCE).empty:
            parts.append(
                "Without ground truth, accuracy is agreement with a sorting of the reference."
            )
    return " ".join(parts)
