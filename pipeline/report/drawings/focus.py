"""Chooses what a chart shows when a run has more cases than can be told apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib.typing import LineStyleType

from analysis.subject import CASE_COLUMNS, REFERENCE
from pipeline.judgement.measurements import select
from pipeline.report.findings import Findings

Item = TypeVar("Item")
MARKERS = "os^DvP"
LINE_STYLES: tuple[LineStyleType, ...] = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Focus:
    """The part of a table that a chart shows."""

    rows: pd.DataFrame
    recordings: list[str]
    conditions: list[str]
    frontends: list[str]
    """The front ends in the experiment's order, after `reference` if the table has it."""
    note: str
    """A sentence for the caption that says what was left out."""
    colours: dict[str, str]


def focus(
    findings: Findings,
    table: pd.DataFrame,
    recordings: int = 1,
    conditions: int = 3,
    frontends: int = 8,
) -> Focus:
    """Choose at most so many recordings, conditions and front ends from a table.

    The front ends are the best of each model, and then others from the worst up.
    """
    present = {column: _present(findings, table, column) for column in CASE_COLUMNS}
    ranked = findings.ranking[findings.ranking.index.isin(present["frontend"])]
    leaders = spread(list(ranked.drop_duplicates("model").index), max(1, frontends - 2))
    worst_first = [name for name in ranked.index[::-1] if name not in leaders]
    room = frontends - len(leaders)
    picked = {*leaders, *spread(worst_first, room + 1)[:room]}
    chosen = {
        "recording": spread_recordings(findings, present["recording"], recordings),
        "condition": spread(present["condition"], conditions),
        "frontend": [name for name in present["frontend"] if name in picked],
    }
    parts = [
        names[0] if len(names) == 1 else f"{len(names)} of {len(present[column])} {noun}"
        for (column, names), noun in zip(
            chosen.items(), ("recordings", "conditions", "front ends"), strict=True
        )
        if 0 < len(names) < len(present[column])
    ]
    if (table["frontend"] == REFERENCE).any():
        chosen["frontend"].insert(0, REFERENCE)
    note = f" Shown: {', '.join(parts)}." if parts else ""
    rows = select(table, **chosen)
    colours = {name: findings.colours[name] for name in chosen["frontend"]}
    return Focus(rows, chosen["recording"], chosen["condition"], list(colours), note, colours)


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """Return evenly spaced items from the first to the last, or a single one from the middle."""
    if len(items) <= count:
        return list(items)
    places = [(len(items) - 1) // 2] if count == 1 else np.linspace(0, len(items) - 1, count)
    return [items[round(place)] for place in places]


def spread_recordings(findings: Findings, names: list[str], count: int) -> list[str]:
    """Choose recordings. If not all fit, take one entry's pitches, which share their neurons."""
    series = [name for name in findings.pitch_series if name in names]
    return spread(series if len(names) > count and series[1:] else names, count)


def _present(findings: Findings, table: pd.DataFrame, column: str) -> list[str]:
    found = list(table[column].unique())
    if column == "recording":  # A pooled recording is not among the experiment's names.
        return found
    return [name for name in findings.names(column) if name in found]
