"""Runs one task on a worker, and prepares the worker for it, whoever started that worker."""

from __future__ import annotations

import os
import pickle
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import ThreadpoolController

from _neurafe.memory import keep_freed_memory
from pipeline.caches import library_caches
from pipeline.errors import describe_error, error_chain, is_disk_full
from pipeline.user_code import prepare_worker
from recordings.store.metadata import DamagedStoreError

if TYPE_CHECKING:
    from pipeline.jobs.base import Job, Task

MOST_STARTS = 8
"""A task that has started this often is taken to be longer than a worker's life."""
_preparing = threading.Lock()


@dataclass(frozen=True)
class Context:
    """A context tells a worker what it must know of the run before it can unpickle a job."""

    run_id: str
    version: str
    folder: Path
    user_code: tuple[tuple[str, str | None], ...]
    """This pairs each module of the user's parts with its digest."""
    scratch_dir: Path
    cache_dir: Path

    def environment(self) -> dict[str, str]:
        """Return the environment variables of the workers that we start, on whatever machine."""
        libraries = ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR")
        return {f"{library}_NUM_THREADS": "1" for library in libraries} | {
            "VECLIB_MAXIMUM_THREADS": "1",
            # A thread's own arena gives memory back whatever `keep_freed_memory` has asked.
            "MALLOC_ARENA_MAX": "1",
            # A user's analysis.py in the working folder must not hide our package.
            "PYTHONSAFEPATH": "1",
        }


@dataclass(frozen=True)
class Outcome:
    """An outcome is all that a task sends back. Its error is text, which always unpickles."""

    fraction: float = 1.0
    error: str | None = None
    disk_full: bool = False
    read_damage: bool = False
    """True if the task failed on a damaged store, which a rerun must then check in full."""
    log: str = ""
    elapsed_s: float = 0.0


def run_task(context: Context, pickled_job: bytes, task: Task, task_id: int) -> Outcome:
    """Call the job's method that `task` names, and return the outcome. This never raises."""
    (method, *arguments), started_s = task, time.monotonic()
    try:
        with _preparing:
            _prepare_worker(context)
        with _counting_starts(context, task_id), warnings.catch_warnings(record=True) as caught:
            job = _unpickle(context, pickled_job, threading.get_ident())
            with _thread_pools(len(sys.modules)).limit(limits=1):
                fraction = getattr(job, method)(*arguments)
    except (Exception, SystemExit) as error:
        causes = (
            is_disk_full(error),
            any(isinstance(e, DamagedStoreError) for e in error_chain(error)),
        )
        return Outcome(0.0, describe_error(error), *causes, traceback.format_exc())
    notes = dict.fromkeys(f"{note.category.__name__}: {note.message}" for note in caught)
    share, elapsed_s = 1.0 if fraction is None else fraction, time.monotonic() - started_s
    return Outcome(share, log="\n".join(notes), elapsed_s=elapsed_s)


def forget_jobs() -> None:
    """Drop the jobs that this process has run, and with them the files that they hold open."""
    _unpickle.cache_clear()


@lru_cache(maxsize=1)
def _prepare_worker(context: Context) -> None:
    """Check that this worker fits the run, and let it import the user's code."""
    if version("neurafe") != context.version:
        raise RuntimeError(
            f"A worker has neurafe {version('neurafe')} and the run has {context.version}. "
            "Start the workers from the same environment."
        )
    if not context.scratch_dir.is_dir():
        raise RuntimeError(
            f"A worker cannot see {context.scratch_dir.parents[1]}. "
            "Put the output folder on storage that all workers share, under the same path."
        )
    keep_freed_memory()
    os.environ.update(library_caches(context.cache_dir))
    if numba := sys.modules.get("numba"):  # It read the variable when earlier work imported it.
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"]
    forget_jobs()
    # The experiment's folder is importable only if it has to be, which prevents accidents.
    if expected := dict(context.user_code):
        prepare_worker(expected, context.folder)


@lru_cache(maxsize=1)
def _thread_pools(num_modules: int) -> ThreadpoolController:
    """Find the libraries' thread pools. That is slow, so it is repeated only after an import."""
    return ThreadpoolController()


@lru_cache(maxsize=2)
def _unpickle(context: Context, pickled_job: bytes, thread: int) -> Job:
    """Return the job, cached so that its tasks open its source once in each thread."""
    return pickle.loads(pickled_job)


@contextmanager
def _counting_starts(context: Context, task_id: int) -> Iterator[None]:
    """Count the starts of a task in a file, and raise once there have been too many.

    Dask would restart the task of a retired worker for ever, even one that cannot end in time.
    """
    tally = context.scratch_dir / f"{context.run_id}-{task_id}"
    with tally.open("ab") as file:
        file.write(b".")
        starts = file.tell()
    if starts > MOST_STARTS:
        raise RuntimeError(
            f"This task outlasted {MOST_STARTS} workers. Give the workers longer lives, "
            "with compute.cluster.walltime_min."
        )
    yield
    tally.unlink(missing_ok=True)
