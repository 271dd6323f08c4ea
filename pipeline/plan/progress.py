"""Works out how far a run has come, and keeps that on disk for `neurafe status`."""

from __future__ import annotations

import os
import socket
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Self

from _neurafe.checksums import write_sealed
from pipeline.plan.graph import Plan, Status
from pipeline.plan.tables import write_cases

_SAVE_S = 1.0


@dataclass
class StageProgress:
    """The progress of the jobs under one heading, which share a progress bar."""

    stage: str
    fraction: float
    done: int
    failed: int
    jobs: int

    @property
    def counts(self) -> str:
        return f"{self.done}/{self.jobs}" + (f", {self.failed} failed" if self.failed else "")


def stage_progress(plan: Plan) -> list[StageProgress]:
    """Return the progress under each heading, in which a job counts by its estimated time."""
    by_heading = defaultdict(list)
    for node in plan.nodes:
        by_heading[node.heading].append(node)
    stages = []
    for heading, nodes in by_heading.items():
        spent_s = sum(node.estimate.core_s * node.fraction for node in nodes)
        statuses = [node.status for node in nodes]
        counts = statuses.count(Status.DONE), statuses.count(Status.FAILED), len(nodes)
        fraction = spent_s / sum(node.estimate.core_s for node in nodes)
        stages.append(StageProgress(heading, fraction, *counts))
    return stages


def save_progress(plan: Plan, num_workers: int = 0, dashboard: str | None = None) -> None:
    """Write the file that `status` and a second run read. A failure is not worth stopping for."""
    progress = {
        "process": f"process {os.getpid()} on {socket.gethostname()}",
        "updated_s": time.time(),
        "workers": num_workers,
        "dashboard": dashboard,
        "stages": [asdict(stage) for stage in stage_progress(plan)],
    }
    with suppress(OSError):
        write_sealed(progress, plan.folder.progress)


class ProgressFiles:
    """Keeps the progress file and cases.csv up with the plan, and saves both once more on exit."""

    def __init__(self, plan: Plan, num_workers: Callable[[], int], dashboard: str | None) -> None:
        self._plan, self._num_workers, self._dashboard = plan, num_workers, dashboard
        self._due_s = 0.0
        self._statuses: list[Status] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._save()

    def update(self) -> None:
        """Save, unless that was done within the last second."""
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _SAVE_S
            self._save()

    def _save(self) -> None:
        save_progress(self._plan, self._num_workers(), self._dashboard)
        statuses = [case.status for case in self._plan.cases]
        if statuses != self._statuses:
            write_cases(self._plan)
            self._statuses = statuses
