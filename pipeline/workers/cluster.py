"""Starts workers on this machine, or connects to a running scheduler."""

from __future__ import annotations

import logging
import os
import signal
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from _neurafe.wording import plural
from pipeline.caches import library_caches
from pipeline.errors import ExperimentError, describe_error
from pipeline.experiment.compute import Compute
from pipeline.plan.graph import Plan
from pipeline.workers import dask_internals, tls
from pipeline.workers.dask_pool import (
    LOOPBACK,
    SCHEDULER_CONFIG,
    WORKER_CONFIG,
    DaskPool,
    has_dashboard,
)
from pipeline.workers.pool import RunStoppedError, SchedulerLostError
from pipeline.workers.task import Context

_LEAST_WORKER_BYTES = 2e9
_CONNECT_S = 10
_POLL_S = 1.0


def open_pool(compute: Compute, context: Context, plan: Plan) -> AbstractContextManager[DaskPool]:
    """Return a context that starts, or connects to, the workers that `compute` asks for."""
    tls.isolate_connection_errors()
    if compute.scheduler:
        return _connect(compute.scheduler)
    if compute.cluster:
        from pipeline.workers.batch import submit_jobs

        return submit_jobs(compute.cluster, context, plan.folder.job_logs)
    return _start_local(local_workers(compute, plan), context)


def local_workers(compute: Compute, plan: Plan) -> int:
    """Return how many workers to start on this machine.

    By default each core that the run may use gets one, as far as the memory allows. There are
    never more than the plan can keep busy.
    """
    fitting = int(MEMORY_LIMIT / max(_LEAST_WORKER_BYTES, plan.worker_bytes()))
    return min(compute.workers or max(1, min(CPU_COUNT, fitting)), plan.most_tasks())


class _LocalPool(DaskPool):
    def __init__(self, client: Client, size: int) -> None:
        super().__init__(client, plural(size, "local worker"))
        self._size = size

    def tend(self) -> None:
        if dask_internals.has_given_up(self.client.cluster):
            raise RunStoppedError("The workers cannot start; run.log has the cause.")

    def wanted_tasks(self) -> int:
        # One spare keeps the workers busy. More would undo the plan's order, as dask lets a job of
        # few tasks pass all that wait.
        return self._size + 1


@contextmanager
def _start_local(num_workers: int, context: Context) -> Iterator[DaskPool]:
    config = (
        WORKER_CONFIG
        | SCHEDULER_CONFIG
        | {
            "temporary-directory": str(context.scratch_dir),
            "distributed.nanny.pre-spawn-environ": {},
            # Few tasks wait, so an idle worker must soon take over one that waits for another.
            "distributed.scheduler.work-stealing-interval": "100ms",
            # Dask would close, and never replace, a nanny whose worker takes 15 s to restart.
            "distributed.deploy.lost-worker-timeout": "365d",
        }
    )
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(config))
        stack.enter_context(_environment(context.environment() | library_caches(context.cache_dir)))
        with _ctrl_c_blocked():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                memory_limit=MEMORY_LIMIT // num_workers,
                host=LOOPBACK,
                security=True,  # Other users of a shared node can reach its loopback too.
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": has_dashboard()},
                silence_logs=logging.CRITICAL,
                preload=["pipeline.workers.preload", tls.__name__],
            )
            stack.enter_context(cluster)
        # Workers hold nothing that is not on disk, and would take seconds to end by themselves.
        stack.callback(cluster.sync, dask_internals.kill_workers, cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        # This returns at once: the workers start while the client goes on.
        cluster.scale(num_workers)
        yield _LocalPool(client, num_workers)


class _RemotePool(DaskPool):
    """This pool uses a scheduler that the user has started, and polls it to see that it lives."""

    _polled_s = 0.0
    _num_workers = 0

    def tend(self) -> None:
        if time.monotonic() < self._polled_s + _POLL_S:
            return
        try:
            threads = self.client.sync(self.client.nthreads, callback_timeout=60)
        except Exception as error:  # a closed client raises several kinds
            raise SchedulerLostError from error
        self._polled_s, self._num_workers = time.monotonic(), len(threads)

    def num_workers(self) -> int:
        return self._num_workers


@contextmanager
def _connect(address: str) -> Iterator[DaskPool]:
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        logging.getLogger(__name__).info("Cannot connect", exc_info=True)
        raise ExperimentError(
            f"scheduler: no dask scheduler answers at {address} ({describe_error(error)}). "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        pool = _RemotePool(client, f"the scheduler at {client.scheduler.address}")
        pool.tend()
        yield pool


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Block Ctrl-C in the threads that start here, and in the processes that they start.

    A terminal sends it to all of them, but only the run should answer, by closing the others.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    # Starting the tracker unblocks the signal, so it must start first. It would also warn of each
    # killed worker that it tidies up after.
    with _environment({"PYTHONWARNINGS": "ignore:resource_tracker"}):
        resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Set environment variables for the child processes that start here."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)
