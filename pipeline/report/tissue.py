"""Says what the answer owes to the tissue, and how like its file a fitted tissue is."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import yaml

from _neurafe.wording import listing
from pipeline.judgement.ranking import Ranking, Verdict
from pipeline.report.findings import Findings
from pipeline.report.numbers import quantity
from pipeline.report.page import Column, Content, Folded, Table, number


def changes_with_tissue(findings: Findings) -> Iterator[str]:
    """Name the verdicts and the leader that are others in quiet or in loud tissue."""
    usual, ends = findings.judgement.overall, findings.judgement.by_background
    changes = {end: list(_changes(usual, ranking)) for end, ranking in ends.items()}
    if clauses := [f"in {end} tissue, {listing(each)}" for end, each in changes.items() if each]:
        yield f"This depends on the tissue's noise: {'; '.join(clauses)}."


def _changes(usual: Ranking, other: Ranking) -> Iterator[str]:
    for verdict, one, several in (Verdict.PASS, "passes", "pass"), (Verdict.FAIL, "fails", "fail"):
        names = [n for n in other.table.index if other.verdict(n) is verdict != usual.verdict(n)]
        if names:
            yield f"{listing(names)} {several if names[1:] else one}"
    is_a_choice = other.verdict(other.leader) is not Verdict.FAIL
    if is_a_choice and usual.leader not in (other.leader, *other.tied_with(other.leader)):
        yield f"{other.leader} ranks first"


def range_over_tissues(findings: Findings) -> Iterator[str]:
    """Give the leader's value at each end, and say so if the answer holds at both."""
    metric, name = findings.measure, findings.judgement.overall.leader
    values = [
        f"{quantity(metric, ranking.worst(metric).at[name, metric.column])} in {end} tissue"
        for end, ranking in findings.judgement.by_background.items()
        if metric and name in ranking.worst(metric).index
    ]
    if metric and values:
        holds = "" if any(changes_with_tissue(findings)) else ", and the answer is the same in both"
        yield f"{metric.title} for {name}: {listing(values)}{holds}."


def fitted_tissues(findings: Findings) -> Iterator[Content]:
    for entry, fitted in findings.manifest.get("fitted", {}).items():
        yield side_by_side(entry, fitted)
        yield Folded(f"The fitted keys of {entry}", fitted_yaml(fitted))


def side_by_side(entry: str, fitted: dict[str, Any]) -> Table:
    """Return a table of the file's statistics and the fitted tissue's."""
    titles = ("File", "Tissue, as recorded", "Tissue alone")
    columns = [Column(f"{entry}, fitted"), *(Column(each, is_numeric=True) for each in titles)]
    rows = [[title, *map(number, values)] for title, values in fitted["statistics"].items()]
    return Table(columns, rows, " ".join(fitted["notes"]))


def fitted_yaml(fitted: dict[str, Any]) -> str:
    keys = yaml.safe_dump({"source": "mearec"} | fitted["keys"], sort_keys=False)
    return (
        f"# These keys take the place of `like`. Give the recording's `probe` beside them.\n{keys}"
    )
