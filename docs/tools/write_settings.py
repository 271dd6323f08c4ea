"""Writes the manual's tables from the settings and the declarations. `make docs` runs it."""

from __future__ import annotations

import re
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from analysis.metrics import Drawing
from frontends.registry import find_model
from pipeline.experiment.declarations import Declarations, analyses_behind
from pipeline.experiment.evidence import limits_in_words, origin_in_words, validity_of
from pipeline.experiment.registries import ANALYSES, SOURCES
from pipeline.experiment.schema import Experiment, FrontEndEntry
from pipeline.experiment.shape import Shape, shape_of, yaml_text
from recordings.conditions.condition import Condition

MARKER = "<!-- The rest is written by `make docs`. -->"

_PARAMETERS = re.compile(r"<!-- parameters: ([\w ]+) -->.*?<!-- end -->", re.DOTALL)
_DECLARED = re.compile(r"<!-- (metrics|charts) -->.*?<!-- end -->", re.DOTALL)
_HEADINGS = ("Key", "Allowed", "Default", "Meaning")
_ORIGIN = "Origin of the default"
_DIFFERS = "see below"


class _Parameter(NamedTuple):
    key: str
    allowed: str
    default: str
    meaning: str
    origin: str


def updated_page(page: str) -> str:
    """The page with all that is marked as generated written anew."""
    page = _PARAMETERS.sub(lambda found: _parameters(found[1].split()), page)
    page = _DECLARED.sub(lambda found: _declared(found[1]), page)
    if MARKER not in page:
        return page
    return "\n\n".join([page.partition(MARKER)[0].rstrip(), MARKER, *_reference()]) + "\n"


def _parameters(names: Sequence[str]) -> str:
    """Of one model, or of several with what they share said once."""
    tabled: dict[str, str] = {}
    models: dict[str, list[_Parameter]] = {}
    sections: list[str] = []
    for name in names:
        model = find_model(name)
        shape = shape_of(model)
        rows, inner = _rows("##", "", shape, tabled)
        models[name] = [
            _Parameter._make((*row, origin_in_words(model.origin_of(key))))
            for row, key in zip(rows, shape.keys, strict=True)
        ]
        sections += inner
    marker = f"<!-- parameters: {' '.join(names)} -->"
    parts = [marker, _validity(names), *_compared(models), *sections, "<!-- end -->"]
    return "\n\n".join(filter(None, parts))


def _validity(names: Sequence[str]) -> str:
    if len(names) == 1:
        return validity_of(find_model(names[0]))
    limits = _grouped((limits_in_words(find_model(name)().valid_range()), name) for name in names)
    return "\n".join(
        f"- {models}: with these defaults, valid up to {words}."
        for words, models in limits.items()
        if words
    )


def _compared(models: dict[str, list[_Parameter]]) -> Iterator[str]:
    """Tables of the shared parameters, of the defaults that differ, and of all other parameters."""
    alike: dict[tuple[str, str, str], list[_Parameter]] = {}
    for rows in models.values():
        for row in rows:
            alike.setdefault((row.key, row.allowed, row.meaning), []).append(row)
    shared = [rows for rows in alike.values() if len(rows) == len(models)]
    merged = [
        [cells[0] if len(set(cells)) == 1 else _DIFFERS for cells in zip(*rows, strict=True)]
        for rows in shared
    ]
    yield _table((*_HEADINGS, _ORIGIN), merged)
    if differing := [rows for rows in shared if len(set(rows)) > 1]:
        yield "These defaults, or their origins, differ between the models:"
        yield _table(
            ("Key", *(f"`{name}`" for name in models)),
            ((rows[0].key, *(f"{r.default} ({r.origin})" for r in rows)) for rows in differing),
        )
    keys = {rows[0].key for rows in shared}
    if own := _grouped(
        (r, name) for name, rows in models.items() for r in rows if r.key not in keys
    ):
        yield "These parameters belong only to the models that are named:"
        yield _table(("Model", *_HEADINGS, _ORIGIN), ((names, *row) for row, names in own.items()))


def _grouped(pairs: Iterable[tuple[Any, str]]) -> dict[Any, str]:
    """Each distinct value, with the names of the models that have it."""
    groups: dict[Any, list[str]] = {}
    for value, name in pairs:
        groups.setdefault(value, []).append(f"`{name}`")
    return {value: ", ".join(names) for value, names in groups.items()}


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    header, *lines = (
        "| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |"
        for row in (headings, *rows)
    )
    return "\n".join([header, "|---" * len(headings) + "|", *lines])


def _declared(kind: str) -> str:
    def needs(declared: Any) -> str:
        return " or ".join(f"`{name}`" for name in analyses_behind(declared))

    ours = Declarations()
    if kind == "metrics":
        rows = [("Column of `ranking.csv`", "From", "Meaning"), ("---",) * 3]
        rows += [(f"`{m.column}`", needs(m), f"{m.label}. {m.definition}") for m in ours.metrics]
    else:
        rows = [("File in `figures/`", "From", "Shows"), ("---",) * 3]
        drawings = (each for each in ours.charts if isinstance(each, Drawing))
        rows += [(f"`{each.name}`", needs(each), each.shows) for each in drawings]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"<!-- {kind} -->\n\n{table}\n\n<!-- end -->"


def _reference() -> Iterator[str]:
    tabled: dict[str, str] = {}
    yield from _tables("##", "Top level", "", shape_of(Experiment), tabled)
    yield "## Recordings"
    for name, source in SOURCES.builtin().items():
        yield from _tables("###", f"`source: {name}`", "", shape_of(source), tabled, ["source"])
    yield from _tables("##", "Conditions", "", shape_of(Condition), tabled)
    yield "## Analyses"
    for name, analysis in ANALYSES.builtin().items():
        yield from _tables("###", f"`{name}`", f"{name}.", shape_of(analysis), tabled)
    yield from _tables("##", "Front ends", "", shape_of(FrontEndEntry), tabled)
    yield "The other keys are the model's own: see [Architectures](architectures.md)."


def _tables(
    level: str,
    title: str,
    path: str,
    shape: Shape,
    tabled: dict[str, str],
    omitted: Collection[str] = (),
) -> Iterator[str]:
    """One table, then those of its sections. `tabled` has the heading of each written so far."""
    rows, sections = _rows(level, path, shape, tabled, omitted)
    yield from (f"{level} {title}", shape.description, _table(_HEADINGS, rows), *sections)


def _rows(
    level: str, path: str, shape: Shape, tabled: dict[str, str], omitted: Collection[str] = ()
) -> tuple[list[tuple[str, ...]], list[str]]:
    """The cells of each key, and the text of the sections to which they link."""
    required = {key for option in shape.options for key in option.get("required", ())}
    rows: list[tuple[str, ...]] = []
    sections = []
    for key in (key for key in shape.keys if key not in omitted):
        field = shape.inside((key,))
        allowed = field.allowed()
        options = (*field.options, *field.inside((0,)).options)
        if section := next((option for option in options if "properties" in option), None):
            if section["title"] not in tabled:
                tabled[section["title"]] = f"{path}{key}"
                sections.append((f"{path}{key}", Shape(section, shape.definitions)))
            link = f"[keys](#{tabled[section['title']].replace('.', '')})"
            allowed = allowed.replace("keys and values", link)
        default = field.node.get("default", {})
        shown = "required" if key in required else f"`{yaml_text(default)}`"
        shown = "" if section and isinstance(default, dict) else shown
        rows.append((f"`{key}`", allowed, shown, field.description))
    return rows, [
        part
        for name, inner in sections
        for part in _tables(f"{level}#"[:4], f"`{name}`", f"{name}.", inner, tabled)
    ]


if __name__ == "__main__":
    for page_path in Path(sys.argv[1]).rglob("*.md"):
        page_path.write_text(updated_page(page_path.read_text("utf-8")), "utf-8")
