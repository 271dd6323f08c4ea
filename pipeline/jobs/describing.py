"""`Describe` is the first job of each recording."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.jobs.base import Job, Task
from pipeline.jobs.origins import Recorded
from pipeline.output.json_files import read_json, write_json

_SORTING_FILES = (
    *("spikes.npy", "numpysorting_info.json", "si_folder.json"),
    *("annotations.json", "provenance.json"),
)


@dataclass
class Describe(Job):
    """This job generates a recording if need be, and stores its neurons and its ground truth."""

    origin: Recorded

    @property
    def ground_truth(self) -> Path:
        return self.path / "ground_truth"

    def description(self) -> dict[str, Any]:
        return read_json(self.path / "recording.json")

    def phases(self) -> list[list[Task]]:
        count = len(self.origin.recording.preparations())
        tasks: list[Task] = [("prepare", index) for index in range(count)]
        return [tasks, *super().phases()] if tasks else super().phases()

    def prepare(self, index: int) -> None:
        self.origin.recording.preparations()[index](self.origin.cache_dir)

    def run(self) -> None:
        recording, cache_dir = self.origin.recording, self.origin.cache_dir
        recording.prepare(cache_dir)
        truth = recording.ground_truth(cache_dir)
        described = {"neurons": recording.neurons(cache_dir)}
        with self._writing_folder() as draft:
            write_json(described, draft / "recording.json")
            if truth is not None:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "The extractor is not serializable")
                    truth.save(folder=draft / self.ground_truth.name)

    def _is_ours(self, file: Path) -> bool:
        return file.parent.name == self.ground_truth.name and file.name in _SORTING_FILES
