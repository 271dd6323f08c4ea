"""The `detection:` section of an experiment."""

from __future__ import annotations

from typing import ClassVar

from analysis.sorting.preprocessing import Preprocessing
from analysis.subject import NotApplicableError, Subject, Tables
from recordings.source import Settings


class Detection(Settings):
    """Find and label the spikes with the true templates: quick, and free of a sorter's scatter."""

    version: ClassVar[int] = 1

    preprocessing: Preprocessing = Preprocessing()
    """What is done to every front end's output before the templates are matched."""

    def measure(self, subject: Subject) -> Tables:
        raise NotApplicableError("Detection with the true templates is not built yet.")
