"""Runs `sorting` with the true spikes in place of a sorter's, to time its scoring alone."""

from __future__ import annotations

from pathlib import Path

from analysis import Sorting, Subject
from analysis.sorting.job import SortingJob
from analysis.spikes.scoring import true_spikes
from analysis.spikes.trains import Spikes


class _GroundTruthJob(SortingJob):
    def sort(self, subject: Subject, scratch_dir: Path, cache_dir: Path) -> Spikes:
        return true_spikes(subject)


class Scoring(Sorting):
    """This analysis scores the ground truth against itself."""

    def jobs(self) -> list[SortingJob]:
        return [_GroundTruthJob(**vars(job)) for job in super().jobs()]
