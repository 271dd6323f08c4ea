"""Gives the dispatcher one interface to the workers, wherever they run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")

MOST_WAITING = 500
"""So many tasks may wait at a scheduler. Each holds its pickled job, of up to 0.1 MB."""


class RunStoppedError(Exception):
    """The run can do no more work. The message gives the cause and the fix."""


class SchedulerLostError(RunStoppedError):
    def __init__(self) -> None:
        super().__init__("The connection to the scheduler was lost.")


class WorkerDiedError(Exception):
    """Every worker that dask gave a task to has died."""


class Pool(ABC):
    """A pool runs tasks on its workers."""

    description: str

    @property
    def dashboard(self) -> str | None:
        """Return the address of dask's dashboard, or None if there is none."""
        return None

    @abstractmethod
    def submit(
        self, key: tuple[str, ...], priority: float, function: Callable[..., T], *arguments: Any
    ) -> Future[T]:
        """Call `function` on a worker, and return the future of its result."""

    def tend(self) -> None:  # noqa: B027
        """Look after the workers, and raise `RunStoppedError` if no task can finish any more.

        The dispatcher calls this several times a second.
        """

    @abstractmethod
    def num_workers(self) -> int:
        """Return how many workers are connected now."""

    def wanted_tasks(self) -> int:
        """Return how many unfinished tasks the pool should hold. With fewer, another job starts.

        A cluster that adapts its size has to see the waiting ones.
        """
        return self.num_workers() + MOST_WAITING


class OwnProcess(Pool):
    """This pool runs each task at once, in the run's own process."""

    description = "this process"

    def submit(
        self, key: tuple[str, ...], priority: float, function: Callable[..., T], *arguments: Any
    ) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(function(*arguments))
        return future

    def num_workers(self) -> int:
        return 1
