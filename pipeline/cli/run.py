"""`run`: does what is missing or out of date, then writes the tables and the report."""

from __future__ import annotations

import logging
import signal
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console

from _neurafe.atomic import files_in, remove, remove_drafts
from _neurafe.checksums import folder_faults
from _neurafe.wording import duration, plural
from pipeline.cli.dry_run import open_searches, show_damage, show_notes, warn_of_shortage
from pipeline.cli.log import logging_to
from pipeline.cli.progress import Monitor, save_progress
from pipeline.cli.terminal import case_counts, failures, say
from pipeline.errors import describe_error
from pipeline.experiment.compute import Compute
from pipeline.experiment.study import Study
from pipeline.jobs.storing import UNFINISHED
from pipeline.plan.graph import Node, Plan, Status
from pipeline.plan.manifest import are_up_to_date, own_tables, write_manifest
from pipeline.plan.overwrite_check import check_folder
from pipeline.plan.planner import as_far_as_done, make_plan, with_chosen
from pipeline.plan.tables import gather_tables
from pipeline.workers.pool import RunStoppedError
from pipeline.workers.task import Context, is_disk_full
from recordings.store.metadata import MEND

if TYPE_CHECKING:
    from pipeline.report.findings import Findings

logger = logging.getLogger(__name__)

_RESUME = "Run the same command again to go on from here."


@dataclass(frozen=True)
class RunSummary:
    """How many cases ended in each way."""

    done: int
    failed: int
    pending: int
    computed: tuple[str, ...]
    """The jobs that this run has done, as the log names them."""
    errors: tuple[str, ...]
    """What went wrong outside the cases: in `reference`, the report, the disk or the cluster."""

    @property
    def exit_code(self) -> int:
        return int(bool(self.failed or self.pending or self.errors))


def run_study(
    study: Study,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    take_over: bool = False,
    console: Console | None = None,
    verdict: bool = True,
) -> RunSummary:
    """Raises `ExperimentError`, before any work, if the folder or the cluster cannot be used.

    `verdict` prints the report's opening at the end.
    """
    console, started_s = console or Console(), time.monotonic()
    compute = study.experiment.compute.overridden(workers, scheduler)
    plan = make_plan(study)
    check_folder(plan, take_over)
    with plan.folder.claim() as locked, logging_to(plan.folder.log), _termination_as_interrupt():
        if not locked:
            say(
                console,
                "Warning: this file system has no locks to keep out a second run.",
                "yellow",
            )
        if not force:
            # After a copy, this reads every store.
            with console.status("Checking what earlier runs have left"):
                plan, damage = as_far_as_done(plan, remember=True)
            show_damage(damage, console)
        kept_before = set(files_in(plan.folder.ledger.set_aside))
        pending = plan.pending()
        logger.info("Run of %d cases, with %d jobs to do", len(plan.cases), len(pending))
        findings = None
        try:
            errors: list[str] = []
            if not are_up_to_date(plan):
                _begin(plan, compute, console)
                _compute(plan, compute, force, console)
                if (later := with_chosen(plan)) is not plan:
                    plan = _with_finalists_checked(later, force)
                    pending += plan.pending()
                    _compute(plan, compute, force, console)
                errors, findings = _write_outputs(plan, console)
        except KeyboardInterrupt:
            logger.info("Interrupted")
            say(console, f"Interrupted. {_RESUME}", "yellow")
            raise
        except (RunStoppedError, OSError) as error:
            logger.exception("Stopped")
            cause = str(error) if isinstance(error, RunStoppedError) else _explain(error)
            errors = [f"{cause} {_RESUME}"]
        finally:
            _tidy(plan)
        logger.info(case_counts(case.status for case in plan.cases))
    _tell_of_set_aside(plan, kept_before, console)
    summary = _summarize(plan, pending, errors)
    elapsed_s = time.monotonic() - started_s
    _print_summary(plan, summary, verdict and not errors, findings, elapsed_s, console)
    return summary


def _begin(plan: Plan, compute: Compute, console: Console) -> None:
    save_progress(plan)
    show_notes(plan, console)
    for case in plan.cases:
        if case.refusal:
            logger.error("%s failed: %s", " / ".join(case.names), case.refusal)
    if plan.pending():
        warn_of_shortage(plan, compute, console)


def _with_finalists_checked(plan: Plan, force: bool) -> Plan:
    check_folder(plan, take_over=True)
    if not force:
        plan.look_at_disk(remember=True)
    return plan


def _compute(plan: Plan, compute: Compute, force: bool, console: Console) -> None:
    from pipeline.workers.cluster import open_pool
    from pipeline.workers.dispatch import Dispatcher

    if not plan.pending():
        return
    folder, study = plan.folder, plan.study
    remove(folder.scratch)
    folder.scratch.mkdir(exist_ok=True)
    context = Context(
        uuid.uuid4().hex,
        version("neurafe"),
        study.folder,
        tuple(plan.user_code.digests.items()),
        folder.scratch,
        study.cache_dir,
    )
    with (
        logging_to(folder.log, "distributed", logging.WARNING),
        logging_to(folder.log, "tornado.application", logging.WARNING),  # has refused jobs
        open_pool(compute, context, plan) as pool,
    ):
        write_manifest(plan)
        if force:
            for node in plan.nodes:
                node.job.discard_unfinished()
        to_do = sum(case.status is Status.PENDING for case in plan.cases)
        of = "" if to_do == len(plan.cases) else f"{to_do} of "
        say(console, f"Running {of}{plural(len(plan.cases), 'case')} on {pool.description}.")
        for line in open_searches(plan):
            say(console, line)
        logger.info("Running on %s", pool.description)
        if pool.dashboard:
            say(console, f"Dashboard: {pool.dashboard}")
        with Monitor(plan, pool, console) as monitor:
            Dispatcher(plan.pending(), pool, context).run(monitor.tick)


def _write_outputs(plan: Plan, console: Console) -> tuple[list[str], Findings | None]:
    """Write the tables and the report. Returns the errors of no case, and what the report found."""
    from pipeline.output.tables import write_csv
    from pipeline.report.build import build_report
    from pipeline.report.findings import Findings

    folder, findings = plan.folder, None
    _drop_unusable_results(plan)
    (tables, errors), outdated = gather_tables(plan), own_tables(plan)
    write_manifest(plan, list(tables))
    files = {folder.table(name): partial(write_csv, table) for name, table in tables.items()}
    folder.ledger.publish(files, outdated)
    try:
        findings = Findings(folder.path)
        for omission in build_report(folder.path, findings):
            say(console, f"Warning: {omission}", "yellow")
    except OSError:
        raise
    except Exception as error:  # the tables are still worth having
        logger.exception("Building the report failed")
        folder.ledger.publish({}, [folder.report])
        errors.append(f"report: {describe_error(error)}")
    write_manifest(plan, finished=not errors)
    return errors, findings


def _drop_unusable_results(plan: Plan) -> None:
    """Those of cases that were taken out stay, unless they could never count again."""
    planned = {node.job.path for node in plan.nodes}
    for result in set(plan.folder.results.glob("[!.]*")) - planned:
        if folder_faults(result):
            remove(result)
    for begun in (plan.folder.results / UNFINISHED).glob("*"):
        if plan.folder.results / begun.name not in planned:
            remove(begun)


def _tell_of_set_aside(plan: Plan, before: set[Path], console: Console) -> None:
    folder = plan.folder.ledger.set_aside
    if new := sorted(set(files_in(folder)) - before):
        say(
            console,
            f"{plural(len(new), 'file')} may have been changed by someone else, such as "
            f"{new[0].name}. Copies from before this run are in {folder}.",
            "yellow",
        )


def _tidy(plan: Plan) -> None:
    """Delete what this run and killed ones have left, unless a rerun can go on from it."""
    folder = plan.folder
    remove(folder.scratch)
    for node in plan.nodes:
        if node.status is Status.DONE:
            node.job.discard_unfinished()
        elif node.error and MEND in node.error:
            for other in node.needs:
                other.job.distrust()
    parents = {node.job.path.parent for node in plan.nodes}
    for parent in (
        *parents,
        folder.path,
        folder.work,
        *{file.parent for file in folder.ledger.files()},
    ):
        remove_drafts(parent)
        with suppress(OSError):  # only if it is empty
            (parent / UNFINISHED).rmdir()


def _summarize(plan: Plan, attempted: list[Node], errors: list[str]) -> RunSummary:
    counts = Counter(case.status for case in plan.cases)
    told = {None, *(case.error for case in plan.cases)}
    references = [
        f"{' / '.join(c.names)}: {c.error}" for c in plan.references if c.error not in told
    ]
    eased = (node for search in plan.searches.values() for node in search.eased)
    references += dict.fromkeys(
        f"{node.names[0]}: {node.error}" for node in eased if node.error not in told
    )
    return RunSummary(
        done=counts[Status.DONE],
        failed=counts[Status.FAILED],
        pending=counts[Status.PENDING],
        computed=tuple(node.label for node in attempted if node.status is Status.DONE),
        errors=(*references, *errors),
    )


def _explain(error: OSError) -> str:
    if is_disk_full(error):
        return f"The disk is full ({error}). Free some space."
    return f"{describe_error(error)}."


def _print_summary(
    plan: Plan,
    summary: RunSummary,
    has_report: bool,
    findings: Findings | None,
    elapsed_s: float,
    console: Console,
) -> None:
    counts = case_counts(case.status for case in plan.cases)
    idle = not summary.computed and not summary.exit_code
    say(console, f"{counts} {'Nothing to compute.' if idle else f'Took {duration(elapsed_s)}.'}")
    if has_report and summary.done:
        from pipeline.report.verdict import headline

        for line in headline(plan.folder.path, findings):
            say(console, line)
    for line in failures((case.names, case.error) for case in plan.cases if case.error):
        say(console, line, "red")
    for error in summary.errors:
        say(console, error, "red")
    if summary.exit_code:
        say(console, f"Log: {plan.folder.log}")
    if has_report:
        say(console, f"Report: {plan.folder.report}", "bold")


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A batch system ends a job with SIGTERM; our own jobs must be cancelled then, too."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
