"""Workers as batch jobs, through dask-jobqueue. Dask's `Adaptive` submits and cancels them."""

from __future__ import annotations

import asyncio
import logging
import math
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask
from distributed import Adaptive, Client

from pipeline.errors import ExperimentError, describe_error
from pipeline.experiment.compute import Cluster
from pipeline.workers.job_script import cluster_class, cluster_options, job_class, site_setting
from pipeline.workers.pool import SCHEDULER_CONFIG, Pool, RunStoppedError
from pipeline.workers.queues import queued_jobs
from pipeline.workers.task import Context
from pipeline.workers.tls import temporary_keys

logger = logging.getLogger(__name__)

_SURPLUS_S = 60
"""Jobs are given back only after this long without work for them, as queueing again is slow."""
_ASK_S = 5.0, 60.0
"""Between two questions to the queue: after a change, and when a job has long been waiting."""
_MOST_STILLBORN = 3


class _WholeJobs(Adaptive):
    cluster: Any

    async def target(self) -> int:
        """Dask's own guesses how long tasks take, and counts workers. For 12 waiting tasks it keeps
        one job of four in the queue, and cancels and submits that anew after each `wait_count`."""
        cores = self.cluster.new_spec["options"]["cores"]
        return cores * math.ceil(len(self.cluster.scheduler.tasks) / cores)


class BatchPool(Pool):
    """Tells dask of the jobs that are gone. By itself it misses one that never connected, and
    any that has several workers, and then waits for them for ever."""

    def __init__(self, client: Client, settings: Cluster, logs: Path) -> None:
        jobs = f"up to {settings.max_jobs} {settings.kind} jobs of {settings.cores} workers"
        super().__init__(client, jobs)
        self._cluster, self._settings, self._logs = client.cluster, settings, logs
        self._changed_s = self._asked_s = time.monotonic()
        self._connected: set[str] = set()
        self._missed: set[tuple[str, str | None]] = set()
        self._stillborn = 0

    def tend(self) -> None:
        now_s, (soonest_s, latest_s) = time.monotonic(), _ASK_S
        silent = self._cluster.sync(self._silent_jobs)
        pause_s = min(latest_s, max(soonest_s, (now_s - self._changed_s) / 10))
        if not silent or self._missed:
            self._changed_s = now_s
        if not silent or now_s < self._asked_s + pause_s:
            return
        self._asked_s, queued = now_s, queued_jobs(self._settings.kind)
        missed = {
            (name, job_id)
            for name, job_id in silent
            if (name in self._connected or not job_id if queued is None else job_id not in queued)
        }
        # Twice in a row, as a queue may be slow to list a new job.
        gone, self._missed = missed & self._missed, missed - self._missed
        if gone:
            self._give_up([name for name, _ in gone])
        if self.num_workers() and any(job_id is None for _, job_id in gone):
            self._asked_s += latest_s  # It was refused, as at a limit on jobs: do not pester.

    async def _silent_jobs(self) -> set[tuple[str, str | None]]:
        """The name and id of each that has no worker. On dask's own thread, which changes them."""
        cluster, cores = self._cluster, self._settings.cores
        working = {_job_of(cores, worker) for worker in cluster.scheduler.workers.values()}
        self._connected |= working
        ids = {name: job.job_id for name, job in cluster.workers.items()}
        return {(name, ids.get(name)) for name in cluster.worker_spec.keys() - working}

    def _give_up(self, names: list[str]) -> None:
        logger.info("The jobs %s have ended", ", ".join(names))
        # In rounds, so that cancelling a whole queue counts once.
        self._stillborn = 0 if self._connected.intersection(names) else self._stillborn + 1
        if self._stillborn >= _MOST_STILLBORN and not self.num_workers():
            raise RunStoppedError(
                "The batch jobs are refused, or end before their workers connect. See run.log and "
                f"{self._logs}; check compute.cluster's job_script_prologue and interface."
            )
        try:
            self._cluster.sync(self._cluster.scale_down, names)
        except RuntimeError as error:
            # A queue may be full or down for a while, so the run goes on with the jobs it has.
            logger.warning("A job was refused: %s", error)


@contextmanager
def submit_jobs(settings: Cluster, context: Context, job_logs: Path) -> Iterator[Pool]:
    kind = cluster_class(settings)
    if not shutil.which(command := kind.job_cls.submit_command):
        raise ExperimentError(
            f"compute.cluster: there is no `{command}` here. Run where {settings.kind} jobs are "
            "submitted, or give --workers to run on this machine."
        )
    job_logs.mkdir(exist_ok=True)
    config = SCHEDULER_CONFIG | {
        "temporary-directory": str(context.scratch_dir),
        # Jobs get killed at no fault of the task that they happen to be running.
        "distributed.scheduler.allowed-failures": 5,
    }
    shared = site_setting(settings, "shared-temp-directory")
    shared = Path(os.path.expanduser(os.path.expandvars(shared))) if shared else context.scratch_dir
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(config))
        security = stack.enter_context(temporary_keys(shared)) if settings.tls else None
        try:
            options = cluster_options(settings, context, job_logs) | {"security": security}
            cluster = stack.enter_context(kind(job_cls=job_class(settings), **options))
            (job_logs / "job.sh").write_text(cluster.job_script(), encoding="utf-8")
            client = stack.enter_context(Client(cluster, set_as_default=False))
            cluster.sync(_submit_first, cluster)
        except (RuntimeError, ValueError, TypeError) as error:
            cause = describe_error(error).rpartition("stderr: ")[2]
            raise ExperimentError(f"compute.cluster: no job could be submitted. {cause}") from error
        cluster.adapt(
            _WholeJobs,
            minimum_jobs=settings.min_jobs,
            maximum_jobs=settings.max_jobs,
            interval="1s",
            wait_count=_SURPLUS_S,
            worker_key=partial(_job_of, settings.cores),
        )
        yield BatchPool(client, settings, job_logs)


async def _submit_first(cluster: Any) -> None:
    """Here, and not in the background, so that what the queue says against it is raised."""
    asyncio.get_running_loop().set_exception_handler(_log_unawaited)
    cluster.worker_spec.update(cluster.new_worker_spec())
    try:
        await cluster
    except RuntimeError:
        cluster.worker_spec.clear()
        await cluster
        raise


def _log_unawaited(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Dask leaves some refused submissions unawaited, and asyncio would print their tracebacks."""
    logger.info("%s", context["message"], exc_info=context.get("exception"))


def _job_of(cores: int, worker: Any) -> str:
    return worker.name if cores == 1 else worker.name.rpartition("-")[0]
