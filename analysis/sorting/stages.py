"""The stages of `sorting` get a case's spikes, score them, and compare two sorters' spikes.

They are separate, so that another ground truth, name or rival costs no new sorting.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from _neurafe.identity import deciding_values, fingerprint
from analysis.base import Folders, Stage
from analysis.sorting.job import SortingJob
from analysis.sorting.named import NamedSorter
from analysis.sorting.outside import files_identity, read_outside
from analysis.spikes.scoring import count_matched_units
from analysis.spikes.trains import FEWEST_SPIKES, Spikes
from analysis.subject import Subject, Tables
from recordings.signal import Layout

SPIKES_FILE = "spikes.npz"
TIME_FILE = "run_s.txt"
_READ_IN_PLACE = ("tridesclous2", "spykingcircus2")
_TRAINING_S = 300
"""The length of signal that mountainsort5 holds in memory to train on."""


@dataclass(frozen=True, eq=False)
class SpikesStage(Stage):
    """A stage of this kind stores one sorter's spikes for a case, in `SPIKES_FILE`."""

    job: SortingJob
    version: int

    heading = "Sorting"
    reads_ground_truth = False


class SortingStage(SpikesStage):
    """This stage sorts with one sorter and repeat."""

    is_long = True
    core_s_per_sample = 250e-9

    @property
    def activity(self) -> str:
        return f"sorting with {self.job.label}"

    def scratch_bytes(self, layout: Layout) -> float:
        """Return the size of our float32 copy, and of any copy that the sorter makes of it."""
        copies = 1 if self.job.sorter in _READ_IN_PLACE else 2
        return copies * 4 * layout.num_channels * sum(layout.segment_lengths)

    def child_bytes(self, layout: Layout) -> float:
        """Return the sorter's rough memory, as measured in docs/performance.md."""
        held_s = 0 if self.job.sorter in _READ_IN_PLACE else min(layout.duration_s, _TRAINING_S)
        return 0.6e9 + layout.num_channels * (4e6 + 4 * held_s * layout.sampling_rate_hz)

    def identity(self) -> list[Any]:
        return [fingerprint(self.version, self.job.identity())]

    def run(self, subject: Subject, folders: Folders) -> Tables:
        assert subject.scratch_dir and subject.cache_dir
        started_s = time.monotonic()
        spikes = self.job.sort(subject, subject.scratch_dir, subject.cache_dir)
        # A second sorting, which stands in for the truth, takes as long as the first.
        run_s = (time.monotonic() - started_s) / (1 if spikes.stand_in is None else 2)
        (folders.output / TIME_FILE).write_text(f"{run_s:.3g}", "utf-8")
        spikes.save(folders.output / SPIKES_FILE)
        return {}


@dataclass(frozen=True, eq=False)
class OutsideStage(SpikesStage):
    """This stage reads a sorting that was made elsewhere."""

    named: NamedSorter
    path: Path | None = None
    """Where one case's sorting lies, once the stage is that case's."""

    @property
    def activity(self) -> str:
        return f"reading {self.job.label}"

    def for_case(self, names: Sequence[str]) -> Self:
        return replace(self, path=self.named.path_of(names))

    def identity(self) -> list[Any]:
        files = files_identity(self.path) if self.path else None
        return [self.version, self.job.label, deciding_values(self.job.preprocessing), files]

    def run(self, subject: Subject, folders: Folders) -> Tables:
        assert self.path
        spikes = read_outside(self.path, subject, self.job.preprocessing)
        if subject.ground_truth is None and subject.signal is subject.electrode:
            spikes = replace(spikes, stand_in=spikes.without_small_units(FEWEST_SPIKES))
        spikes.save(folders.output / SPIKES_FILE)
        return {}


@dataclass(frozen=True, eq=False)
class Scoring(Stage):
    """This stage scores the spikes against the ground truth, or else against `reference`'s."""

    sorting: SpikesStage

    heading = "Sorting"

    @property
    def earlier(self) -> Stage:
        return self.sorting

    def identity(self) -> list[Any]:
        job = self.sorting.job
        return [] if job.label == job.sorter else [job.label]

    def run(self, subject: Subject, folders: Folders) -> Tables:
        assert folders.earlier
        job, spikes = self.sorting.job, Spikes.load(folders.earlier / SPIKES_FILE)
        if subject.ground_truth is not None:
            return job.score(subject, spikes, [])
        if folders.compared is None:
            raise RuntimeError("There is no ground truth, and the sorting of `reference` failed.")
        reference = Spikes.load(folders.compared / SPIKES_FILE)
        return job.score(subject, spikes, [reference] * (job.repeat + 1))


@dataclass(frozen=True, eq=False)
class Agreement(Stage):
    """This stage counts the units on which two sorters agree."""

    first: SpikesStage
    second: SpikesStage

    heading = "Sorting"
    reads_ground_truth = False

    @property
    def earlier(self) -> Stage:
        return self.first

    @property
    def compared(self) -> Stage:
        return self.second

    def identity(self) -> list[Any]:
        return ["agreement", self.first.job.label, self.second.job.label]

    def run(self, subject: Subject, folders: Folders) -> Tables:
        assert folders.earlier and folders.compared
        if not (folders.compared / SPIKES_FILE).exists():
            return {}  # It was skipped, and its scoring gives the reason.
        spikes = (Spikes.load(each / SPIKES_FILE) for each in (folders.earlier, folders.compared))
        named = zip((self.first.job.label, self.second.job.label), spikes, strict=True)
        return {"sorter_agreement": agreement_table(dict(named), subject.neural.layout)}


def agreement_table(pair: dict[str, Spikes], layout: Layout) -> pd.DataFrame:
    """Return the row of sorter_agreement.csv for two sortings, given by their sorters' names."""
    (name_a, a), (name_b, b) = pair.items()
    row = {"sorter_a": name_a, "sorter_b": name_b, "units_a": len(a.unit_ids)}
    row |= {"units_b": len(b.unit_ids), "matched_units": count_matched_units(a, b, layout)}
    return pd.DataFrame([row])
