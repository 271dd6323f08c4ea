"""Sorting and scoring are two stages, so that another ground truth costs no new sorting."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from _neurafe.identity import fingerprint
from analysis.base import Folders, Stage
from analysis.sorting.job import SortingJob
from analysis.spikes.trains import Spikes
from analysis.subject import Subject, Tables
from recordings.signal import Layout

_SPIKES_FILE = "spikes.npz"
_READ_IN_PLACE = ("tridesclous2", "spykingcircus2")
_TRAINING_S = 300
"""The length of signal that mountainsort5 holds in memory to train on."""


@dataclass(frozen=True, eq=False)
class SortingStage(Stage):
    """This stage sorts with one sorter and repeat, and stores the spikes."""

    job: SortingJob
    version: int

    heading = "Sorting"
    is_long = True
    reads_ground_truth = False

    @property
    def activity(self) -> str:
        return f"sorting with {self.job.sorter}"

    @property
    def core_s_per_sample(self) -> float:
        return 250e-9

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
