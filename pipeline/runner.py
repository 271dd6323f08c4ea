"""Runs a study: does what is missing or out of date, then writes the tables and the report.

Nothing here prints. A `Listener` hears how the run goes, and a `RunSummary` says how it ended.
"""

from __future__ import annotations

import logging
import signal
import threading
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import asdict, dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

from pydantic import TypeAdapter

from _neurafe.atomic import files_in, remove, remove_drafts
from _neurafe.checksums import folder_faults
from _neurafe.wording import plural
from pipeline.errors import ExperimentError, describe_error, describe_full_disk, is_disk_full
from pipeline.experiment.compute import Compute
from pipeline.experiment.study import Study
from pipeline.jobs.storing import UNFINISHED
from pipeline.output.folder import OutputFolder
from pipeline.output.log import logging_to
from pipeline.output.manifest import written_tables
from pipeline.output.provenance import is_mixed
from pipeline.output.tables import RUN_TABLES, write_csv
from pipeline.plan.graph import Node, Plan, Status
from pipeline.plan.manifest import are_up_to_date, has_same_settings, manifest_bytes
from pipeline.plan.overwrite_check import check_folder
from pipeline.plan.progress import ProgressFiles, save_progress
from pipeline.plan.tables import gather_tables
from pipeline.planner import as_far_as_done, make_plan, with_chosen
from pipeline.report.findings import Findings
from pipeline.report.page import Opening, linked_charts
from pipeline.results import judge, load_results
from pipeline.search.finalists import search_tables
from pipeline.workers.pool import OwnProcess, Pool, RunStoppedError
from pipeline.workers.task import Context, forget_jobs

logger = logging.getLogger(__name__)

RESUME = "Run the same command again to go on from here."


class Listener:
    """Hears how a run goes. This base class stays silent, and the command line's prints."""

    def warn(self, message: str) -> None:
        """Hear of something that the user should know, but that does not stop the run."""

    def checking(self) -> AbstractContextManager[object]:
        """Return the context in which earlier results are checked, which is slow after a copy."""
        return nullcontext()

    def starting(self, plan: Plan, compute: Compute) -> None:
        """Hear that the output folder is out of date, before any worker starts."""

    def computing(self, plan: Plan, pool: Pool) -> AbstractContextManager[Callable[[], None]]:
        """Return the context in which the workers run. It gives a function that is called often."""
        return nullcontext(lambda: None)


@dataclass(frozen=True)
class RunSummary:
    """How a run ended."""

    plan: Plan
    done: int
    failed: int
    pending: int
    computed: tuple[str, ...]
    """The jobs that this run has done, as the log names them."""
    errors: tuple[str, ...]
    """What went wrong outside the cases: in `reference`, the report, the disk or the cluster."""
    opening: Opening | None
    """The report's opening, or None if there is no report."""

    @property
    def exit_code(self) -> int:
        return int(bool(self.failed or self.pending or self.errors))


def run(
    study: Study,
    listener: Listener,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    take_over: bool = False,
) -> RunSummary:
    """Run a study. Raise `ExperimentError` before any work if its folder or cluster is unusable."""
    compute = study.experiment.compute.overridden(workers, scheduler)
    plan = make_plan(study)
    check_folder(plan, take_over)
    with plan.folder.claim() as locked, logging_to(plan.folder.log), _termination_as_interrupt():
        if not locked:
            listener.warn("Warning: this file system has no locks to keep out a second run.")
        if not force:
            with listener.checking():
                plan, damage = as_far_as_done(plan, remember=True)
            if damage:
                listener.warn(describe_damage(damage))
        set_aside_before = set(files_in(plan.folder.ledger.set_aside))
        attempted = plan.pending()
        logger.info("Run of %d cases, with %d jobs to do", len(plan.cases), len(attempted))
        try:
            errors: list[str] = []
            save_progress(plan)
            if not are_up_to_date(plan):
                _begin(plan, compute, listener)
                _compute(plan, compute, force, listener)
                if (with_finalists := with_chosen(plan)) is not plan:
                    plan = with_finalists
                    check_folder(plan, take_over=True)
                    if not force:
                        plan.look_at_disk(remember=True)
                    attempted += plan.pending()
                    _compute(plan, compute, force, listener)
                errors = _write_outputs(plan, listener)
        except KeyboardInterrupt:
            logger.info("Interrupted")
            listener.warn(f"Interrupted. {RESUME}")
            raise
        except (RunStoppedError, OSError) as error:
            logger.exception("Stopped")
            errors = [f"{_explain(error)} {RESUME}"]
        finally:
            _tidy(plan)
            _warn_of_set_aside(plan.folder, set_aside_before, listener)
        summary = _summarize(plan, attempted, errors)
        logger.info("%d cases are done, and %d failed", summary.done, summary.failed)
    return summary


def describe_damage(faults: list[str]) -> str:
    """Return a warning about the files that a check of earlier results found to be damaged."""
    return f"{faults[0]} Results with such files are redone."


def write_ranking(folder: Path) -> Findings:
    """Write ranking.csv and the other tables of the judgement, and return the findings."""
    results, output = load_results(folder), OutputFolder(folder)
    findings = Findings(judge(results), results.manifest)
    tables = {output.table(name): rows for name, rows in findings.judgement.tables().items()}
    # Otherwise a damaged table would pass for a chart that cannot be drawn.
    for file in output.ledger.files():
        if file.suffix == ".csv" and file not in tables:
            output.ledger.require_sound(file)
    output.ledger.publish({file: partial(write_csv, rows) for file, rows in tables.items()})
    return findings


def rebuild_report(folder: Path) -> list[str]:
    """Write a folder's ranking and report anew, and return a warning for each flaw."""
    from pipeline.report.build import write_report

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*from an earlier run")  # This command says so itself.
        results, output = load_results(folder), OutputFolder(folder)
        with output.claim():
            if (manifest := results.manifest).get("tables") == [] or is_mixed(manifest):
                raise ExperimentError(
                    f"The run in {folder} has not ended, so there is nothing to report. Run the "
                    "experiment again to go on from there."
                )
            for parent in {file.parent for file in _outputs(output)}:
                remove_drafts(parent)
            return write_report(write_ranking(folder), output)


def _begin(plan: Plan, compute: Compute, listener: Listener) -> None:
    for case in plan.cases:
        if case.refusal:
            logger.error("%s failed: %s", " / ".join(case.names), case.refusal)
    listener.starting(plan, compute)


def _record_settings(plan: Plan) -> None:
    """Write the manifest, after deleting the tables and the report if other settings made them."""
    folder, tables, outdated = plan.folder, [], _outputs(plan.folder)
    if has_same_settings(plan):
        tables, outdated = folder.read_manifest()["tables"], set()
    folder.ledger.publish({folder.manifest: manifest_bytes(plan, tables)}, outdated)


def _outputs(folder: OutputFolder) -> set[Path]:
    """Return the manifest, tables, charts and report of the folder's last run."""
    unlisted = [folder.report, *linked_charts(folder.report), *map(folder.table, RUN_TABLES)]
    return {*folder.ledger.files(), *written_tables(folder), *unlisted}


def _compute(plan: Plan, compute: Compute, force: bool, listener: Listener) -> None:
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
        logging_to(folder.log, "tornado.application", logging.WARNING),  # It logs refused jobs.
        _open_pool(compute, context, plan) as pool,
    ):
        _record_settings(plan)
        if force:
            for node in plan.nodes:
                node.job.discard_unfinished()
        logger.info("Running on %s", pool.description)
        files = ProgressFiles(plan, pool.num_workers, pool.dashboard)
        with files, listener.computing(plan, pool) as show_progress:

            def tick() -> None:
                files.update()
                show_progress()

            Dispatcher(plan.pending(), pool, context).run(tick)


@contextmanager
def _open_pool(compute: Compute, context: Context, plan: Plan) -> Iterator[Pool]:
    if plan.needs_no_workers(compute):
        try:
            yield OwnProcess()
        finally:
            forget_jobs()
    else:
        from pipeline.workers.cluster import open_pool

        with open_pool(compute, context, plan) as pool:
            yield pool


def _write_outputs(plan: Plan, listener: Listener) -> list[str]:
    """Write the tables, the ranking and the report, and return any errors."""
    from pipeline.report.build import write_report
    from pipeline.report.opening import opening

    folder, first = plan.folder, None
    _drop_unusable_results(plan)
    tables, errors = gather_tables(plan, search_tables(plan))
    _record_settings(plan)
    files = {
        folder.table(name): partial(write_csv, table, keep_empty_text=name not in RUN_TABLES)
        for name, table in tables.items()
    }
    manifest = {folder.manifest: manifest_bytes(plan, list(tables))}
    folder.ledger.publish({**files, **manifest}, _outputs(folder))
    try:
        findings = write_ranking(folder.path)
        for omission in write_report(findings, folder):
            listener.warn(f"Warning: {omission}")
        first = None if errors else asdict(opening(findings))
    except OSError:
        raise
    except Exception as error:  # The tables are still worth having.
        logger.exception("Building the report failed")
        errors.append(f"report: {describe_error(error)}")
    folder.ledger.publish({folder.manifest: manifest_bytes(plan, list(tables), first)})
    return errors


def _drop_unusable_results(plan: Plan) -> None:
    """Delete damaged and unfinished results outside the plan. Sound ones may count again."""
    planned = {node.job.path for node in plan.nodes}
    for result in set(plan.folder.results.glob("[!.]*")) - planned:
        if folder_faults(result):
            remove(result)
    for begun in (plan.folder.results / UNFINISHED).glob("*"):
        if plan.folder.results / begun.name not in planned:
            remove(begun)


def _warn_of_set_aside(folder: OutputFolder, before: set[Path], listener: Listener) -> None:
    if new := sorted(set(files_in(folder.ledger.set_aside)) - before):
        listener.warn(
            f"{plural(len(new), 'file')} may have been changed by someone else, such as "
            f"{new[0].name}. Copies from before this run are in {folder.ledger.set_aside}."
        )


def _tidy(plan: Plan) -> None:
    """Delete what this run and killed ones have left, unless a rerun can go on from it."""
    folder = plan.folder
    remove(folder.scratch)
    for node in plan.nodes:
        if node.status is Status.DONE:
            node.job.discard_unfinished()
    written = [*(node.job.path for node in plan.nodes), *folder.ledger.files()]
    for parent in {folder.path, folder.work, *(path.parent for path in written)}:
        remove_drafts(parent)
        with suppress(OSError):  # It goes only if it is empty.
            (parent / UNFINISHED).rmdir()


def _summarize(plan: Plan, attempted: list[Node], errors: list[str]) -> RunSummary:
    counts = Counter(case.status for case in plan.cases)
    told = {None, *(case.error for case in plan.cases)}
    untold = [f"{' / '.join(c.names)}: {c.error}" for c in plan.references if c.error not in told]
    relaxed = (node for search in plan.searches.values() for node in search.relaxed)
    untold += dict.fromkeys(
        f"{node.names[0]}: {node.error}" for node in relaxed if node.error not in told
    )
    return RunSummary(
        plan,
        done=counts[Status.DONE],
        failed=counts[Status.FAILED],
        pending=counts[Status.PENDING],
        computed=tuple(node.label for node in attempted if node.status is Status.DONE),
        errors=(*untold, *errors),
        opening=None if errors else _read_opening(plan.folder),
    )


def _read_opening(folder: OutputFolder) -> Opening:
    return TypeAdapter(Opening).validate_python(folder.read_manifest()["opening"])


def _explain(error: RunStoppedError | OSError) -> str:
    if isinstance(error, RunStoppedError):
        return str(error)
    if is_disk_full(error):
        return describe_full_disk(error)
    return f"{describe_error(error)}."


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that our batch jobs are cancelled when the run itself is."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
