"""Tables with one row for each spike or pulse, and its time in a column."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from _neurafe.delimited import read_table
from _neurafe.numbers import AMBIGUOUS, decimal_marks, parse_number
from recordings.files.placing import Timeline

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_MAX_BYTES = 500_000_000
_TIMES = ("time_s", "sample", "time_ms", "onset_s", "sample_index")
_PER_S = {"time_s": 1.0, "onset_s": 1.0, "time_ms": 1e3}
_CROWDED_SHARE = 0.05
"""Of the file. Milliseconds taken for samples at 20 kHz fill no more."""


class TimeTable:
    """Raises ValueError, with the line and the fix, for what cannot be read in one way."""

    def __init__(
        self,
        path: Path,
        wanted: Sequence[Sequence[str]] = (),
        optional: Sequence[Sequence[str]] = (),
    ) -> None:
        columns, rows, self.other_columns, self._delimiter = read_table(
            path, [*wanted, _TIMES], optional, _MAX_BYTES
        )
        self.notes: list[str] = []
        self.lines: list[int] = []
        self.cells: dict[str, list[str]] = {name: [] for name in columns}
        self._time = next(name for name in _TIMES if name in columns)
        for count, row in enumerate(rows):
            if not count and row.cells[columns[self._time]].strip("()[]") in _units(self._time):
                continue
            self.lines.append(row.line)
            for name, place in columns.items():
                self.cells[name].append(row.cells[place])

    def samples(self, timeline: Timeline) -> NDArray[np.float64]:
        """Of each row, along the whole file; NaN in a gap."""
        name = self._time
        values = self.numbers(name, is_count=name not in _PER_S)
        if name not in _PER_S:
            samples = values
            self.notes += check_samples(samples, timeline, "name the column time_s")
        elif clock := timeline.elapsed_clock():
            samples = clock.samples_at(values / _PER_S[name])
            self.notes.append(
                f"{name} is taken as the time since the first sample, which runs on through the "
                "gaps. A column `sample` counts the stored samples instead."
            )
        else:
            samples = values * (timeline.rate_hz / _PER_S[name])
        if name in _PER_S:
            _refuse_smaller_unit(name, values, samples, timeline)
        if len(samples) > 1 and samples.max() < _CROWDED_SHARE * timeline.length:
            self.notes.append(
                f"All lie in the first {samples.max() / timeline.rate_hz:.3g} s of "
                f"{timeline.duration_s:g} s. Check the unit of {name}."
            )
        return samples

    def numbers(
        self, name: str, *, is_count: bool = False, blank: float | None = None
    ) -> NDArray[np.float64]:
        """A column of numbers from 0 up."""
        cells = self.cells[name]
        marks = self._decimal_marks(name, is_count)
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            value = parse_number(cell, marks) if cell else blank
            if value is None or not 0 <= value < 2**53:
                raise ValueError(
                    f"Line {self.lines[index]}: {name} must be a number from 0 up, not "
                    f"{cell[:40]!r}."
                )
            values[index] = value
        return values

    def _decimal_marks(self, name: str, is_count: bool) -> set[str]:
        """The column's other cells tell what 7,500 is, or else its unit and the delimiter."""
        cells = self.cells[name]
        if not (doubtful := [cell for cell in cells if AMBIGUOUS.fullmatch(cell)]):
            return set()
        shown, used = decimal_marks(cells), {cell[-4] for cell in doubtful}
        if len(shown) > 1 or (len(used) > 1 and not shown):
            raise ValueError(
                f"Line {self.lines[cells.index(doubtful[0])]}: {doubtful[0]} may have thousands "
                f"or decimals, as {name} has both points and commas. Use only decimal points."
            )
        usual = {"," if self._delimiter == ";" else "."}
        marks = shown or (usual if is_count else used)
        if not used <= marks or (not shown and (is_count or used != usual or "," in used)):
            self.notes.append(
                f"In {name}, {doubtful[0]} is read as {parse_number(doubtful[0], marks):g}."
            )
        return marks


def check_samples(samples: NDArray[np.float64], timeline: Timeline, fix: str) -> list[str]:
    """Raises ValueError if these numbers of samples are evidently seconds."""
    if not (fractions := samples[samples != np.rint(samples)]).size:
        return []
    if samples.max() <= max(timeline.duration_s, timeline.length / 100):
        raise ValueError(
            f"Its samples are not whole ({fractions[0]:g}), and end at {samples.max():g} of "
            f"{timeline.length:,}. If they are seconds, {fix}; if they have thousands separators, "
            "remove those."
        )
    return [f"{len(fractions):,} samples are not whole, such as {fractions[0]:.10g}."]


def _units(name: str) -> tuple[str, ...]:
    """What a row of units under the header may say of this column."""
    return (name.rpartition("_")[2],) if name in _PER_S else ("-", "samples")


def _refuse_smaller_unit(
    name: str, values: NDArray[np.float64], samples: NDArray[np.float64], timeline: Timeline
) -> None:
    """A table may outlast a file that was cut short, but hardly by just such a factor."""
    beyond = np.count_nonzero(samples >= timeline.length)
    if beyond <= max(len(samples) / 2, 1):
        return
    for other, per_s in (("time_ms", 1e3), ("sample", timeline.rate_hz)):
        if _CROWDED_SHARE < values.max() / per_s / timeline.duration_s <= 1:
            raise ValueError(
                f"{beyond:,} of its {len(samples):,} times lie beyond the file's end at "
                f"{timeline.duration_s:g} s, but all would fit as {other}. Rename the column "
                f"{name} if so, or else remove those rows."
            )
