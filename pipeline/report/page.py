"""Writes one self-contained HTML page of paragraphs, tables and charts. All text is escaped."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from _neurafe.atomic import is_draft, replacing_all
from pipeline.errors import ExperimentError
from pipeline.output.guard import refuse_overwriting
from pipeline.output.tables import write_csv

CHART_FOLDER = "figures"
MISSING = "–"
MOST_ROWS = 2_000
_MOST_UNFOLDED_ROWS = 12


@dataclass(frozen=True)
class Cell:
    text: str
    note: str = ""
    """Small print under the text."""
    tone: Literal["", "good", "bad", "faint"] = ""
    swatch: str = ""
    """The colour of a dot before the text."""


@dataclass(frozen=True)
class Column:
    title: str
    unit: str = ""
    is_numeric: bool = False


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    rows: Sequence[Sequence[str | Cell]]
    caption: str = ""


@dataclass(frozen=True)
class Opening:
    """The answer in a sentence or two, the first few designs, and what the answer rests on."""

    answer: str
    table: Table | None
    basis: str


@dataclass(frozen=True)
class Picture:
    """A drawn chart, from `style.to_picture`. It is also saved as figures/<name>.svg."""

    name: str
    title: str
    caption: str
    svg: bytes

    @property
    def data_url(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()


@dataclass(frozen=True)
class Folded:
    """Detail that is shown on a click."""

    summary: str
    content: Table | str
    """A table, or text to show as it is."""


Content: TypeAlias = str | Table | Picture | Folded


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Content]


def page_files(
    path: Path, title: str, subtitle: str, lead: Sequence[str], sections: Sequence[Section]
) -> dict[Path, bytes]:
    """Return the bytes of a page and of its charts, by path. Empty sections are left out."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    sections = [section for section in sections if section.blocks]
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    html = environment.get_template("page.html").render(
        title=title, subtitle=subtitle, lead=lead, sections=sections, figures=CHART_FOLDER
    )
    charts = (each for section in sections for each in section.blocks if isinstance(each, Picture))
    files = {path.parent / CHART_FOLDER / f"{chart.name}.svg": chart.svg for chart in charts}
    return files | {path: html.encode(errors="replace")}


def claim_folder(folder: Path, page_name: str, inputs: Iterable[Path] = ()) -> None:
    """Make a page's folder. Raise `ExperimentError` if that would put the user's files at risk."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ExperimentError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    advice, page = "Give --output a new or empty folder.", folder / page_name
    entries = {*folder.iterdir(), *folder.glob(f"{CHART_FOLDER}/*")} - {folder / CHART_FOLDER}
    if not page.exists() and not all(map(is_draft, entries)):
        raise ExperimentError(f"{folder} holds other files. {advice}")
    refuse_overwriting([page, *folder.glob("*.csv")], inputs, advice)


def write_page(
    page: Path,
    title: str,
    subtitle: str,
    lead: Sequence[str],
    sections: Sequence[Section],
    tables: Mapping[str, pd.DataFrame | None],
) -> None:
    """Write a page that has a folder to itself, and its tables, in place of the last ones.

    A table that is None is deleted if the last page had it.
    """
    files = page_files(page, title, subtitle, lead, sections)
    csv_files = {page.with_name(f"{name}.csv"): table for name, table in tables.items()}
    written = {path: table for path, table in csv_files.items() if table is not None}
    # The page goes first, as it marks the folder as ours.
    paths = sorted([*files, *written], key=page.__ne__)
    with replacing_all(paths) as drafts:
        for path, draft in zip(paths, drafts, strict=True):
            if path in files:
                draft.write_bytes(files[path])
            else:
                write_csv(written[path], draft)
        for outdated in (*linked_charts(page), *csv_files):
            outdated.unlink(missing_ok=True)


def linked_charts(page: Path) -> list[Path]:
    """Return the charts that an earlier page links to. Other files beside them are the user's."""
    html = page.read_text("utf-8", "replace") if page.is_file() else ""
    names = re.findall(rf'href="{CHART_FOLDER}/(\w+\.svg)"', html)
    return [page.parent / CHART_FOLDER / name for name in names]


def folded_if_long(summary: str, table: Table) -> Content:
    return table if len(table.rows) <= _MOST_UNFOLDED_ROWS else Folded(summary, table)


def number(value: float | None, digits: int = 3) -> str:
    """Return a value to so many significant digits, or to a whole number, or a dash for none."""
    if value is None or not math.isfinite(value):
        return MISSING
    if 0 < abs(value) < 1e-4:
        return f"{value:.0e}".replace("-", "−")
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
    text = f"{value:,.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if decimals else text).replace("-", "−")
