"""Sorting measures what a real spike sorter recovers from a front end's output."""

from analysis.sorting.job import SortingJob
from analysis.sorting.settings import Sorting
from analysis.spikes.trains import Spikes

__all__ = ["Sorting", "SortingJob", "Spikes"]
