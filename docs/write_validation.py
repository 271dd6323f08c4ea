"""Measures every published figure, and writes the tables of validation.md."""

from __future__ import annotations

from pathlib import Path

from analysis.bench.validation import validate_models
from pipeline.report.page import number

PAGE = Path(__file__).with_name("validation.md")
MARKER = "<!-- The figures below are written by `make docs`. -->"
HEADER = (
    "| Figure | Paper | Ours | Unit | Tolerance | Label | Verdict | Note |\n" + "|---" * 8 + "|"
)


def main() -> None:
    figures = validate_models()
    counts = figures.verdict.value_counts()
    parts = [PAGE.read_text("utf-8").partition(MARKER)[0].rstrip(), MARKER]
    parts.append(
        ", ".join(f"{verdict}: {count}" for verdict, count in counts.items()).capitalize() + "."
    )
    for model, rows in figures.groupby("model"):
        lines = [HEADER]
        for row in rows.itertuples():
            cells = (row.figure, number(row.paper, 4), number(row.ours, 4), row.unit)
            judged = (row.tolerance, row.label, row.verdict, row.note)
            lines.append("| " + " | ".join((*cells, *judged)) + " |")
        parts += [f"## `{model}`", "\n".join(lines)]
    PAGE.write_text("\n\n".join(parts) + "\n", "utf-8")


if __name__ == "__main__":
    main()
