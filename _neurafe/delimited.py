"""Tables in delimited text: finds the header, and with it the delimiter, and splits the rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

from _neurafe.text import MAX_FILE_BYTES, read_text

Line: TypeAlias = tuple[int, str]
"""Its number in the file, from 1, and its text."""

_SPREADSHEET_DELIMITERS = ",;\t|"


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    columns: dict[str, int]
    """The place of each wanted column, by the name under which it was found."""
    rows: Iterator[Row]
    """Those that are neither blank nor a comment, each as wide as the header."""
    others: list[str]
    """The headings of the columns that were not asked for."""
    delimiter: str


def read_table(
    path: Path,
    wanted: Sequence[Sequence[str]],
    optional: Sequence[Sequence[str]] = (),
    max_bytes: int = MAX_FILE_BYTES,
) -> Table:
    """The rows under the first line that names every wanted column, in any case and order.

    Each entry of `wanted` and `optional` gives a column's possible names in lower case, the
    preferred one first, as in `[["unit"], ["time_s", "sample"]]`. `Time (s)` counts as `time_s`.
    Raises ValueError if there is no such line.
    """

    def columns(row: Row, sought: Sequence[Sequence[str]]) -> dict[str, int]:
        names = list(map(_as_name, row.cells))
        chosen = (next((name for name in each if name in names), None) for each in sought)
        return {name: names.index(name) for name in chosen if name is not None}

    lines = read_text(path, max_bytes).split("\n")
    # Splitting every line in every way would take minutes to refuse a long file with no header.
    sign = re.compile("|".join(name.partition("_")[0] for name in wanted[0]), re.IGNORECASE)
    likely = ((number, line) for number, line in enumerate(lines, 1) if sign.search(line))
    found = find_row(
        likely, _SPREADSHEET_DELIMITERS, lambda row: len(columns(row, wanted)) == len(wanted)
    )
    if found is None:
        listing = ", and ".join(" or ".join(each[:2]) for each in wanted)
        noun = "columns" if len(wanted) > 1 else "column"
        raise ValueError(f"It needs a row that names the {noun} {listing}.")
    header, delimiter = found
    places = columns(header, [*wanted, *optional])
    others = [cell for k, cell in enumerate(header.cells) if cell and k not in places.values()]
    if twice := places.keys() & map(_as_name, others):
        raise ValueError(f"Line {header.line} has two columns for {min(twice)}. Keep one.")
    if delimiter not in lines[header.line - 1]:
        delimiter = "\t"  # Nothing separates cells here, so a comma in one is a decimal comma.
    rows = _split(islice(lines, header.line - 1, None), header.line, delimiter)
    next(rows)  # The header, which a quoted cell may carry over several lines.
    filled = (row for row in rows if row.cells and not row.cells[0].startswith("# "))
    return Table(places, (require_width(row, header) for row in filled), others, delimiter)


def require_width(row: Row, first: Row) -> Row:
    """Fills the row up to the width of the first. Raises ValueError if it is wider."""
    if len(row.cells) > len(first.cells):
        raise ValueError(
            f"Line {row.line} has {len(row.cells)} cells, but line {first.line} has "
            f"{len(first.cells)}. With commas in numbers, separate the cells with semicolons."
        )
    row.cells.extend([""] * (len(first.cells) - len(row.cells)))
    return row


def find_row(
    lines: Iterable[Line], delimiters: str, fits: Callable[[Row], bool]
) -> tuple[Row, str] | None:
    """The first row that fits when split at one of the delimiters, and that delimiter."""
    for number, line in lines:
        for delimiter in delimiters:
            if fits(row := split_line(number, line, delimiter)):
                return row, delimiter
    return None


def split_line(number: int, line: str, delimiter: str) -> Row:
    """One line's cells, without their padding and without the empty ones at the end."""
    return next(_split([line.strip(" ")], number, delimiter))


def _as_name(heading: str) -> str:
    return re.sub(r"[\s_()\[\]/#-]+", "_", heading.casefold()).strip("_")


def _split(lines: Iterable[str], first_number: int, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first_number
    try:
        for padded in reader:
            cells = [cell.strip() for cell in padded]
            while cells and not cells[-1]:
                cells.pop()
            yield Row(number, cells)
            number = first_number + reader.line_num
    except csv.Error as error:
        raise ValueError(f"Line {number} cannot be read: {error}.") from error
