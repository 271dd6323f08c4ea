"""What surrounds each task on a worker, whoever started that worker."""

from __future__ import annotations

import errno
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

from threadpoolctl import threadpool_limits

from pipeline.caches import library_caches
from pipeline.errors import describe_error
from pipeline.user_code import reads
from pipeline.user_code.importing import (
    digests_as_imported,
    forget_if_edited,
    prepare_import,
    use_folder,
)
from pipeline.user_code.sources import source_files

if TYPE_CHECKING:
    from pipeline.jobs.base import Job, Task

MOST_STARTS = 8
"""Of one task. More, and it is taken to be longer than a worker's life."""
_DISK_FULL = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_entering = threading.Lock()

KEEP_FREED_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**27), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
"""With dask's own values, glibc maps and faults in every chunk's arrays anew."""


@dataclass(frozen=True)
class Context:
    """What a worker must know of the run before it can unpickle a job."""

    run_id: str
    version: str
    folder: Path
    user_code: tuple[tuple[str, str | None], ...]
    """The modules of the user's own parts, and a digest of each."""
    scratch_dir: Path
    cache_dir: Path

    def environment(self) -> dict[str, str]:
        """Variables for the workers that we start ourselves, on whatever machine."""
        libraries = ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR")
        return {f"{library}_NUM_THREADS": "1" for library in libraries} | {
            "VECLIB_MAXIMUM_THREADS": "1",
            # A user's analysis.py in the working folder must not hide our package.
            "PYTHONSAFEPATH": "1",
            **KEEP_FREED_MEMORY,
        }


@dataclass(frozen=True)
class Outcome:
    """All that comes back from a task. Errors come as text, which always unpickles."""

    fraction: float = 1.0
    error: str | None = None
    disk_full: bool = False
    log: str = ""
    elapsed_s: float = 0.0


def run_task(context: Context, pickled_job: bytes, task: Task, task_id: int) -> Outcome:
    (method, *arguments), started_s = task, time.monotonic()
    try:
        with _entering:
            _enter(context)
        with _counting_starts(context, task_id), warnings.catch_warnings(record=True) as caught:
            job = _unpickle(context, pickled_job, threading.get_ident())
            with threadpool_limits(1):
                fraction = getattr(job, method)(*arguments)
    except (Exception, SystemExit) as error:
        return Outcome(0.0, describe_error(error), is_disk_full(error), traceback.format_exc())
    notes = dict.fromkeys(f"{note.category.__name__}: {note.message}" for note in caught)
    share, elapsed_s = 1.0 if fraction is None else fraction, time.monotonic() - started_s
    return Outcome(share, log="\n".join(notes), elapsed_s=elapsed_s)


def is_disk_full(error: BaseException | None) -> bool:
    if error is None:
        return False
    return getattr(error, "errno", None) in _DISK_FULL or is_disk_full(error.__cause__)


@lru_cache(maxsize=1)
def _enter(context: Context) -> None:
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
    os.environ.update(library_caches(context.cache_dir))
    if numba := sys.modules.get("numba"):  # on a worker that has had other work
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"]
    _unpickle.cache_clear()
    # Without parts of the user's own, nothing beside the experiment can be imported by accident.
    if expected := dict(context.user_code):
        from pipeline.user_code.kernels import guard_numbas_cache

        guard_numbas_cache()
        use_folder(context.folder)
        forget_if_edited()
        prepare_import([name for name in expected if ":" not in name], context.folder)
        for name in expected:
            reads.watch(name.partition(":")[0])
        for name, digest in digests_as_imported(source_files(expected)).items():
            if expected.get(name, digest) != digest:
                raise RuntimeError(
                    f"The module {name} has changed since the run began. Run it again."
                )


@lru_cache(maxsize=2)
def _unpickle(context: Context, pickled_job: bytes, thread: int) -> Job:
    """Kept, so that the tasks of one job open its source once. Threads share no open files."""
    return pickle.loads(pickled_job)


@contextmanager
def _counting_starts(context: Context, task_id: int) -> Iterator[None]:
    """Dask restarts the task of a retired worker for ever, also one that can never end in time."""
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
