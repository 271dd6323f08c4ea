"""The analysis `sorting` has its settings here."""

from __future__ import annotations

import math
import statistics
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import Field, JsonValue, field_validator, model_validator

from _neurafe.settings import SettingError
from analysis.base import Stage
from analysis.metrics import Drawing
from analysis.sorting.job import WHOLE_FLOOR, SortingJob
from analysis.sorting.named import NamedSorter
from analysis.sorting.sorters import checked_parameters
from analysis.sorting.stages import (
    Agreement,
    OutsideStage,
    Scoring,
    SortingStage,
    SpikesStage,
    agreement_table,
)
from analysis.spikes.preprocessing import SpikeAnalysis
from analysis.spikes.summary import FALSE_UNITS, SPIKE_CHARTS, SPIKE_METRICS, summarize
from analysis.spikes.trains import Spikes
from analysis.subject import CASE_COLUMNS, REFERENCE, NotApplicableError, Subject, Tables
from recordings.source import Recording

MOST_SORTERS = 30
"""Every pair of sorters is compared in every case, so the work grows with their square."""
_ENOUGH_SPIKES = 30
"""With fewer spikes of a neuron, however large, some sorters miss it."""
_SORTER_CHARTS = {
    "ordered_accuracies": "Each sorter's neurons, from the most accurate down",
    "accuracy_by_neuron": "Each sorter's accuracy against a neuron's SNR, rate and depth",
    "unit_counts": "Each sorter's well detected, false, split and merged units, and its run time",
    "sorter_agreement": "The share of units on which each two sorters agree",
}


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
        *(Drawing(name=k, section="Sorters", shows=shows) for k, shows in _SORTER_CHARTS.items()),
    )
    takes_sorting_keys = True

    sorters: tuple[str | NamedSorter, ...] = Field(("tridesclous2",), min_length=1)
    """The sorters to run: each a name in SpikeInterface, or a section with a `name` and settings of
    its own. tridesclous2 and spykingcircus2 are always installed."""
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
    def _each_once(cls, given: tuple[str | NamedSorter, ...]) -> tuple[str | NamedSorter, ...]:
        sorters = [each.lower() if isinstance(each, str) else each for each in given]
        if len(sorters) > MOST_SORTERS:
            raise ValueError(f"There are {len(sorters)} sorters, and the limit is {MOST_SORTERS}.")
        for name in sorters:
            if isinstance(name, str):
                checked_parameters(name, {})
        return tuple(each for k, each in enumerate(sorters) if each not in sorters[:k])

    @field_validator("parameters")
    @classmethod
    def _known(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        by_name = {name.lower(): values for name, values in parameters.items()}
        if len(by_name) < len(parameters):
            raise ValueError("A sorter is named twice, in different letter cases. Join the two.")
        return {name: checked_parameters(name, values) for name, values in by_name.items()}

    @model_validator(mode="after")
    def _sorters_can_run(self) -> Self:
        named = self._named()
        for first, second in combinations(named, 2):
            if first.name.lower() == second.name.lower():
                raise SettingError("sorters", f"Two are called {first.name}. Give each a `name`.")
            if first.model_dump(exclude={"name"}) == second.model_dump(exclude={"name"}):
                twins = f"{first.name} and {second.name}"
                raise SettingError("sorters", f"{twins} are the same. Remove one.")
        for name in self.parameters:
            if name not in (each.sorter for each in named):
                raise ValueError(f"`parameters` names {name}: add it to `sorters`, or remove it.")
        # The manifest then says all that a named sorter ran with.
        pairs = zip(self.sorters, named, strict=True)
        whole = tuple(given if isinstance(given, str) else each for given, each in pairs)
        vars(self).update(sorters=whole)  # the class is frozen
        return self

    def _named(self) -> list[NamedSorter]:
        """Return every sorter as a named one, with the section's settings filled in."""
        given = (NamedSorter(name=each) if isinstance(each, str) else each for each in self.sorters)
        return [each.within(self.parameters, self.preprocessing) for each in given]

    def jobs(self) -> list[SortingJob]:
        """List what is run on each selected case.

        Returns
        -------
        list of SortingJob
            One job for each sorter and repeat. Sortings that were made elsewhere have none.
        """
        return [each.job for each in self._spike_stages() if isinstance(each, SortingStage)]

    def _spike_stages(self) -> list[SpikesStage]:
        stages: list[SpikesStage] = []
        for named in self._named():
            assert named.preprocessing is not None
            how = named.parameters, named.preprocessing, self.timeout_s, self.noise_floor
            job = SortingJob(named.sorter or "", 0, *how, name=named.name)
            if named.path:
                stages.append(OutsideStage(job, self.version, named))
            else:
                jobs = (replace(job, repeat=repeat) for repeat in range(self.repeats))
                stages += [SortingStage(each, self.version) for each in jobs]
        return stages

    def check_names(
        self, recordings: Iterable[str], conditions: Iterable[str], frontends: Iterable[str]
    ) -> None:
        every = [list(recordings), list(conditions), list(frontends)]
        super().check_names(*every)
        every[2].append(REFERENCE)
        for kind, names in zip(CASE_COLUMNS, every, strict=True):
            chosen = {name for name in names if self.only.has(kind, name)}
            for named in (each for each in self.sorters if isinstance(each, NamedSorter)):
                if named.path and len(chosen) > 1 and kind not in named.placeholders:
                    raise SettingError(
                        "sorters",
                        f"{named.name}: {', '.join(sorted(chosen)[:2])} and any others cannot "
                        f"share one sorting. Put {{{kind}}} into its `path`.",
                    )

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
        # In the order of the names, so that the order of `sorters` changes no table.
        spikes = sorted(self._spike_stages(), key=lambda each: each.job.label)
        pairs = combinations([each for each in spikes if each.job.repeat == 0], 2)
        return [*map(Scoring, spikes), *(Agreement(*pair) for pair in pairs)]

    def measure(self, subject: Subject) -> Tables:
        """Sort and score one case with each sorter and repeat. A run uses `stages` for that."""
        if not (jobs := self.jobs()):
            raise NotApplicableError("Only a run knows the case that a `path` stands for.")
        scored: list[Tables] = []
        firsts: dict[str, Spikes] = {}
        with tempfile.TemporaryDirectory(dir=subject.scratch_dir) as name:
            folders = Path(name), subject.cache_dir or Path(name)
            for job in jobs:
                spikes = reference = job.sort(subject, *folders)
                if subject.ground_truth is None and subject.signal is not subject.electrode:
                    undigitized = replace(
                        subject, signal=subject.electrode, response=None, front_end=None
                    )
                    reference = job.sort(undigitized, *folders)
                scored.append(job.score(subject, spikes, [reference] * (job.repeat + 1)))
                firsts.setdefault(job.label, spikes)
        pairs: Iterable[tuple[tuple[str, Spikes], ...]] = combinations(sorted(firsts.items()), 2)
        layout = subject.neural.layout
        scored += [{"sorter_agreement": agreement_table(dict(pair), layout)} for pair in pairs]
        return {
            name: pd.concat([each[name] for each in scored if name in each], ignore_index=True)
            for name in dict.fromkeys(name for each in scored for name in each)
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
