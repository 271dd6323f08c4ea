"""Tables of contacts, as spreadsheets and people write them."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from _neurafe.delimited import Line, Row, find_row, require_width, split_line
from _neurafe.numbers import AMBIGUOUS, NUMBER, decimal_marks, parse_number
from _neurafe.text import read_text
from probes.contacts import MAX_CONTACTS, UNCONNECTED, make_group, make_probe
from probes.files.csv_wiring import WIRING_HEADING, read_connected, read_wiring
from probes.planar import UM_PER_UNIT, flatten

if TYPE_CHECKING:
    from probeinterface import ProbeGroup

_DELIMITERS = "\t;|, "
_MAX_TITLE_ROWS = 50
_UNIT = "um|μm|microns?|micromet(?:er|re)s?|nm|mm|cm|m"
_HEADINGS = {
    axis: rf"(?:pos|position|rel)?{axis}(?:c|coords?|coordinate|pos|position)?(?:in)?({_UNIT})?"
    for axis in "xyz"
} | {
    "shank": r"(?:shank|kcoord)s?(?:ids?|ind|index|number|no)?()",
    "connected": r"(?:is)?connected()",
}
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|#+[\t;|,])")  # But not a spreadsheet's #REF!.
_EXAMPLE = "Name the columns x and y (in µm), and optionally channel and shank."


class _Column(NamedTuple):
    place: int
    scale: float = 1.0


def read_csv_probe(path: Path) -> tuple[ProbeGroup, list[str]]:
    """Two or three of the columns x, y and z, and optionally channel, shank and connected.

    With no header, just x and y.
    """
    # NFKC turns no-break spaces into spaces, and both forms of µ into one.
    text = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(_DELIMITERS + '"') and (not _COMMENT.match(line) or _is_only_headings(line))
    ]
    if len(lines) > MAX_CONTACTS + _MAX_TITLE_ROWS:
        raise ValueError(f"The table has more rows than the limit of {MAX_CONTACTS} contacts.")
    header, rows, delimiter, notes = _find_table(lines)
    columns = _columns(header)
    _apply_units_row(columns, rows)
    axes = [axis for axis in "xyz" if axis in columns]
    if len(axes) == 3 and not any(row.cells[columns["z"].place] for row in rows):
        axes.pop()
    marks = _marks(
        [(row.line, row.cells[columns[a].place]) for row in rows for a in axes], delimiter
    )
    positions_um, on_plane = flatten(
        np.column_stack([_coordinates_um(rows, columns[axis], axis, marks) for axis in axes])
    )
    channels, on_wiring = _channels(header, rows)
    if "connected" in columns:
        channels[~read_connected(rows, columns["connected"].place)] = UNCONNECTED
    shanks = None
    if "shank" in columns:
        shanks = [re.sub(r"[.,]0+$", "", row.cells[columns["shank"].place]) for row in rows]
    notes += on_plane + on_wiring + _note_ignored(header, rows)
    return make_group([make_probe(positions_um, channels, shanks)]), notes


def _plain(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _is_only_headings(comment: str) -> bool:
    """NumPy and gnuplot write the header as a comment."""
    words = [word for word in map(_plain, re.split(f"[{_DELIMITERS}]", comment)) if word]
    heading = "|".join([*_HEADINGS.values(), WIRING_HEADING])
    return len(words) >= 2 and all(re.fullmatch(heading, word) for word in words)


def _find_table(lines: list[Line]) -> tuple[Row, list[Row], str, list[str]]:
    """The header, rows, delimiter and notes. A header, or else two numbers, sets the delimiter."""
    top = lines[:_MAX_TITLE_ROWS]
    places = {number: place for place, (number, _) in enumerate(top)}
    uncommented = ((number, line.lstrip(" ").removeprefix("# ")) for number, line in top)
    if found := find_row(
        uncommented, _DELIMITERS, lambda row: len(_columns(row).keys() & {*"xyz"}) > 1
    ):
        header, delimiter = found
        return header, _rows(lines[places[header.line] + 1 :], delimiter, header), delimiter, []
    found = find_row(top, _DELIMITERS, _is_only_numbers)
    if found is None:
        raise ValueError(f"No table of contacts was found. {_EXAMPLE}")
    row, delimiter = found
    if len(row.cells) > 2:
        raise ValueError(f"Line {row.line} has {len(row.cells)} numbers. {_EXAMPLE}")
    # A row with a slip in it must be reported, not passed over as a title.
    first = places[row.line]
    above = split_line(*lines[first - 1], delimiter).cells if first else []
    start = first - (len(above) <= 2 and any(map(NUMBER.fullmatch, above)))
    notes = [f"The columns {' and '.join(above)} are read as x and y in µm."] * (len(above) == 2)
    return Row(row.line, ["x", "y"]), _rows(lines[start:], delimiter, row), delimiter, notes


def _is_only_numbers(row: Row) -> bool:
    return len(row.cells) >= 2 and all(map(NUMBER.fullmatch, row.cells))


def _columns(header: Row) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for place, cell in enumerate(header.cells):
        for name, pattern in _HEADINGS.items():
            if match := re.fullmatch(pattern, _plain(cell)):
                if name in columns:
                    raise ValueError(f"Line {header.line} has two columns for {name}. Keep one.")
                columns[name] = _Column(place, UM_PER_UNIT.get(match[1], 1.0))
    return columns


def _rows(lines: list[Line], delimiter: str, first: Row) -> list[Row]:
    rows = [split_line(number, line, delimiter) for number, line in lines]
    for row in rows:
        require_width(row, first)
    return rows


def _apply_units_row(columns: dict[str, _Column], rows: list[Row]) -> None:
    """Takes out a row under the header that gives the units of the coordinates."""
    axes = columns.keys() & {*"xyz"} if rows else ()
    units = {axis: _plain(rows[0].cells[columns[axis].place]) for axis in axes}
    if units and all(re.fullmatch(f"({_UNIT})?", unit) for unit in units.values()):
        if any(map(NUMBER.fullmatch, rows[0].cells)):
            return
        for axis, unit in units.items():
            if unit:
                columns[axis] = columns[axis]._replace(scale=UM_PER_UNIT.get(unit, 1.0))
        del rows[0]


def _marks(cells: list[Line], delimiter: str) -> set[str]:
    """The decimal marks. Where semicolons are in use, a point may mark thousands as well."""
    marks = decimal_marks(cell for _, cell in cells)
    for line, cell in cells if len(marks) != 1 else []:
        if AMBIGUOUS.fullmatch(cell) and ("," in cell or delimiter == ";"):
            raise ValueError(
                f"Line {line}: the {'comma' if ',' in cell else 'point'} in {cell} may mark "
                f"thousands or decimals. Write {cell.replace(cell[-4], '')} or "
                f"{cell.replace(',', '.')}0."
            )
    return marks or {"."}


def _coordinates_um(rows: list[Row], column: _Column, axis: str, marks: set[str]) -> list[float]:
    coordinates_um = []
    for row in rows:
        cell = row.cells[column.place]
        if (number := parse_number(cell, marks)) is None:
            raise ValueError(f"Line {row.line}: {axis} must be a number, not {cell[:40]!r}.")
        coordinates_um.append(column.scale * number)
    return coordinates_um


def _wiring_places(header: Row) -> list[int]:
    return [k for k, cell in enumerate(header.cells) if re.fullmatch(WIRING_HEADING, _plain(cell))]


def _channels(header: Row, rows: list[Row]) -> tuple[NDArray[np.float64], list[str]]:
    """Several columns may give the wiring, as chanMap and chanMap0ind do, if they agree."""
    if not (places := _wiring_places(header)):
        return np.arange(len(rows), dtype=float), []
    names = [header.cells[place] for place in places]
    (channels, first), *others = (read_wiring(rows, k, _plain(header.cells[k])) for k in places)
    if not all(np.array_equal(channels, other) for other, _ in others):
        raise ValueError(
            f"The columns {' and '.join(names)} give different wirings. Keep the one that counts "
            "the channels of the recording."
        )
    return channels, [f"The column {names[0]} is taken to count from 1."] * first


def _note_ignored(header: Row, rows: list[Row]) -> list[str]:
    wiring = _wiring_places(header)
    used = {*wiring, *(column.place for column in _columns(header).values())}
    names = [
        name or f"number {place + 1}"
        for place, name in enumerate(header.cells)
        if place not in used and any(row.cells[place] for row in rows)
    ]
    if not names:
        return []
    note = f"Ignored the column{'s' * (len(names) > 1)} {', '.join(names)}."
    if not wiring:
        note += " The rows are channels 0, 1, 2... in order, unless a column is named channel."
    return [note]
