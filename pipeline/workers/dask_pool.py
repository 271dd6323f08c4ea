"""Sends tasks to dask's workers, and holds the settings that we start those with."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from importlib.util import find_spec
from typing import Any, cast

from distributed import Client, KilledWorker
from tornado.platform.asyncio import BaseAsyncIOLoop

from pipeline.workers.pool import Pool, SchedulerLostError, T, WorkerDiedError

LOOPBACK = "127.0.0.1"
WORKER_CONFIG: dict[str, Any] = {
    # Our workers hold no results that could be spilled, so one that paused would never go on.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.limit": "1h",
    # At dask's 20 ms, every event loop keeps interrupting the tasks just to time itself.
    "distributed.admin.tick.interval": "1s",
}
SCHEDULER_CONFIG: dict[str, Any] = {
    # Dask's 1.1 gives each worker a second task, which may then wait behind an hour's sorting.
    "distributed.scheduler.worker-saturation": 1.0,
}


class DaskPool(Pool):
    """This pool sends tasks to workers, through a connected dask client."""

    def __init__(self, client: Client, description: str) -> None:
        self.client = client
        self._loop = cast(BaseAsyncIOLoop, client.loop).asyncio_loop
        self.description = description

    @property
    def dashboard(self) -> str | None:
        return self.client.dashboard_link if has_dashboard() else None

    def submit(
        self, key: tuple[str, ...], priority: float, function: Callable[..., T], *arguments: Any
    ) -> Future[T]:
        """Send a task to dask, which forgets it once its result is here, and never repeats it."""
        if self.client.status == "closed":
            raise SchedulerLostError
        task = self.client.submit(function, *arguments, key=key, priority=priority)

        async def fetch() -> T:
            try:
                return await task
            except KilledWorker as error:
                raise WorkerDiedError(error) from error
            finally:
                task.release()

        return asyncio.run_coroutine_threadsafe(fetch(), self._loop)

    def num_workers(self) -> int:
        return len(self.client.cluster.scheduler.workers)


def has_dashboard() -> bool:
    """Return whether bokeh, which dask's dashboard needs, is installed."""
    return find_spec("bokeh") is not None
