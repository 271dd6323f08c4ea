"""Carries out `neurafe run`: shows the run's progress, and then prints its answer."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from rich.console import Console

from _neurafe.wording import duration, plural
from pipeline import runner
from pipeline.cli.dry_run import open_searches, show_notes, warn_of_shortage
from pipeline.cli.progress import showing_progress
from pipeline.cli.terminal import case_counts, failures, print_table, say
from pipeline.experiment.compute import Compute
from pipeline.experiment.study import Study
from pipeline.plan.graph import Plan, Status
from pipeline.report.page import Opening
from pipeline.workers.pool import Pool


def run_study(
    study: Study, *, console: Console | None = None, verdict: bool = True, **options: Any
) -> runner.RunSummary:
    """Run a study with the `options` of `runner.run`. Without `verdict`, print no answer."""
    console, started_s = console or Console(), time.monotonic()
    summary = runner.run(study, _Terminal(console), **options)
    plan, opening = summary.plan, summary.opening if verdict else None
    ending = f"Took {duration(time.monotonic() - started_s)}."
    if not summary.computed and not summary.exit_code:
        ending = "Nothing to compute."
    say(console, f"{case_counts(case.status for case in plan.cases)} {ending}")
    if opening and summary.done:
        print_answer(opening, console)
    failed = ((case.names, case.error) for case in plan.cases if case.error)
    for line in (*failures(failed), *summary.errors):
        say(console, line, "red")
    if summary.exit_code:
        say(console, f"Log: {plan.folder.log}")
    if opening:
        say(console, f"Report: {plan.folder.report}", "bold")
    return summary


def print_answer(first: Opening, console: Console) -> None:
    """Print the report's opening: the answer, the first few designs, and what that rests on."""
    say(console, f"\n{first.answer}\n", "bold")
    if first.table:
        print_table(console, first.table)
    say(console, f"\n{first.basis}\n" if first.basis else "")


@dataclass
class _Terminal(runner.Listener):
    console: Console

    def warn(self, message: str) -> None:
        say(self.console, message, "yellow")

    def checking(self) -> AbstractContextManager[object]:
        return self.console.status("Checking what earlier runs have left")

    def starting(self, plan: Plan, compute: Compute) -> None:
        show_notes(plan, self.console)
        if plan.pending():
            warn_of_shortage(plan, compute, self.console)

    def computing(self, plan: Plan, pool: Pool) -> AbstractContextManager[Callable[[], None]]:
        to_do = sum(case.status is Status.PENDING for case in plan.cases)
        of = "" if to_do == len(plan.cases) else f"{to_do} of "
        say(self.console, f"Running {of}{plural(len(plan.cases), 'case')} on {pool.description}.")
        for line in open_searches(plan):
            say(self.console, line)
        if pool.dashboard:
            say(self.console, f"Dashboard: {pool.dashboard}")
        return showing_progress(plan, pool, self.console)
