"""Starts workers as batch jobs, through dask-jobqueue, and replaces the jobs that end."""

from __future__ import annotations

import asyncio
import logging
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask
from distributed import Client

from pipeline.errors import ExperimentError, describe_error
from pipeline.experiment.compute import Cluster
from pipeline.workers import dask_internals
from pipeline.workers.dask_pool import SCHEDULER_CONFIG, DaskPool
from pipeline.workers.job_script import (
    check_script_text,
    cluster_class,
    cluster_options,
    site_setting,
)
from pipeline.workers.pool import RunStoppedError
from pipeline.workers.queues import queued_jobs
from pipeline.workers.task import Context
from pipeline.workers.tls import temporary_keys

logger = logging.getLogger(__name__)

_IDLE_S = 60
"""A batch job is cancelled only after this long without work, because queueing again is slow."""
_POLL_S = 5.0, 60.0
"""The pause between two looks at the queue grows from the first value to the second."""
_MOST_FAILED_STARTS = 3


@contextmanager
def submit_jobs(settings: Cluster, context: Context, job_logs: Path) -> Iterator[DaskPool]:
    """Yield a pool whose batch jobs follow the number of tasks. Cancel the jobs at the end."""
    kind = cluster_class(settings)
    if not shutil.which(command := kind.job_cls.submit_command):
        raise ExperimentError(
            f"compute.cluster: there is no `{command}` here. Run where {settings.kind} jobs are "
            "submitted, or give --workers to run on this machine."
        )
    config = SCHEDULER_CONFIG | {
        "temporary-directory": str(context.scratch_dir),
        # Batch jobs get killed through no fault of the task that they happen to be running.
        "distributed.scheduler.allowed-failures": 5,
    }
    shared = site_setting(settings, "shared-temp-directory")
    shared = Path(os.path.expanduser(os.path.expandvars(shared))) if shared else context.scratch_dir
    check_script_text(settings, job_logs, context.scratch_dir, shared)
    job_logs.mkdir(exist_ok=True)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(config))
        security = stack.enter_context(temporary_keys(shared)) if settings.tls else None
        try:
            options = cluster_options(settings, context, job_logs) | {"security": security}
            job_class = dask_internals.corrected_job_class(kind)
            cluster = stack.enter_context(kind(job_cls=job_class, **options))
            (job_logs / "job.sh").write_text(cluster.job_script(), encoding="utf-8")
            client = stack.enter_context(Client(cluster, set_as_default=False))
            cluster.sync(_log_unawaited_errors)
            cluster.sync(dask_internals.submit_first_job, cluster)
        except (RuntimeError, ValueError, TypeError) as error:
            # A site's own checks give their reasons on the standard output.
            cause = describe_error(error).rpartition("stdout: ")[2].replace("stderr:", "").strip()
            raise ExperimentError(f"compute.cluster: no job could be submitted. {cause}") from error
        cluster.adapt(
            dask_internals.WholeJobsAdaptive,
            minimum_jobs=settings.min_jobs,
            maximum_jobs=settings.max_jobs,
            interval="1s",
            wait_count=_IDLE_S,
            # Dask pickles this function, so it must not hold the cluster.
            worker_key=partial(dask_internals.job_name, settings.cores),
        )
        yield _BatchPool(client, settings, job_logs)


class _BatchPool(DaskPool):
    """This pool watches the queue, and tells dask which batch jobs have ended.

    Dask does not notice the end of a job that never connected, or of one that has several workers,
    and would wait for it for ever.
    """

    def __init__(self, client: Client, settings: Cluster, logs: Path) -> None:
        jobs = f"up to {settings.max_jobs} {settings.kind} jobs of {settings.cores} workers"
        super().__init__(client, jobs)
        self._cluster, self._settings, self._logs = client.cluster, settings, logs
        self._changed_s = self._polled_s = time.monotonic()
        self._ever_connected: set[str] = set()
        self._missing_once: set[tuple[str, str | None]] = set()
        self._failed_starts = 0

    def tend(self) -> None:
        now_s, (shortest_s, longest_s) = time.monotonic(), _POLL_S
        working, unconnected = self._cluster.sync(dask_internals.job_states, self._cluster)
        self._ever_connected |= working
        pause_s = min(longest_s, max(shortest_s, (now_s - self._changed_s) / 10))
        if not unconnected or self._missing_once:
            self._changed_s = now_s
        if not unconnected or now_s < self._polled_s + pause_s:
            return
        self._polled_s = now_s
        queued = queued_jobs(self._settings.kind, (job_id for _, job_id in unconnected if job_id))
        missing = {job for job in unconnected if self._is_missing(job, queued)}
        # A job must be missing twice in a row, because a queue may be slow to list a new one.
        ended, self._missing_once = missing & self._missing_once, missing - self._missing_once
        if ended:
            self._forget([name for name, _ in ended])
        if self.num_workers() and any(job_id is None for _, job_id in ended):
            self._polled_s += longest_s  # The queue refused a job, so wait before trying again.

    def _is_missing(self, job: tuple[str, str | None], queued: set[str] | None) -> bool:
        """Return whether a job without workers seems to have ended, rather than to be waiting."""
        name, job_id = job
        if queued is None:
            return name in self._ever_connected or not job_id
        return job_id not in queued

    def _forget(self, names: list[str]) -> None:
        """Remove ended jobs from the cluster, so that dask submits new ones."""
        logger.info("The jobs %s have ended", ", ".join(names))
        # Jobs that end together count once, so that cancelling a whole queue does not stop the run.
        self._failed_starts = 0 if self._ever_connected & {*names} else self._failed_starts + 1
        if self._failed_starts >= _MOST_FAILED_STARTS and not self.num_workers():
            raise RunStoppedError(
                "The batch jobs are refused, or end before their workers connect. See run.log and "
                f"{self._logs}; check compute.cluster's job_script_prologue and interface."
            )
        try:
            self._cluster.sync(self._cluster.scale_down, names)
        except RuntimeError as error:
            # A queue may be full or down for a while, so the run goes on with the jobs it has.
            logger.warning("A job was refused: %s", error)


async def _log_unawaited_errors() -> None:
    """Send the errors of submissions that dask never awaits to the log, not to the terminal."""

    def log(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        logger.info("%s", context["message"], exc_info=context.get("exception"))

    asyncio.get_running_loop().set_exception_handler(log)
