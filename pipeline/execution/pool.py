"""The workers as the dispatcher sees them, wherever they run."""

from __future__ import annotations

from concurrent.futures import Executor
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

WORKER_CONFIG: dict[str, Any] = {
    # Our workers hold no results that could be spilled, so one that paused would never go on.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.limit": "1h",
}


class RunStoppedError(Exception):
    """No more work can be done. The message gives cause and fix."""


class Pool:
    """A connected dask client, and how many tasks to keep at its scheduler."""

    def __init__(self, client: Client, capacity: int, description: str) -> None:
        self.client = client
        self.executor: Executor = client.get_executor(pure=False)
        self.capacity = capacity
        self.description = description

    @property
    def dashboard(self) -> str | None:
        return self.client.dashboard_link if has_dashboard() else None

    def tend(self, num_tasks: int) -> None:
        """Called often, with the tasks that are out. Raises `RunStoppedError` if none can end."""

    def num_workers(self) -> int:
        """How many are connected now."""
        return len(self.client.cluster.scheduler.workers)


def has_dashboard() -> bool:
    return find_spec("bokeh") is not None
