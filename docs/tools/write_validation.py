"""Measures every published figure, and writes the tables of validation.md and power.md."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from analysis.bench.validation import summary, validate_models
from analysis.cost.power import BEST, TYPICAL
from frontends import find_model
from pipeline.experiment.shape import yaml_text
from pipeline.report.page import number

PAGE = Path(__file__).parents[1] / "validation.md"
POWER_PAGE = PAGE.with_name("power.md")
MARKER = "<!-- The figures below are written by `make docs`. -->"
HEADER = ("Figure", "Paper", "Ours", "Unit", "Tolerance", "Label", "From", "Verdict", "Note")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


CHIPS: list[tuple[str, dict[str, Any]]] = [
    ("agc_sar", {}),
    ("chopper_delta_sigma", {}),
    ("direct_delta_sigma", {}),
    ("direct_delta_sigma", {"variant": "low_noise"}),
    ("delta_delta_sigma", {}),
    ("delta_sigma", {}),
    ("delta_sigma", {"amplifier": None}),
    ("neuropixels_1", {}),
    ("wired_or_1024", {}),
]


def power_table() -> str:
    rows = []
    for name, changed in CHIPS:
        model = find_model(name)(**changed)
        cost, wanted = model.cost(), model.specification(30e3)
        low, high = (law.amplifier_uw(wanted) + law.converter_uw(wanted) for law in (BEST, TYPICAL))
        assert cost.power_uw
        place = "below" if cost.power_uw < low else "above" if cost.power_uw > high else "within"
        label = ", ".join([f"`{name}`", *(f"`{k}: {yaml_text(v)}`" for k, v in changed.items())])
        band = f"{number(low, 2)} to {number(high, 2)}"
        rows.append((label, number(cost.power_uw), band, place, cost.evidence, cost.includes))
    return table(("Model", "Quoted (µW)", "Estimated (µW)", "Lies", "Evidence", "Includes"), rows)


def main() -> None:
    before = POWER_PAGE.read_text("utf-8").partition(MARKER)[0]
    POWER_PAGE.write_text(f"{before}{MARKER}\n\n{power_table()}\n", "utf-8")
    figures = validate_models()
    counts = summary(figures)
    parts = [PAGE.read_text("utf-8").partition(MARKER)[0].rstrip(), MARKER]
    parts += ["## In all", table(["Label", *counts], counts.itertuples())]
    for model, rows in figures.groupby("model"):
        lines = (
            (
                *(row.figure, number(row.paper, 4), number(row.ours, 4), row.unit),
                *(row.tolerance, row.label, row.evidence, row.verdict, row.note),
            )
            for row in rows.itertuples()
        )
        parts += [f"## `{model}`", table(HEADER, lines)]
    PAGE.write_text("\n\n".join(parts) + "\n", "utf-8")


if __name__ == "__main__":
    main()
