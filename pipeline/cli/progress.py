"""Shows how far a run has come: as bars on a terminal, as lines elsewhere, and to `status`."""

from __future__ import annotations

import os
import socket
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from _neurafe.checksums import write_sealed
from pipeline.plan.graph import Plan, Status
from pipeline.plan.tables import write_cases
from pipeline.workers.pool import Pool

_DRAW_S = 0.2
_SAVE_S = 1.0
_LINE_S = 15.0


@dataclass
class StageProgress:
    stage: str
    fraction: float
    done: int
    failed: int
    jobs: int

    @property
    def counts(self) -> str:
        return f"{self.done}/{self.jobs}" + (f", {self.failed} failed" if self.failed else "")


def stage_progress(plan: Plan) -> list[StageProgress]:
    """Each job counts by its estimated time."""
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


def make_bars(console: Console, *, timed: bool) -> Progress:
    columns = [TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()]
    columns += [TimeElapsedColumn()] * timed
    return Progress(
        *columns,
        TextColumn("{task.fields[counts]}"),
        console=console,
        auto_refresh=False,
        disable=not console.is_terminal,
    )


def save_progress(plan: Plan, num_workers: int = 0, dashboard: str | None = None) -> None:
    """Write what `status` and a second run read. It is not worth stopping for."""
    progress = {
        "process": f"process {os.getpid()} on {socket.gethostname()}",
        "updated_s": time.time(),
        "workers": num_workers,
        "dashboard": dashboard,
        "stages": [asdict(stage) for stage in stage_progress(plan)],
    }
    with suppress(OSError):
        write_sealed(progress, plan.folder.progress)


class Monitor:
    """Keeps the display, the progress file and cases.csv up with the plan."""

    def __init__(self, plan: Plan, pool: Pool, console: Console) -> None:
        self._plan, self._pool, self._console = plan, pool, console
        self._bars = make_bars(console, timed=True)
        self._tasks = {
            stage.stage: self._bars.add_task(stage.stage, start=False, total=1, counts="")
            for stage in stage_progress(plan)
        }
        self._started_s = time.monotonic()
        self._due_s = {"draw": 0.0, "save": 0.0, "line": self._started_s + _LINE_S}
        self._statuses: list[Status] = []

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._draw()
            self._bars.stop()
        with suppress(OSError):
            self._save()

    def tick(self) -> None:
        if self._console.is_terminal and self._is_due("draw", _DRAW_S):
            self._draw()
        if self._is_due("save", _SAVE_S):
            self._save()
        # Ever more rarely, so that the output of a run of days stays short.
        if self._is_due("line", max(_LINE_S, (time.monotonic() - self._started_s) / 10)):
            self._print_line()

    def _is_due(self, what: str, interval_s: float) -> bool:
        if time.monotonic() < self._due_s[what]:
            return False
        self._due_s[what] = time.monotonic() + interval_s
        return True

    def _draw(self) -> None:
        for stage in stage_progress(self._plan):
            task = self._tasks[stage.stage]
            if stage.fraction:
                self._bars.start_task(task)
            self._bars.update(task, completed=stage.fraction, counts=stage.counts)
        self._bars.refresh()

    def _save(self) -> None:
        save_progress(self._plan, self._pool.num_workers(), self._pool.dashboard)
        statuses = [case.status for case in self._plan.cases]
        if statuses != self._statuses:
            write_cases(self._plan)
            self._statuses = statuses

    def _print_line(self) -> None:
        if not self._pool.num_workers():
            self._console.print("Waiting for workers.")
        elif not self._console.is_terminal:
            shares = (f"{each.stage} {each.fraction:.0%}" for each in stage_progress(self._plan))
            self._console.print(", ".join(shares), highlight=False, soft_wrap=True)
