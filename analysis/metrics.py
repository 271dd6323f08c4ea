"""How an analysis declares the figures that rank front ends, and the charts of its tables.

Both are plain data. A run keeps them in its manifest, so the report needs none of the user's code.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from _neurafe.settings import Settings
from analysis.subject import CASE_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

NAME_PATTERN = r"^[A-Za-z][A-Za-z0-9_]*$"
Where = dict[str, str | bool | int | float]


class Metric(Settings):
    """One number for each case, by which front ends are ranked, passed and failed.

    It gives a column of ranking.csv, the key ``max_<column>`` or ``min_<column>`` under
    `requirements`, and a line of the report's methods. List it in `Analysis.metrics`.

    Examples
    --------
    >>> from analysis import Metric
    >>> swing = Metric(
    ...     column="swing_uv", title="Swing", unit="µV", definition="Peak to peak.", table="swing"
    ... )
    >>> swing.requirement, swing.label
    ('max_swing_uv', 'Swing (µV)')
    """

    column: str = Field(pattern=NAME_PATTERN)
    """Its name in ranking.csv, which ends in its unit."""
    title: str = Field(min_length=1)
    """What the report calls it."""
    unit: str = ""
    """The unit that the report shows."""
    definition: str
    """One or two sentences on how it is measured."""
    higher_is_better: bool = False
    """Whether a requirement is a lower limit, rather than an upper one."""

    table: str | tuple[str, ...]
    """Where it is read; of several tables, the one that covers the most front ends."""
    value: str | None = None
    """The table's column, if that is not `column`. A case's rows are averaged."""
    where: Where = Field(default_factory=dict)
    """Only the rows that have these values."""
    scale: float = 1.0
    """The factor by which the table's values are multiplied."""
    interval: tuple[str, str] | None = None
    """The table's columns for the ends of its 95% interval."""
    weight: str | None = None
    """The table's column by which tissues count, if not equally."""
    resolution: float = Field(0.0, ge=0)
    """A difference smaller than this tells no two front ends apart, however steady it is."""
    mean_over_recordings: bool = False
    """A front end is judged by its mean over the recordings, not by its worst."""

    ranks: bool = True
    """Whether it puts the front ends in order. If not, it is only shown and limited."""
    cost: str | None = None
    """For a cost per channel rather than a measure of fidelity: its name in `cheapest_by`."""
    limits: dict[Literal["ge", "gt", "le"], float] = Field(default_factory=dict)
    """Bounds on the limit that `requirements` may set."""
    decimals: int | None = None
    """How many decimals the report shows; null goes by `digits`."""
    digits: int = 3
    """How many significant digits the report shows, unless `decimals` is set."""

    def __hash__(self) -> int:
        return hash(self.column)

    def by_case(self, rows: pd.DataFrame, name: str) -> pd.Series:
        """A column of its table, as the mean of each case's rows; not yet scaled.

        :meta private:
        """
        import pandas as pd

        for column, wanted in self.where.items():
            rows = rows[rows[column].isin([wanted])]
        values = pd.to_numeric(rows.set_index(CASE_COLUMNS)[name], errors="coerce")
        return values.astype(float).groupby(CASE_COLUMNS).mean()

    @property
    def tables(self) -> tuple[str, ...]:
        """The names in `table`, always as a tuple."""
        return (self.table,) if isinstance(self.table, str) else self.table

    @property
    def requirement(self) -> str:
        """Its key under `requirements`."""
        return f"{'min' if self.higher_is_better else 'max'}_{self.column}"

    @property
    def sign(self) -> int:
        """The factor that makes lower better.

        :meta private:
        """
        return -1 if self.higher_is_better else 1

    @property
    def label(self) -> str:
        """The title with the unit, as on an axis."""
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def noun(self) -> str:
        """The title within a sentence.

        :meta private:
        """
        return self.title if self.title[1:2].isupper() else self.title[0].lower() + self.title[1:]


class Chart(Settings):
    """A picture in the report, which draws one column of a table against another.

    It has a panel for each condition and a colour for each front end. List it in
    `Analysis.charts`.

    Examples
    --------
    >>> from analysis import Chart
    >>> Chart(name="swing", title="Swing", table="swing", x="channel", y="swing_uv").section
    'Further analyses'
    """

    name: str = Field(pattern=NAME_PATTERN)
    """It is saved as figures/<name>.svg."""
    title: str
    """The chart's own heading."""
    caption: str = ""
    """A sentence or two that go with it."""
    section: str = "Further analyses"
    """The heading that it stands under."""

    table: str
    """The name of the table that it is drawn from."""
    x: str
    """The column on the horizontal axis."""
    y: str
    """The column on the vertical axis."""
    where: Where = Field(default_factory=dict)
    """Only the rows that have these values."""
    x_label: str | None = None
    """The label of the horizontal axis; null takes the column's name."""
    y_label: str | None = None
    """The label of the vertical axis; null takes the column's name."""
    style: Literal["lines", "points"] = "lines"
    """Lines join the mean at each x; points show every row."""


class Drawing(Settings):
    """A chart that is too particular for `Chart`. The report has a function of this name."""

    name: str
    section: str
    shows: str
    """For the manual."""
