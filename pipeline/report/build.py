"""Puts report.html together."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import pandas as pd

from _neurafe.wording import plural
from analysis.metrics import Metric
from pipeline.errors import describe_error
from pipeline.output.folder import OutputFolder
from pipeline.output.tables import CASE_COLUMNS, write_csv
from pipeline.report import tables
from pipeline.report.assumptions import assumptions_of
from pipeline.report.findings import Findings
from pipeline.report.link import link_table
from pipeline.report.methods import methods
from pipeline.report.page import Content, Section, linked_figures, page_files
from pipeline.report.power import power_table
from pipeline.report.remarks import remarks
from pipeline.report.specification import specification_tables
from pipeline.report.verdict import opening

logger = logging.getLogger(__name__)

_SECTIONS = (
    *("", "Ranking", "Failed and skipped", "Specification", "Link", "Power"),
    *("Assumptions", "Neurons", "Sweeps", "Errors", "Signals", "Redundancy"),
)
"""The first goes on from the opening. Any others that charts name follow these."""
_RANKING_TABLES = ("ranking", "ranking_by_condition", "assumptions", "intervals")
_NOUNS = {"recording": "recording", "condition": "condition", "frontend": "front end"}


def build_report(folder: Path, findings: Findings | None = None) -> list[str]:
    """Write report.html, figures/ and the ranking's tables, from the others and the manifest.

    Returns a sentence for each part that had to be left out.
    """
    findings, output = findings or Findings(folder), OutputFolder(folder)
    # Or a damaged table would pass for a figure that cannot be drawn.
    for name in set(findings.results.table_names).difference(_RANKING_TABLES):
        output.ledger.require_sound(output.table(name))
    contents: dict[str, list[Content]] = {title: [] for title in _SECTIONS}
    omissions = []

    def add(title: str, name: str, make: Callable[[Findings], Iterable[Content]]) -> None:
        try:
            contents.setdefault(title, []).extend(make(findings))
        except Exception as error:  # the rest is still worth having
            logger.info("The report's %s failed", name, exc_info=True)
            omissions.append(f"The {name} could not be made: {describe_error(error)}")
            contents[title].append(omissions[-1])

    contents["Ranking"].append(tables.ranking_table(findings))
    for metric in findings.declarations.own_metrics:
        add("Ranking", f"ranked figure {metric.column}", partial(_check_metric, metric))
    add("Ranking", "table by condition", tables.condition_table)
    add("Ranking", "table of cases", tables.case_table)
    add("Failed and skipped", "list of failures", tables.problem_tables)
    add("Specification", "specification", specification_tables)
    add("Link", "table of data rates", link_table)
    add("Power", "table of power", power_table)
    add("Redundancy", "table of redundancy", tables.redundancy_table)
    if findings.experiment["analyses"]:
        from pipeline.report.charts import draw

        for chart in findings.declarations.charts:
            add(chart.section, f"figure {chart.name}", partial(draw, chart))
    add("", "remarks", remarks)
    add("Assumptions", "table of validity", tables.validity_table)
    add("Neurons", "table of neurons", tables.neuron_table)
    contents["Methods"] = contents.pop("Methods", [])
    add("Methods", "account of the methods", methods)

    sizes = " × ".join(plural(len(findings.names(key)), noun) for key, noun in _NOUNS.items())
    sections = [Section(title, content) for title, content in contents.items()]
    files = page_files(
        output.report, "Which front end to build", sizes, opening(findings), sections
    )
    rankings = {
        output.table(name): partial(write_csv, table)
        for name, table in zip(_RANKING_TABLES, _rankings(findings), strict=True)
    }
    drawn = [file for file in output.ledger.files() if file.suffix == ".svg"]
    output.ledger.publish({**rankings, **files}, [*drawn, *linked_figures(output.report)])
    return omissions


def _check_metric(metric: Metric, findings: Findings) -> list[Content]:
    """Raises ValueError where the ranking has had to leave its column empty."""
    if table := findings.table_of(metric):
        named = (metric.value or metric.column, metric.weight, *(metric.interval or ()))
        findings.check_columns(table, [*CASE_COLUMNS, *filter(None, named), *metric.where])
    return []


def _rankings(findings: Findings) -> list[pd.DataFrame]:
    varied = assumptions_of(findings)
    by_condition = {
        name: ranking.table.join(varied.ranges(name))
        for name, ranking in findings.by_condition.items()
    }
    return [
        findings.ranking.join(varied.ranges()).reset_index(),
        pd.concat(by_condition, names=["condition"]).reset_index(),
        varied.table,
        findings.pooled.intervals(findings.metrics),
    ]
