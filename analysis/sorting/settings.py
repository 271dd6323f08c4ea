"""The analysis `sorting` has its settings and its stages here.

Sorting and scoring are two stages, so that another ground truth costs no new sorting.
"""

from __future__ import annotations

import math
import statistics
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import Field, JsonValue, field_validator, model_validator

from _neurafe.identity import fingerprint
from analysis.base import Folders, Stage
from analysis.metrics import Drawing
from analysis.sorting.job import WHOLE_FLOOR, SortingJob
from analysis.sorting.sorters import checked_parameters
from analysis.spikes.preprocessing import SpikeAnalysis
from analysis.spikes.summary import FALSE_UNITS, SPIKE_CHARTS, SPIKE_METRICS, summarize
from analysis.spikes.trains import Spikes
from analysis.subject import CASE_COLUMNS, Subject, Tables
from recordings.signal import Layout
from recordings.source import Recording

_SPIKES_FILE = "spikes.npz"
_READ_IN_PLACE = ("tridesclous2", "spykingcircus2")
_ENOUGH_SPIKES = 30
"""With fewer spikes of a neuron, however large, some sorters miss it."""
_TRAINING_S = 300
"""The length of signal that mountainsort5 holds in memory to train on."""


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

    def doubts(self, recording: Recording) -> list[str]:
        rates_hz = recording.firing_rates_hz() if self.only.has_recording(recording.name) else ()
        if not rates_hz:
            return []
        median_hz, duration_s = statistics.median(rates_hz), recording.layout().duration_s
        if median_hz * duration_s >= _ENOUGH_SPIKES:
            return []
        return [
            f"{recording.name} is too short for its firing rates. Its median neuron fires "
            f"{median_hz * duration_s:.0f} spikes, and a sorter may miss one with fewer than "
            f"{_ENOUGH_SPIKES}. Give it a duration_s of "
            f"{math.ceil(_ENOUGH_SPIKES / median_hz)} or more."
        ]

    def stages(self) -> list[Stage]:
        return [Scoring(SortingStage(job, self.version)) for job in self.jobs()]

    def measure(self, subject: Subject) -> Tables:
        """Sort and score one case with each sorter and repeat. A run uses `stages` for that."""
        with tempfile.TemporaryDirectory(dir=subject.scratch_dir) as name:
            folders = Path(name), subject.cache_dir or Path(name)
            scored = []
            for job in self.jobs():
                spikes = reference = job.sort(subject, *folders)
                if subject.ground_truth is None and subject.signal is not subject.electrode:
                    undigitized = replace(
                        subject, signal=subject.electrode, response=None, front_end=None
                    )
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


@dataclass(frozen=True, eq=False)
class SortingStage(Stage):
    """This stage sorts with one sorter and repeat, and stores the spikes."""

    job: SortingJob
    version: int

    heading = "Sorting"
    is_long = True
    core_s_per_sample = 250e-9
    reads_ground_truth = False

    @property
    def activity(self) -> str:
        return f"sorting with {self.job.sorter}"

    def scratch_bytes(self, layout: Layout) -> float:
        """Return the size of our float32 copy, and of any copy that the sorter makes of it."""
        copies = 1 if self.job.sorter in _READ_IN_PLACE else 2
        return copies * 4 * layout.num_channels * sum(layout.segment_lengths)

    def child_bytes(self, layout: Layout) -> float:
        """Return the sorter's rough memory, as measured in docs/performance.md."""
        held_s = 0 if self.job.sorter in _READ_IN_PLACE else min(layout.duration_s, _TRAINING_S)
        return 0.5e9 + layout.num_channels * (4e6 + 4 * held_s * layout.sampling_rate_hz)

    def identity(self) -> list[Any]:
        return [fingerprint(self.version, self.job.identity())]

    def run(self, subject: Subject, folders: Folders) -> Tables:
        assert subject.scratch_dir and subject.cache_dir
        spikes = self.job.sort(subject, subject.scratch_dir, subject.cache_dir)
        spikes.save(folders.output / _SPIKES_FILE)
        return {}


@dataclass(frozen=True, eq=False)
class Scoring(Stage):
    """This stage scores the spikes against the ground truth, or else against `reference`'s."""

    sorting: SortingStage

    heading = "Sorting"

    @property
    def earlier(self) -> Stage:
        return self.sorting

    def identity(self) -> list[Any]:
        return []

    def run(self, subject: Subject, folders: Folders) -> Tables:
        assert folders.earlier
        job, spikes = self.sorting.job, Spikes.load(folders.earlier / _SPIKES_FILE)
        if subject.ground_truth is not None:
            return job.score(subject, spikes, [])
        if folders.earlier_of_reference is None:
            raise RuntimeError("There is no ground truth, and the sorting of `reference` failed.")
        reference = Spikes.load(folders.earlier_of_reference / _SPIKES_FILE)
        return job.score(subject, spikes, [reference] * (job.repeat + 1))
