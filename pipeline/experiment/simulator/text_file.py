"""Columns of numbers as ngspice, LTspice, Spectre's ViVA and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from _neurafe.delimited import Line, Row, require_width, split_line
from _neurafe.numbers import AMBIGUOUS, decimal_marks, parse_number
from pipeline.experiment.simulator.trace import Trace

_DELIMITERS = "\t;|, "
_MOST_LINES_ABOVE = 200
_EXPONENT = r"[+-]?\d\.\d+e[+-]\d+"
_CARTESIAN = re.compile(rf"({_EXPONENT}),({_EXPONENT})", re.IGNORECASE)
_POLAR = re.compile(r"\(([-+.\de]+)dB,([-+.\de]+)[^\d,)]{0,3}\)", re.IGNORECASE)
_QUANTITY = re.compile(r"freq|time|gain|phas|noise|hz|db|deg|_v\b|lsb", re.IGNORECASE)
_REAL_PART = re.compile(r" YRe(al)?$|^re(al)?\b|^vr\(", re.IGNORECASE)
_IMAGINARY_PART = re.compile(r" Y(Re)?Im(ag)?$|^im(ag)?\b|^vi\(", re.IGNORECASE)


def text_traces(text: str, axis_pattern: str) -> Iterator[Trace]:
    """The axis is the column whose heading has the pattern, or else the first."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(re.findall(r"^Step Information", text, re.MULTILINE)) > 1:
        raise ValueError("It holds several steps. Export one step to each file.")
    lines = [line for line in lines if not line[1].startswith("Step Information")]
    if re.search(r"^Index\s.*\n-{20}", text, re.MULTILINE):
        tables = _printed(lines)
    elif text.startswith(";Version"):
        tables = [_vcsv(lines)]
    else:
        tables = [_delimited(lines, axis_pattern)]
    for header, rows in tables:
        yield from _traces(header, rows, axis_pattern)


def _printed(lines: list[Line]) -> list[tuple[Row, list[Row]]]:
    """ngspice's `print` breaks a table into pages, and a wide one into several tables."""
    tables: dict[str, tuple[Row, list[Row]]] = {}
    rows: list[Row] = []
    for number, line in lines:
        if line.lstrip("\f").startswith("Index "):
            _, rows = tables.setdefault(line.strip(), (Row(number, line.split()[1:]), []))
        elif re.match(r"\d+\t", line):
            rows.append(Row(number, re.sub(r",\s+", ",", line).split()[1:]))
    return [table for table in tables.values() if table[1]]


def _vcsv(lines: list[Line]) -> tuple[Row, list[Row]]:
    """ViVA's own: six lines of headings, then two columns for a signal, or three if complex."""
    rows = [split_line(number, line, ",") for number, line in lines[6:]]
    if not rows:
        raise ValueError("It has no numbers below its six lines of headings. Export it again.")
    names, kinds, units = (re.split(r",?;", lines[k][1].lstrip(";")) for k in (1, 4, 5))
    width, odd = divmod(len(rows[0].cells), len(names))
    if odd or width not in (2, 3) or not len(names) == len(kinds) == len(units):
        raise ValueError("Its headings do not match its columns. Export one signal, as CSV.")
    cells = []
    for name, kind, unit in zip(names, kinds, units, strict=True):
        across, _, up = (part.strip() for part in unit.partition(","))
        own = [f"{name} ({up}) {part}" for part in (["Y"] if width == 2 else ["YRe", "YImag"])]
        cells += [f"{kind.partition(',')[0]} ({across}) X", *own]
    return Row(lines[1][0], cells), rows


def _delimited(lines: list[Line], axis_pattern: str) -> tuple[Row, list[Row]]:
    for index, line in enumerate(lines[:_MOST_LINES_ABOVE]):
        for delimiter in _DELIMITERS:
            cells = [cell for cell in _split(line, delimiter).cells if cell]
            count = sum(map(_is_number, cells))
            if count >= max(2, len(cells) / (1 if delimiter == " " else 2)):
                below = (each for each in lines[index:] if not each[1].lstrip().startswith("# "))
                rows = [row for each in below if (row := _split(each, delimiter)).cells]
                return _header(lines[:index], rows[0], delimiter, axis_pattern), rows
    raise ValueError(
        "It has no row of two or more numbers. Give a table with a number in each cell, "
        "without units or letters such as k."
    )


def _header(above: list[Line], first: Row, delimiter: str, axis_pattern: str) -> Row:
    split = (_split((number, line.lstrip("#% ")), delimiter) for number, line in above)
    rows = [row for row in split if any(cell.strip("-=") for cell in row.cells)]
    if rows and any(map(_is_number, rows[-1].cells)):
        raise ValueError(f"Line {rows[-1].line} is neither headings nor all numbers. Correct it.")
    if not rows or len(rows[-1].cells) < 2:  # nothing, or a title
        return Row(first.line, [""] * len(first.cells))
    header = rows[-1]
    names = rows[-2].cells if len(rows) > 1 else []
    if len(names) >= len(header.cells) and any(re.search(axis_pattern, n, re.I) for n in names):
        pairs = zip(names, require_width(header, rows[-2]).cells, strict=True)  # with their units
        return Row(header.line, [f"{name} ({unit.strip('()[]')})" for name, unit in pairs])
    return header


def _split(line: Line, delimiter: str) -> Row:
    number, text = line
    if delimiter == " ":  # a unit in brackets belongs to the heading before it
        return Row(number, re.split(r"\s+(?![\s\[]|\(\w+\))", text.strip()))
    return split_line(number, text, delimiter)


def _is_number(cell: str) -> bool:
    return parse_number(cell, {".", ","}) is not None or _complex(cell) is not None


def _complex(cell: str) -> complex | None:
    if found := _CARTESIAN.fullmatch(cell):
        return complex(float(found[1]), float(found[2]))
    if found := _POLAR.fullmatch(cell):
        return complex(10 ** (float(found[1]) / 20) * np.exp(1j * np.radians(float(found[2]))))
    return None


def _traces(header: Row, rows: list[Row], axis_pattern: str) -> Iterator[Trace]:
    columns = zip(*(require_width(row, header).cells for row in rows), strict=True)
    # A column of remarks is left out.
    named = [
        each
        for each in zip(header.cells, columns, strict=True)
        if any(map(_is_number, each[1])) or _QUANTITY.search(each[0])
    ]
    names = [name for name, _ in named]
    try:  # as a simulator writes them, and many times faster
        numbers = [np.array(cells, float) for _, cells in named]
    except ValueError:
        marks = _marks([cells for _, cells in named])
        numbers = [_numbers(cells, rows, marks) for _, cells in named]
    first = next((k for k, name in enumerate(names) if re.search(axis_pattern, name, re.I)), 0)
    if not any(name.endswith(" X") for name in names):
        names.insert(0, names.pop(first))
        numbers.insert(0, numbers.pop(first))

    at, k = 0, 1
    while k < len(names):
        name, values, following = names[k], numbers[k], names[k + 1 : k + 2]
        # ngspice and ViVA repeat the axis before each signal.
        if name.endswith(" X") or (name == names[0] and np.array_equal(values, numbers[0])):
            at, k = k, k + 1
            continue
        is_pair = _are_parts(name, following[0] if following else "")
        for own in numbers[k : k + 1 + is_pair]:
            if len(own) != len(numbers[at]):
                line = rows[min(len(own), len(numbers[at]))].line
                raise ValueError(f"Line {line} has an empty cell. Fill it, or remove the line.")
        if is_pair:
            values = values + 1j * numbers[k + 1]
        axis_name = "" if names[at][:-2] == name.rpartition(" Y")[0] != "" else names[at]
        yield Trace(re.sub(r" Y(Re|Real)?$", "", name), values, axis_name, numbers[at].real)
        k += 1 + is_pair


def _are_parts(name: str, following: str) -> bool:
    """The real and the imaginary part of one signal. ngspice gives both the same name."""
    is_vector = re.fullmatch(r"\S+", name) and not re.search("db|deg|phas", name, re.IGNORECASE)
    return bool(is_vector and name == following) or bool(
        _REAL_PART.search(name) and _IMAGINARY_PART.search(following)
    )


def _marks(columns: list[Sequence[str]]) -> set[str]:
    real = [cell for cells in columns if _complex(cells[0]) is None for cell in cells]
    marks = decimal_marks(cell for cell in real if cell[-1:].isdigit())
    if len(marks) > 1:
        raise ValueError("It has both decimal points and decimal commas. Use one of them.")
    if not marks and (cell := next((c for c in real if "," in c and AMBIGUOUS.fullmatch(c)), "")):
        raise ValueError(f"The comma in {cell} may set apart decimals or thousands. Use a point.")
    return marks or {"."}


def _numbers(cells: Sequence[str], rows: list[Row], marks: set[str]) -> NDArray[Any]:
    """Up to the last that is filled: ViVA's columns may differ in length."""
    filled = cells[: max((k for k, cell in enumerate(cells) if cell), default=0) + 1]
    is_complex = _complex(filled[0]) is not None
    values = [_complex(cell) if is_complex else parse_number(cell, marks) for cell in filled]
    if None in values:
        row, cell = rows[values.index(None)], filled[values.index(None)]
        what = f"has {cell[:40]!r}, which is no number" if cell else "has an empty cell"
        raise ValueError(f"Line {row.line} {what}. Correct it, or remove the line.")
    return np.array(values)
