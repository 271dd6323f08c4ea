"""Measures every published value anew, and writes the tables of validation.md and power.md."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from write_settings import DOCS, table

from analysis.bench.validation import summary, validate_models
from analysis.cost.power import BEST, TYPICAL
from frontends import find_model
from pipeline.experiment.shape import yaml_text
from pipeline.report.page import number

PREDICTIONS = "<!-- predictions -->"
OTHERS = "<!-- other values -->"
POWER = "<!-- power -->"
END = "<!-- end -->"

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
    """Return each chip's published power beside the estimate for its amplifier and converter."""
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


def value_cells(values: pd.DataFrame) -> pd.DataFrame:
    """Return the cells of each published value as text, under their headings."""
    units = values["unit"].map(lambda unit: f" ({unit})" if unit else "")
    return pd.DataFrame(
        {
            "Model": "`" + values["model"] + "`",
            "Quantity": values["figure"] + units,
            "Paper": values["paper"].map(lambda value: number(value, 4)),
            "Ours": values["ours"].map(lambda value: number(value, 4)),
            "Tolerance": values["tolerance"],
            "Label": values["label"],
            "From": values["evidence"],
            "Verdict": values["verdict"],
            "Note": values["note"],
        }
    )


def value_table(cells: pd.DataFrame, *omitted: str) -> str:
    """Return the cells as a table without the omitted columns, with its notes numbered below."""
    notes = {note: k for k, note in enumerate(filter(None, cells["Note"].unique()), 1)}
    shown = cells.assign(Note=[notes.get(note, "") for note in cells["Note"]])
    shown = shown.drop(columns=[*omitted] if notes else [*omitted, "Note"])
    listed = "\n".join(f"{k}. {note}" for note, k in notes.items())
    return f"{table(list(shown), shown.itertuples(index=False))}\n\n{listed}".rstrip()


def other_values(values: pd.DataFrame) -> Iterator[str]:
    """Yield the counts, the misses that are no predictions, and each model's remaining values."""
    counts = summary(values)
    yield table(["Label", *counts], counts.itertuples())
    cells = value_cells(values[values["label"] != "predicted"])
    is_miss = cells["Verdict"].isin(["known miss", "fail"])
    yield from ("### Other misses", value_table(cells[is_miss]))
    yield "All values below are within their tolerance, or only quoted."
    for model, rows in cells[~is_miss].groupby("Model"):
        yield from (f"### {model}", value_table(rows, "Model", "Verdict"))


def fill(page: Path, marker: str, *parts: str) -> None:
    """Replace the page's text between the marker and the next end mark."""
    before, _, rest = page.read_text("utf-8").partition(marker)
    page.write_text("\n\n".join([before + marker, *parts, rest[rest.index(END) :]]), "utf-8")


def write_pages(values: pd.DataFrame) -> None:
    """Write both pages' tables, given the result of `validate_models`."""
    predicted = value_cells(values[values["label"] == "predicted"])
    fill(DOCS / "validation.md", PREDICTIONS, value_table(predicted, "Label"))
    fill(DOCS / "validation.md", OTHERS, *other_values(values))
    fill(DOCS / "power.md", POWER, power_table())


if __name__ == "__main__":
    write_pages(validate_models())
