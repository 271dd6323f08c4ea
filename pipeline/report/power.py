"""Says where each design's power comes from, and what its estimate is made of."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import pandas as pd

from analysis.cost.costs import AREA, ESTIMATED_POWER, POWER
from analysis.cost.power import BEST, TYPICAL
from analysis.cost.pricing import BEST_POWER, BREAKDOWN, ESTIMATED, PARTS
from analysis.metrics import Metric
from analysis.subject import CASE_COLUMNS
from pipeline.experiment.study import GIVEN_BY_USER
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

_CLEARLY_LOWER = 1.03


@lru_cache(maxsize=1)
def powers(findings: Findings) -> pd.DataFrame:
    """Return each design's dearest case with the parts of its estimate, in the ranking's order."""
    parts = findings.table("power_estimate").reindex(columns=[*CASE_COLUMNS, *BREAKDOWN])
    rows = findings.cases.merge(parts, "left", CASE_COLUMNS, suffixes=("", "_again"))
    rows = rows.dropna(subset=POWER.value).sort_values(POWER.value, ascending=False, kind="stable")
    rows = rows.drop_duplicates("frontend").set_index("frontend")
    return rows.loc[findings.ranking.index.intersection(rows.index, sort=False)]


@lru_cache(maxsize=1)
def cost_notes(findings: Findings) -> dict[Metric, dict[str, str]]:
    """Return, for power and for area, a word or two on where each design's value comes from."""
    rows, entries = powers(findings), findings.experiment.get("frontends", {}).items()
    bases = rows["power_basis"].astype(str)
    has_decimator_added = rows[POWER.value] > rows["power_uw"]
    given = {name: AREA.column in each.get("cost", ()) for name, each in entries}
    return {
        POWER: bases.mask(has_decimator_added, bases + " + estimate").to_dict(),
        AREA: {name: GIVEN_BY_USER if is_given else "quoted" for name, is_given in given.items()},
    }


def unlike_powers(findings: Findings) -> Iterator[str]:
    """Yield a warning if the answer compares powers that come from different kinds of source."""
    bases = list(dict.fromkeys(cost_notes(findings)[POWER].values()))
    if POWER in (findings.cost, *findings.limits) and len(bases) > 1:
        yield f"The powers are not alike ({'; '.join(bases)}): see Power in the report."


def cheapest_by_estimate(findings: Findings) -> Iterator[str]:
    """Say which passing design takes the least power if all are estimated alike."""
    passing = powers(findings).reindex(findings.judgement.overall.passing())
    passing = passing.dropna(subset=ESTIMATED_POWER.column)
    if len(passing) < 2 or {findings.cost, *findings.limits}.isdisjoint({POWER, ESTIMATED_POWER}):
        return
    typical, best = passing[ESTIMATED_POWER.column], passing[BEST_POWER]
    if (passing["power_basis"] != ESTIMATED).any():
        yield (
            f"By the estimate alone, which charges all for the same parts, {typical.idxmin()} is "
            f"the lowest of those that pass ({quantity(ESTIMATED_POWER, typical.min())})."
        )
    if best[typical.idxmin()] > _CLEARLY_LOWER * best.min():
        yield (
            f"With the best published circuits in place of typical ones, {best.idxmin()} would "
            f"take the least ({quantity(ESTIMATED_POWER, best.min())})."
        )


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
            _what_was_stated(row),
        ]
        for name, row in rows.iterrows()
    ]
    caption = (
        "For each channel. An estimate is a band, from the best published efficiency to a typical "
        f"one: a PEF of {BEST.pef:g} to {TYPICAL.pef:g}, and {BEST.walden_fj_per_step:g} to "
        f"{TYPICAL.walden_fj_per_step:g} fJ a step or {BEST.schreier_db:g} to "
        f"{TYPICAL.schreier_db:g} dB for the converter. The ranking takes a stated power where "
        "there is one, with an estimate for a decimator that it leaves out, and else the typical "
        f"end. The link takes {findings.experiment['link_pj_per_bit']:g} pJ a bit. A stated power "
        "is quoted from a paper, or is yours, and need not cover the same parts."
    )
    yield folded_if_long("The power of every front end", Table(columns, lines, caption))


def _what_was_stated(row: pd.Series) -> str:
    words = row[["power_basis", "power_includes"]].dropna()
    return ": ".join(words) if pd.notna(row["power_uw"]) else ""


def _band(best_uw: float, typical_uw: float) -> str:
    ends = dict.fromkeys((number(best_uw, 2), number(typical_uw, 2)))
    return " to ".join(ends) if typical_uw else MISSING
