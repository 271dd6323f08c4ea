"""Lets an analysis declare the metrics that rank front ends, and the charts of its tables.

Both are plain data. A run keeps them in its manifest, so the report needs none of the user's code.
"""

from __future__ import annotations

from typing import Literal

import pandas as pd
from pydantic import Field

from _neurafe.settings import Settings
from analysis.subject import CASE_COLUMNS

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
    """The metric's name in ranking.csv, which ends in its unit."""
    title: str = Field(min_length=1)
    """The metric's name in the report."""
    unit: str = ""
    """The unit that the report shows."""
    definition: str
    """One or two sentences that say how the metric is measured."""
    higher_is_better: bool = False
    """If true, a requirement on the metric is a lower limit rather than an upper one."""

    table: str | tuple[str, ...]
    """The table that holds the values. Of several, the one with the most front ends is read."""
    value: str | None = None
    """The table's column, if that is not `column`. A case's rows are averaged."""
    where: Where = Field(default_factory=dict)
    """Only the rows that have these values in these columns are used."""
    scale: float = 1.0
    """The factor by which the table's values are multiplied."""
    interval: tuple[str, str] | None = None
    """The table's columns for the two ends of a value's 95% interval."""
    weight: str | None = None
    """The table's column that weights each tissue in a mean. Left out, they count equally."""
    resolution: float = Field(0.0, ge=0)
    """A difference smaller than this tells no two front ends apart, however steady it is."""
    mean_over_recordings: bool = False
    """If true, a front end is judged by its mean over the recordings, not by its worst one."""

    ranks: bool = True
    """If false, the metric is shown and can be limited, but does not order the front ends."""
    cost: str | None = None
    """Set this for a cost per channel. It is the name that `cheapest_by` then takes."""
    limits: dict[Literal["ge", "gt", "le"], float] = Field(default_factory=dict)
    """The bounds on any limit that `requirements` sets for the metric."""
    decimals: int | None = None
    """The number of decimals that the report shows. Left out, `digits` decides."""
    digits: int = 3
    """The number of significant digits that the report shows, unless `decimals` is set."""

    evidence: Literal["sorter", "estimate"] | None = None
    """A metric of neurons is counted by a `sorter`, or is an `estimate` of the percentage that a
    sorter would find. A sorter that ran on the same case can overrule an estimate."""
    recorded: str | None = None
    """An error in a band names here the column with the share of that band that the front end
    records. With less than half, a design neither passes nor leads on this metric."""
    gives_way_to: str | None = None
    """The column of a more telling metric. Where that was measured, the report leaves this out."""
    sentence: str = "{design}'s {metric} is {value}"
    """The words in which the report states a design's value."""
    superlative: str = "is the most faithful front end"
    """The words that follow the name of the design that leads on this metric."""

    def __hash__(self) -> int:
        return hash(self.column)

    def by_case(self, rows: pd.DataFrame, name: str) -> pd.Series:
        """Return one column of the metric's table as the mean of each case's rows, unscaled.

        :meta private:
        """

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
        """The key that limits the metric under `requirements`."""
        return f"{'min' if self.higher_is_better else 'max'}_{self.column}"

    @property
    def sign(self) -> int:
        """The factor that makes lower better.

        :meta private:
        """
        return -1 if self.higher_is_better else 1

    @property
    def is_share_kept(self) -> bool:
        """True if the metric is a percentage of which 100 is what the undigitized signal gives.

        :meta private:
        """
        return bool(self.evidence) and self.higher_is_better and self.unit == "%"

    @property
    def label(self) -> str:
        """The title with the unit, as on an axis."""
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def noun(self) -> str:
        """The title as it is written within a sentence.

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
    """The chart is saved as figures/<name>.svg."""
    title: str
    """The chart's own heading."""
    caption: str = ""
    """A sentence or two that explain the chart."""
    section: str = "Further analyses"
    """The heading of the report's section that shows the chart."""

    table: str
    """The name of the table that the chart is drawn from."""
    x: str
    """The column on the horizontal axis."""
    y: str
    """The column on the vertical axis."""
    where: Where = Field(default_factory=dict)
    """Only the rows that have these values in these columns are used."""
    x_label: str | None = None
    """The label of the horizontal axis. Left out, it is the column's name."""
    y_label: str | None = None
    """The label of the vertical axis. Left out, it is the column's name."""
    style: Literal["lines", "points"] = "lines"
    """Lines join the mean at each x; points show every row."""


class Drawing(Settings):
    """A chart that is too particular for `Chart`. The report has a function of this name."""

    name: str
    section: str
    shows: str
    """What the chart shows, in the words of the manual's list of charts."""
