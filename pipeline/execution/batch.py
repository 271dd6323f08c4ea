"""Workers as batch jobs, through dask-jobqueue: as many as there is work for, and no longer."""

from __future__ import annotations

import logging
import math
import shlex
import shutil
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue
from distributed import Client

from pipeline.execution.cluster import LOOPBACK
from pipeline.execution.pool import WORKER_CONFIG, Pool, RunStoppedError, has_dashboard
from pipeline.execution.settings import Cluster
from pipeline.execution.worker import Context, describe_error
from pipeline.experiment.errors import ExperimentError

logger = logging.getLogger(__name__)

_GB_PER_CORE = 4
_POLL_S = 1.0
_GONE_S = 20.0
"""A job that has had no worker for this long is lost; a nanny restarts one in a few seconds."""
_SURPLUS_S = 60.0
"""Jobs are given back only after this long without work for them, as queueing again is slow."""
_MOST_STILLBORN = 3
_JOB_ID = "${SLURM_JOB_ID:-${PBS_JOBID:-${LSB_JOBID:-$JOB_ID}}}"


def cluster_class(settings: Cluster) -> Any:
    return getattr(dask_jobqueue, f"{settings.kind.upper()}Cluster")


def cluster_options(settings: Cluster, context: Context, job_logs: Path) -> dict[str, Any]:
    """The arguments of dask-jobqueue's cluster, which writes the job script from them."""
    walltime_s = 60 * settings.walltime_min
    lifetime_s = walltime_s - min(300, walltime_s // 4)
    hours, minutes = divmod(settings.walltime_min, 60)
    variables = context.environment() | {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
        for key, value in WORKER_CONFIG.items()
    }
    ended = f"touch {shlex.quote(str(context.scratch_dir))}/ended-{_JOB_ID}"
    where = {"interface": settings.interface} if settings.interface else {"host": socket.getfqdn()}
    return {
        "job_name": "neurafe",
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": f"{settings.memory_gb or _GB_PER_CORE * settings.cores}GiB",
        "walltime": f"{hours:02}:{minutes:02}" + ("" if settings.kind == "lsf" else ":00"),
        "queue": settings.queue,
        "account" if settings.kind in ("slurm", "pbs") else "project": settings.account,
        "interface": settings.interface,
        "python": shlex.quote(sys.executable),
        "local_directory": shlex.quote(str(context.scratch_dir)),
        "death_timeout": 60,
        "worker_extra_args": ["--lifetime", f"{lifetime_s}s", "--no-dashboard"],
        "job_extra_directives": [
            *_log_directives(settings.kind, job_logs),
            *settings.job_extra_directives,
        ],
        "job_script_prologue": [
            f"trap {shlex.quote(ended)} EXIT",
            *settings.job_script_prologue,
            *(f"export {name}={shlex.quote(value)}" for name, value in variables.items()),
        ],
        "scheduler_options": where
        | {"dashboard": has_dashboard(), "dashboard_address": f"{LOOPBACK}:0"},
        "silence_logs": False,
    }


def _log_directives(kind: str, folder: Path) -> list[str]:
    # dask-jobqueue's own `log_directory` breaks on a path with a space.
    name = {"slurm": "%j.log", "lsf": "%J.log"}.get(kind, "")
    return [f"-o {shlex.quote(f'{folder}/{name}')}", *(["-j oe"] if kind == "pbs" else [])]


class BatchPool(Pool):
    """Scales in whole jobs. Dask's `Adaptive` never replaces a lost job of several workers."""

    def __init__(self, client: Client, settings: Cluster, scratch_dir: Path, logs: Path) -> None:
        jobs = f"up to {settings.max_jobs} {settings.kind} jobs of {settings.cores} workers"
        super().__init__(client, settings.max_jobs * settings.cores, jobs)
        self._cluster, self._settings = client.cluster, settings
        self._scratch_dir, self._logs = scratch_dir, logs
        self._seen_s: dict[str, float] = {}
        self._polled_s = self._needed_s = time.monotonic()
        self._stillborn = 0

    def tend(self, num_tasks: int) -> None:
        if time.monotonic() > self._polled_s + _POLL_S:
            self._polled_s = time.monotonic()
            self._cluster.sync(self._scale, num_tasks)

    async def resize(self, num_jobs: int) -> None:
        """Submit jobs up to this number, raising what the submit command says against it."""
        cluster = self._cluster
        while len(cluster.worker_spec) < num_jobs:
            cluster.worker_spec.update(cluster.new_worker_spec())
        await cluster

    async def _scale(self, num_tasks: int) -> None:
        cluster, settings, now_s = self._cluster, self._settings, time.monotonic()
        busy = set()
        for worker in cluster.scheduler.workers.values():
            name = worker.name if settings.cores == 1 else worker.name.rpartition("-")[0]
            self._seen_s[name] = now_s
            if worker.processing:
                busy.add(name)
        leaving = {name for name in cluster.workers if self._has_ended(name, now_s)}
        jobs = [name for name in cluster.workers if name not in leaving]
        wanted = max(settings.min_jobs, math.ceil(num_tasks / settings.cores))
        if len(jobs) <= wanted:
            self._needed_s = now_s
        elif now_s > self._needed_s + _SURPLUS_S:
            queued_first = sorted(set(jobs) - busy, key=lambda name: name in self._seen_s)
            leaving.update(queued_first[: len(jobs) - wanted])
        for name in leaving:
            logger.info("Job %s has ended, or is no longer needed", cluster.workers[name].job_id)
            del cluster.worker_spec[name]
            # Forgotten, so that a new job may take its name.
            self._seen_s.pop(name, None)
        await cluster
        try:
            await self.resize(wanted)
        except RuntimeError as error:
            logger.warning("A job was refused: %s", error)
            await self._forget_refused()

    async def _forget_refused(self) -> None:
        """A queue may be full or down for a while, so the run goes on with the jobs that it has."""
        cluster = self._cluster
        for name in [name for name, job in cluster.workers.items() if job.job_id is None]:
            del cluster.worker_spec[name]
        await cluster
        self._polled_s += _SURPLUS_S

    def _has_ended(self, name: str, now_s: float) -> bool:
        job_id = self._cluster.workers[name].job_id
        # PBS adds its server's name to the number.
        said_so = any(self._scratch_dir.glob(f"ended-{job_id}.*")) or (
            (self._scratch_dir / f"ended-{job_id}").exists()
        )
        if name in self._seen_s:
            self._stillborn = 0 if said_so else self._stillborn
            return said_so or now_s > self._seen_s[name] + _GONE_S
        self._stillborn += said_so
        if self._stillborn >= _MOST_STILLBORN and not self.num_workers():
            raise RunStoppedError(
                f"The batch jobs end before their workers connect. Their logs are in {self._logs}; "
                "check compute.cluster's job_script_prologue and interface."
            )
        return said_so


@contextmanager
def submit_jobs(settings: Cluster, context: Context, job_logs: Path) -> Iterator[Pool]:
    kind = cluster_class(settings)
    if not shutil.which(command := kind.job_cls.submit_command):
        raise ExperimentError(
            f"compute.cluster: there is no `{command}` here. Run where {settings.kind} jobs are "
            "submitted, or give --workers to run on this machine."
        )
    job_logs.mkdir(exist_ok=True)
    # Jobs get killed at no fault of the task that they happen to be running.
    config = {
        "temporary-directory": str(context.scratch_dir),
        "distributed.scheduler.allowed-failures": 5,
    }
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(config))
        try:
            cluster = stack.enter_context(kind(**cluster_options(settings, context, job_logs)))
            (job_logs / "job.sh").write_text(cluster.job_script(), encoding="utf-8")
            client = stack.enter_context(Client(cluster, set_as_default=False))
            pool = BatchPool(client, settings, context.scratch_dir, job_logs)
            cluster.sync(pool.resize, max(1, settings.min_jobs))
        except (RuntimeError, ValueError) as error:
            raise ExperimentError(f"compute.cluster: {describe_error(error)}") from error
        yield pool
