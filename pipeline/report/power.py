"""What each figure of power is, and what the estimate is made of."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import pandas as pd

from _neurafe.wording import listing
from analysis.cost.costs import ESTIMATED_POWER, POWER
from analysis.cost.power import BEST, TYPICAL
from analysis.cost.pricing import BEST_POWER, BREAKDOWN, ESTIMATED, PARTS
from pipeline.experiment.study import OWN
from pipeline.output.tables import CASE_COLUMNS
from pipeline.report.findings import Findings
from pipeline.report.numbers import quantity
from pipeline.report.page import (
    MISSING,
    MOST_ROWS,
    Cell,
    Column,
    Content,
    Table,
    folded_if_long,
    number,
)
from pipeline.report.ranking import PASS

WITH_DECIMATOR = ", plus an estimated decimator"
_CLEARLY = 1.03


@lru_cache(maxsize=1)
def powers(findings: Findings) -> pd.DataFrame:
    """By front end, in the ranking's order: its dearest case, with the parts of the estimate."""
    cases = findings.cases
    if "power_basis" not in cases:  # as the first release wrote it
        entries = findings.experiment.get("frontends", {}).items()
        is_own = cases["frontend"].isin(
            [name for name, each in entries if "power_uw" in each["cost"]]
        )
        unknown = dict.fromkeys((ESTIMATED_POWER.column, BEST_POWER), float("nan"))
        cases = cases.assign(power_basis=is_own.map({True: OWN, False: "quoted"}), **unknown)
    parts = findings.table("power_estimate").reindex(columns=[*CASE_COLUMNS, *BREAKDOWN])
    rows = cases.merge(parts, "left", CASE_COLUMNS, suffixes=("", "_again"))
    rows = rows.dropna(subset=POWER.value).sort_values(POWER.value, ascending=False, kind="stable")
    rows = rows.drop_duplicates("frontend").set_index("frontend")
    return rows.loc[findings.ranking.index.intersection(rows.index, sort=False)]


def basis_of(row: pd.Series) -> str:
    """Of the power that is ranked, in a few words."""
    if row["power_basis"] == ESTIMATED or not row[POWER.value] > row["power_uw"]:
        return str(row["power_basis"])
    return f"{row['power_basis']}{WITH_DECIMATOR}"


def power_caveats(findings: Findings) -> str:
    """For the opening, if the power decides anything."""
    deciding = {findings.cost, *findings.requirements.limits()}
    if not deciding & {POWER, ESTIMATED_POWER} or (rows := powers(findings)).empty:
        return ""
    kinds = rows.groupby([basis_of(row) for _, row in rows.iterrows()], sort=False)
    passing = rows[findings.ranking.loc[rows.index, "verdict"] == PASS]
    passing = passing.dropna(subset=ESTIMATED_POWER.column)
    typical, best = passing[ESTIMATED_POWER.column], passing[BEST_POWER]
    sentences = []
    if is_mixed := POWER in deciding and len(kinds) > 1:
        told = "; ".join(f"{listing(list(own.index))}: {kind}" for kind, own in kinds)
        sentences.append(f"These figures of power are not alike ({told}).")
    if is_mixed and len(passing) > 1:
        sentences.append(
            f"By the estimate alone, which charges all for the same parts, {typical.idxmin()} is "
            f"the lowest of those that pass ({quantity(ESTIMATED_POWER, typical.min())})."
        )
    is_estimated = is_mixed or ESTIMATED_POWER in deciding or ESTIMATED in kinds.groups
    if is_estimated and len(passing) > 1 and best[typical.idxmin()] > _CLEARLY * best.min():
        sentences.append(
            f"With the best published circuits in place of typical ones, {best.idxmin()} would "
            f"take the least ({quantity(ESTIMATED_POWER, best.min())})."
        )
    return " ".join(sentences)


def power_table(findings: Findings) -> Iterator[Content]:
    rows = powers(findings).dropna(subset=ESTIMATED_POWER.column).head(MOST_ROWS)
    if rows.empty:
        return
    columns = [
        Column("Front end"),
        *(Column(part.capitalize(), "µW", is_numeric=True) for part in PARTS),
        Column("Estimate", "µW", is_numeric=True),
        Column("Stated", "µW", is_numeric=True),
        Column("What was stated"),
    ]
    lines: list[list[str | Cell]] = [
        [
            Cell(name, swatch=findings.colours[name]),
            *(_band(row[f"{part}_best_uw"], row[f"{part}_uw"]) for part in PARTS),
            _band(row[BEST_POWER], row[ESTIMATED_POWER.column]),
            number(row["power_uw"]),
            ": ".join(row[["power_basis", "power_includes"]].dropna()) * pd.notna(row["power_uw"]),
        ]
        for name, row in rows.iterrows()
    ]
    caption = (
        "For each channel. An estimate is a band, from the best published efficiency to a typical "
        f"one: a PEF of {BEST.pef:g} to {TYPICAL.pef:g}, and {BEST.walden_fj_per_step:g} to "
        f"{TYPICAL.walden_fj_per_step:g} fJ a step or {BEST.schreier_db:g} to "
        f"{TYPICAL.schreier_db:g} dB for the converter. Its typical end is the one that is ranked. "
        f"The link takes {findings.experiment['link_pj_per_bit']:g} pJ a bit. A stated figure is "
        "quoted from a paper, or is yours, and need not cover the same parts."
    )
    yield folded_if_long("The power of every front end", Table(columns, lines, caption))


def _band(best_uw: float, typical_uw: float) -> str:
    ends = dict.fromkeys((number(best_uw, 2), number(typical_uw, 2)))
    return " to ".join(ends) if typical_uw else MISSING
