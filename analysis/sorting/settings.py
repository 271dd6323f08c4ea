"""The analysis `sorting` has its settings here."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, JsonValue, field_validator, model_validator

from analysis.base import Stage
from analysis.metrics import Drawing
from analysis.sorting.job import WHOLE_FLOOR, SortingJob
from analysis.sorting.sorters import checked_parameters
from analysis.sorting.stages import Scoring, SortingStage
from analysis.spikes.preprocessing import SpikeAnalysis
from analysis.spikes.summary import FALSE_UNITS, SPIKE_CHARTS, SPIKE_METRICS, summarize
from analysis.subject import CASE_COLUMNS, Subject, Tables

if TYPE_CHECKING:
    import pandas as pd


class Sorting(SpikeAnalysis):
    """Sort each case with real spike sorters, and score the units that they find.

    A sorter groups the spikes of a recording into units, each of which should be one neuron.
    `Analysis.measure` runs every sorter and repeat in a child process, and gives the tables
    `sorting`, `sorting_counts` and `sorting_recovery`; docs/sorting.md explains them. Without a
    ground truth, a sorting of the undigitized signal stands in for it.

    Examples
    --------
    >>> from analysis import Sorting
    >>> sorting = Sorting(sorters=["tridesclous2"], repeats=2)
    >>> [(job.sorter, job.repeat) for job in sorting.jobs()]
    [('tridesclous2', 0), ('tridesclous2', 1)]
    """

    version = 1
    metrics = (*SPIKE_METRICS, FALSE_UNITS)
    charts = (
        Drawing(
            name="neurons_found",
            section="Neurons",
            shows="In evenly filled tissue: neurons found beside the estimate, and false units",
        ),
        Drawing(
            name="sorting_accuracy",
            section="Neurons",
            shows="Each case's accuracy for each sorter, with intervals",
        ),
        *SPIKE_CHARTS,
    )

    sorters: tuple[str, ...] = Field(("tridesclous2",), min_length=1)
    """The sorters to run, by their names in SpikeInterface. tridesclous2 and spykingcircus2 are
    always installed."""
    parameters: dict[str, dict[str, JsonValue]] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Parameters to pass to each sorter, as in `{tridesclous2: {detect_threshold: 4}}`."""
    repeats: int = Field(1, ge=1, le=100)
    """How often each case is sorted, each time with another seed. Three or more show how much a
    sorter's results scatter."""
    timeout_s: float | None = Field(None, gt=0)
    """A sorting that takes longer than this fails. Leave it out to set no limit."""
    noise_floor: float = Field(WHOLE_FLOOR, ge=0, le=10)
    """How much noise fills the gaps when a chip sends only parts of the signal, since a sorter sets
    its threshold by the noise. 1 restores the noise of a complete recording, and 0 adds none."""

    @field_validator("sorters")
    @classmethod
    def _installed(cls, sorters: tuple[str, ...]) -> tuple[str, ...]:
        names = tuple(dict.fromkeys(name.lower() for name in sorters))
        for name in names:
            checked_parameters(name, {})
        return names

    @field_validator("parameters")
    @classmethod
    def _known(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        by_name = {name.lower(): values for name, values in parameters.items()}
        if len(by_name) < len(parameters):
            raise ValueError("A sorter is named twice, in different letter cases. Join the two.")
        return {name: checked_parameters(name, values) for name, values in by_name.items()}

    @model_validator(mode="after")
    def _parameters_are_used(self) -> Self:
        for name in self.parameters:
            if name not in self.sorters:
                raise ValueError(f"`parameters` names {name}: add it to `sorters`, or remove it.")
        return self

    def jobs(self) -> list[SortingJob]:
        """List what is run on each selected case.

        Returns
        -------
        list of SortingJob
            One job for each sorter and repeat.
        """
        shared = self.preprocessing, self.timeout_s, self.noise_floor
        return [
            SortingJob(sorter, repeat, self.parameters.get(sorter, {}), *shared)
            for sorter in self.sorters
            for repeat in range(self.repeats)
        ]

    def stages(self) -> list[Stage]:
        return [Scoring(SortingStage(job, self.version)) for job in self.jobs()]

    def measure(self, subject: Subject) -> Tables:
        """Sort and score one case with each sorter and repeat. A run uses `stages` for that."""
        import pandas as pd

        with tempfile.TemporaryDirectory(dir=subject.scratch_dir) as name:
            folders = Path(name), subject.cache_dir or Path(name)
            scored = []
            for job in self.jobs():
                spikes = reference = job.sort(subject, *folders)
                if subject.ground_truth is None and subject.signal is not subject.electrode:
                    undigitized = replace(subject, signal=subject.electrode, response=None)
                    reference = job.sort(undigitized, *folders)
                scored.append(job.score(subject, spikes, [reference] * (job.repeat + 1)))
        return {
            name: pd.concat([tables[name] for tables in scored], ignore_index=True)
            for name in scored[0]
        }

    def compare(self, tables: Tables, cases: pd.DataFrame) -> Tables:
        """Return each case's mean accuracy, loss against `reference`, neurons and false units."""
        if "sorting" not in tables or tables["sorting"].empty:
            return {}
        summary = summarize(tables["sorting"], cases)
        if "sorting_counts" in tables:
            keys = [*CASE_COLUMNS, "sorter"]
            summary = summary.join(
                tables["sorting_counts"].groupby(keys)["false_units"].mean(), keys
            )
        return {"sorting_summary": summary}
