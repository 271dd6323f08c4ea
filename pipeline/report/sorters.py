"""Puts the comparison of the sorters into words and tables."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from _neurafe.wording import listing, plural
from pipeline.judgement.sorters import COUNTS, Lead, Reversal, SorterRanking
from pipeline.report.colours import assign_colours
from pipeline.report.findings import Findings
from pipeline.report.page import MISSING, MOST_ROWS, Cell, Column, Content, Table, folded_if_long

_NOUNS = {
    "pooled": "recording",
    "entry": "recording",
    "pitch_um": "pitch",
    "condition": "condition",
    "frontend": "front end",
}
_MOST_REVERSALS = 3
COUNT_TITLES = dict(zip(COUNTS, ("Well detected", "False", "Split", "Merged"), strict=True))


def sorter_colours(findings: Findings) -> dict[str, str]:
    return assign_colours({name: name for name in findings.judgement.sorters.names})


def sorter_answer(findings: Findings) -> str:
    """Say which sorter is best, how sure that is, and where the order reverses."""
    comparison = findings.judgement.sorters
    if (ranking := comparison.overall) is None:
        return (
            "No sorter can be called best, as no neurons are known. Give the recording a "
            "ground_truth, or add neurons to it with inject."
        )
    name, *others = ranking.means.index
    found = f"{ranking.means.at[name, 'neurons_found']:.1f}"
    if not others:
        ends = _ends(*ranking.table.loc[0, ["neurons_found_low", "neurons_found_high"]])
        return f"{name} finds {found} neurons in each case{_interval(ranking, ends)}."
    lead = ranking.lead(name, others[0])
    answer = (
        f"{name} finds the most neurons: {found} in each case, {_ahead(ranking, lead, others[0])}."
    )
    if equals := ranking.tied_with(name):
        answer += f" It cannot be told from {listing(equals)}."
    return " ".join([answer, *_reversals(findings)])


def _ahead(ranking: SorterRanking, lead: Lead, rival: str) -> str:
    return f"{lead.neurons:.1f} more than {rival}{_interval(ranking, _ends(lead.low, lead.high))}"


def _ends(low: float, high: float) -> str:
    return "" if pd.isna(low) else f"{low:.1f} to {high:.1f}".replace("-", "−")


def _interval(ranking: SorterRanking, ends: str) -> str:
    over = f"{len(ranking.draws):,} {ranking.interval_over}"
    return f" (95% interval over {over}: {ends})" if ends else ""


def _place(reversal: Reversal) -> str:
    if reversal.grouping == "pitch_um":
        return f"at {reversal.value:g} µm"
    return f"{'through' if reversal.grouping == 'frontend' else 'in'} {reversal.value}"


def _reversals(findings: Findings) -> Iterator[str]:
    comparison = findings.judgement.sorters
    reversals = sorted(comparison.reversals(), key=lambda each: -each.lead.neurons)
    sure = [each for each in reversals if each.lead.is_sure]
    parts = [
        f"{_place(each)}, {each.sorter} finds {each.lead.neurons:.1f} more"
        for each in (sure or reversals)[:_MOST_REVERSALS]
    ]
    if sure:
        yield f"The order reverses: {'; '.join(parts)}."
    elif reversals:
        yield f"The order may reverse, but within the scatter: {'; '.join(parts)}."
    elif nouns := list(dict.fromkeys(_NOUNS[grouping] for grouping in comparison.groups)):
        yield f"No other sorter leads in any {' or '.join(nouns)}."


def sorter_basis(findings: Findings) -> Iterator[str]:
    """Say what the comparison rests on, and what speaks against its leader."""
    comparison = findings.judgement.sorters
    if (ranking := comparison.overall) is None:
        return
    yield "Each known neuron counts by its accuracy, and every sorter gets the same cases."
    if ranking.interval_over == "neurons":
        yield "This rests on one tissue, and another may give another order: raise tissues."
    false = ranking.means["false_units"]
    if false[ranking.leader] >= false.min() + 1:
        yield (
            f"{ranking.leader} also gives {false[ranking.leader]:.1f} false units in each case, "
            f"where {false.idxmin()} gives {false.min():.1f}."
        )
    if left_out := [name for name in comparison.names if name not in ranking.means.index]:
        yield f"Left out, for want of cases in common with the others: {listing(left_out)}."
    scored = findings.table("sorting_summary").drop_duplicates(
        ["recording", "condition", "frontend"]
    )
    if (shared := ranking.table["cases"].iloc[0]) < len(scored):
        yield f"Only {shared} of {plural(len(scored), 'sorted case')} have all sorters and a truth."


def sorter_table(findings: Findings) -> Table:
    """Return the sorters in their order, a line each."""
    rows = findings.judgement.sorters.tables()["sorter_ranking"].to_dict("records")
    colours = sorter_colours(findings)
    columns = [
        *(Column("Rank"), Column("Sorter"), Column("Neurons found", is_numeric=True)),
        *(Column(title, is_numeric=True) for title in COUNT_TITLES.values()),
        Column("Time", "s", is_numeric=True),
    ]
    lines: list[list[str | Cell]] = [
        [
            MISSING if pd.isna(row["rank"]) else str(row["rank"]),
            Cell(row["sorter"], swatch=colours[row["sorter"]]),
            Cell(
                _tenths(row["neurons_found"]),
                _ends(row["neurons_found_low"], row["neurons_found_high"]),
            ),
            *(_tenths(row[name]) for name in (*COUNTS, "run_s")),
        ]
        for row in rows
    ]
    return Table(columns, lines, "Means for one case. The four counts are of units.")


def _tenths(value: float) -> str:
    return MISSING if pd.isna(value) else f"{value:,.1f}"


def sorter_section(findings: Findings) -> Iterator[Content]:
    """Yield the comparison of several sorters, unless the report opens with it."""
    comparison = findings.judgement.sorters
    if len(comparison.names) < 2:
        return
    if findings.judgement.has_frontends:
        yield " ".join([sorter_answer(findings), *sorter_basis(findings)])
        yield sorter_table(findings)
    if comparison.overall is None or not comparison.groups:
        return
    names = list(comparison.overall.means.index)
    rows: list[list[str | Cell]] = [
        [
            Cell(f"{value:g} µm" if grouping == "pitch_um" else str(value), _NOUNS[grouping]),
            *(
                Cell(_tenths(row.neurons_found), tone="good" if row.rank == 1 else "")
                for row in within.table.set_index("sorter").loc[names].itertuples()
            ),
        ]
        for grouping, rankings in comparison.groups.items()
        for value, within in list(rankings.items())[:MOST_ROWS]
    ]
    columns = [Column("Neurons found in"), *(Column(name, is_numeric=True) for name in names)]
    caption = "Green marks the best sorter, and any that cannot be told from it."
    yield folded_if_long("Neurons found in each group of cases", Table(columns, rows, caption))


def other_judges(findings: Findings) -> Iterator[str]:
    """Say where another sorter would choose another front end, or give it another verdict."""
    ours = findings.judgement.overall
    name = ours.leader
    for sorter, theirs in findings.judgement.by_other_sorters.items():
        if theirs.verdict(name) is not ours.verdict(name):
            leader = f", and {theirs.leader} would lead" if theirs.leader != name else ""
            verdict = theirs.verdict(name)
            yield f"If {sorter} judged, the verdict on {name} would be {verdict}{leader}."
        elif name not in (theirs.leader, *theirs.tied_with(theirs.leader)):
            yield f"If {sorter} judged, {theirs.leader} would lead."
