"""Shows how far a run has come: as bars on a terminal, and as a line now and then elsewhere."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pipeline.cli.terminal import say
from pipeline.plan.graph import Plan
from pipeline.plan.progress import StageProgress, stage_progress
from pipeline.workers.pool import Pool

_DRAW_S = 0.2
_LINE_S = 15.0


def make_bars(console: Console, *, timed: bool) -> Progress:
    return Progress(
        *(TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()),
        *([TimeElapsedColumn()] if timed else []),
        TextColumn("{task.fields[counts]}"),
        console=console,
        auto_refresh=False,
        disable=not console.is_terminal,
    )


@contextmanager
def showing_progress(plan: Plan, pool: Pool, console: Console) -> Iterator[Callable[[], None]]:
    """Give a function to call often, which brings the display up to date when that is due."""
    bars, started_s = make_bars(console, timed=True), time.monotonic()
    tasks = {
        each.stage: bars.add_task(each.stage, start=False, total=1, counts="")
        for each in stage_progress(plan)
    }
    draw_due_s, line_due_s = 0.0, started_s + _LINE_S

    def draw(stages: list[StageProgress]) -> None:
        for each in stages:
            if each.fraction:
                bars.start_task(tasks[each.stage])
            bars.update(tasks[each.stage], completed=each.fraction, counts=each.counts)
        bars.refresh()

    def tick() -> None:
        nonlocal draw_due_s, line_due_s
        now_s = time.monotonic()
        if console.is_terminal and now_s >= draw_due_s:
            draw_due_s = now_s + _DRAW_S
            draw(stage_progress(plan))
        if now_s >= line_due_s:
            # Lines come ever more rarely, so that the output of a run of days stays short.
            line_due_s = now_s + max(_LINE_S, (now_s - started_s) / 10)
            if not pool.num_workers():
                say(console, "Waiting for workers.")
            elif not console.is_terminal:
                say(console, ", ".join(f"{s.stage} {s.fraction:.0%}" for s in stage_progress(plan)))

    if console.is_terminal:
        bars.start()
    try:
        yield tick
    finally:
        if console.is_terminal:
            draw(stage_progress(plan))
            bars.stop()
