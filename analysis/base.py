"""What every analysis is: settings that measure one case, and declare what the report shows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from _neurafe.settings import SettingError, Settings
from analysis.metrics import Chart, Drawing, Metric
from analysis.subject import REFERENCE, Subject, Tables
from recordings.signal import Layout

if TYPE_CHECKING:
    import pandas as pd

MOST_PAIRED_CHANNELS = 8192
"""For analyses that hold every pair: one such matrix then takes 0.5 GB."""


class Selection(Settings):
    """The cases to measure. `*` in a name stands for any text; a key left out selects all."""

    recordings: tuple[str, ...] = Field(("*",), min_length=1)
    """Names of recordings, such as `cortex_25um`."""
    conditions: tuple[str, ...] = Field(("*",), min_length=1)
    """Names of conditions."""
    frontends: tuple[str, ...] = Field(("*",), min_length=1)
    """Names of front ends; `reference` is always measured beside them."""


class Analysis(Settings, ABC):
    """The settings of one entry under `analyses:`, which measures each case and gives tables.

    A subclass declares its keys as pydantic fields, and defines `measure`. What it lists in
    `metrics` and `charts` appears in the ranking and the report. See docs/extending.md.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from analysis import Analysis, Subject
    >>> from recordings import ArraySignal
    >>> class Peak(Analysis):
    ...     samples: int = 1000
    ...
    ...     def measure(self, subject):
    ...         peak_uv = abs(subject.signal.read_uv(0, 0, self.samples)).max()
    ...         return {"peak": pd.DataFrame({"peak_uv": [peak_uv]})}
    >>> ramp = ArraySignal(np.arange(3000), 30_000)
    >>> print(Peak(samples=500).measure(Subject(ramp, ramp, ramp))["peak"])
       peak_uv
    0    499.0
    """

    version: ClassVar[int] = 1
    """Raise it when the same settings give other tables, so that stored results are redone."""
    metrics: ClassVar[tuple[Metric, ...]] = ()
    """A tuple with a `Metric` for each figure in its tables that front ends are ranked by."""
    charts: ClassVar[tuple[Chart | Drawing, ...]] = ()
    """A tuple with a `Chart` for each picture that the report draws from its tables."""
    core_s_per_sample: ClassVar[float] = 40e-9
    """Roughly the processor seconds that one sample of one channel takes, for the dry run and
    the progress bars."""
    most_channels: ClassVar[int | None] = None
    """A recording with more channels is refused before the run. Set it if the memory grows with
    the channels' square; None sets no limit."""

    only: Selection = Selection()
    """Measure only these cases."""

    @abstractmethod
    def measure(self, subject: Subject) -> Tables:
        """Measure one case. Every analysis defines this.

        Read long signals piece by piece, so that the memory stays flat.

        Parameters
        ----------
        subject : Subject
            The case's signals.

        Returns
        -------
        dict of str to pandas.DataFrame
            Tables by name, in lower-case letters, digits and ``_``. A run puts the columns
            `recording`, `condition` and `frontend` in front, and joins all cases into
            ``tables/<name>.csv``.

        Raises
        ------
        NotApplicableError
            To skip the case, with the reason.
        """

    def compare(self, tables: Tables, cases: pd.DataFrame) -> Tables:
        """Set the cases against each other, once all are measured. By default it adds nothing.

        Parameters
        ----------
        tables : dict of str to pandas.DataFrame
            This analysis's tables, each joined over all cases.
        cases : pandas.DataFrame
            The table cases.csv, with a column `clean` for the conditions that add nothing.

        Returns
        -------
        dict of str to pandas.DataFrame
            Further tables. One with the name of an earlier table takes its place.
        """
        return {}

    def selects(self, recording: str, condition: str, frontend: str) -> bool:
        """Tell whether `only` selects a case.

        Parameters
        ----------
        recording, condition, frontend : str
            The names that make up the case.

        Returns
        -------
        bool
            Whether a run measures it.
        """
        return (
            _matches(recording, self.only.recordings)
            and _matches(condition, self.only.conditions)
            and (frontend == REFERENCE or _matches(frontend, self.only.frontends))
        )

    def check_names(
        self, recordings: Iterable[str], conditions: Iterable[str], frontends: Iterable[str]
    ) -> None:
        """Raise `SettingError` if a name under `only` fits nothing in the experiment.

        :meta private:
        """
        for key, names in (
            ("recordings", list(recordings)),
            ("conditions", list(conditions)),
            ("frontends", [*frontends, REFERENCE]),
        ):
            for pattern in getattr(self.only, key):
                if not any(_matches(name, [pattern]) for name in names):
                    message = f"{pattern!r} matches none of: {', '.join(names)}."
                    raise SettingError(f"only.{key}", message)

    def check_widths(self, num_channels: Mapping[str, int]) -> None:
        """Raise `ValueError` if one of these recordings is selected, and too wide.

        :meta private:
        """
        for name, count in num_channels.items():
            if count > (self.most_channels or count) and _matches(name, self.only.recordings):
                raise ValueError(
                    f"{name} has {count:,} channels, and the limit is {self.most_channels:,}, "
                    "since the memory grows with their square. Check `num_channels`, choose some "
                    "with `channels`, or leave this analysis out."
                )

    def stages(self) -> list[Stage]:
        """The stages that give a case's tables. By default one, which calls `measure`.

        :meta private:
        """
        return [Measuring(self)]


@dataclass(frozen=True)
class Folders:
    """Where a stage keeps files, and finds those of the stage before it."""

    own: Path
    earlier: Path | None = None
    earlier_of_reference: Path | None = None
    """The same for the undigitized signal; None if that failed."""


class Stage(ABC):
    """One task on each case. Its result is kept, and redone only when its inputs change."""

    heading: ClassVar[str] = "Analyses"
    """The progress bar that it counts towards."""
    is_long: ClassVar[bool] = False
    """Long ones are started first, so that they leave no worker alone at the end."""
    reads_ground_truth: ClassVar[bool] = True

    @property
    def activity(self) -> str | None:
        """What the log and errors call it, if not by the analysis's name."""
        return None

    @property
    def core_s_per_sample(self) -> float:
        return 0.0

    def scratch_bytes(self, layout: Layout) -> float:
        """Roughly what it keeps on the disk while it runs."""
        return 0.0

    def child_bytes(self, layout: Layout) -> float:
        """Roughly the memory of any process that it starts, which dask does not see."""
        return 0.0

    @property
    def earlier(self) -> Stage | None:
        """The stage whose files it reads."""
        return None

    @abstractmethod
    def identity(self) -> list[Any]:
        """All that decides its result besides the case and `earlier`, as settings or JSON."""

    @abstractmethod
    def run(self, subject: Subject, folders: Folders) -> Tables: ...


@dataclass(frozen=True)
class Measuring(Stage):
    """The one stage of most analyses."""

    analysis: Analysis

    @property
    def core_s_per_sample(self) -> float:
        return self.analysis.core_s_per_sample

    def identity(self) -> list[Any]:
        # Widening the selection keeps what is there.
        return [self.analysis.model_copy(update={"only": Selection()})]

    def run(self, subject: Subject, folders: Folders) -> Tables:
        return self.analysis.measure(subject)


def _matches(name: str, patterns: Iterable[str]) -> bool:
    # Brackets are plain text, as the names of swept cases may hold them.
    return any(fnmatchcase(name, pattern.replace("[", "[[]")) for pattern in patterns)
