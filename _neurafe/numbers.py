"""Numbers as spreadsheets write them, with either decimal mark and with thousands set apart."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""Its one mark may set apart thousands or decimals."""
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d\d)*([., '_])\d{3}(?:\1\d{3})*(?!\1)([.,]\d+)?")
_PLAIN_SIGNS = str.maketrans("\u2019\u2212", "'-")
_OTHER_MARK = {".": ",", ",": "."}


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those shown by numbers that can be read in one way only."""
    marks = set()
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and not AMBIGUOUS.fullmatch(cell):
            mark = cell[last]
            marks.add(_OTHER_MARK[mark] if cell.count(mark) > 1 else mark)
    return marks


def parse_number(cell: str, marks: set[str]) -> float | None:
    """None if it is no number. An ambiguous mark sets apart decimals if it is among `marks`."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN_SIGNS)
    grouped = _GROUPED.fullmatch(cell)
    if grouped and not (grouped[1] in marks and AMBIGUOUS.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else None
