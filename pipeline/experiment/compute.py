"""Defines the `compute:` section, which says where the work runs and changes no result."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from _neurafe.settings import Settings


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("Give one line of text. Commands go under job_script_prologue.")
    return text


def _one_word(text: str) -> str:
    if not re.fullmatch(r"[\w.,:@*/+=-]+", text):
        raise ValueError(f"{text!r} is not a name. Commands go under job_script_prologue.")
    return text


# These values go into a shell script, in which only job_script_prologue may put a command.
Line = Annotated[str, AfterValidator(_one_line)]
Word = Annotated[str, AfterValidator(_one_word)]


class Cluster(Settings):
    """Workers started as batch jobs, through dask-jobqueue."""

    kind: Literal["slurm", "pbs", "sge", "lsf"]
    """The batch system."""
    cores: int = Field(4, ge=1, le=1024)
    """Cores that each job asks for; it runs one worker on each."""
    memory_gb: float | None = Field(None, ge=0.5, le=65536)
    """Memory that each job asks for. Leave it out for 4 GB a core."""
    walltime_min: int = Field(60, ge=1, le=525600)
    """Time that each job asks for. Its workers retire shortly before, and new jobs take over."""
    min_jobs: int = Field(0, ge=0, le=10000)
    """Number of jobs that are kept while the run lasts, even when there is little to do."""
    max_jobs: int = Field(4, ge=1, le=10000)
    """Largest number of jobs in the queue at a time."""
    queue: Line | None = None
    """The queue or partition. Leave it out for the site's default."""
    account: Line | None = None
    """The account or project that is charged."""
    interface: Word | None = None
    """Network interface of scheduler and workers, such as ib0. Leave it out to use the site's
    setting, or else the host's name."""
    tls: bool = True
    """Let only this run's workers connect, by keys made for it. Without it, whoever can reach the
    scheduler's port can run code as you."""
    job_extra_directives: tuple[Line, ...] = ()
    """Further directives for the job script's header, such as --constraint=avx512."""
    job_script_prologue: tuple[str, ...] = ()
    """Shell commands that a job runs before its workers start, such as module load python."""

    @model_validator(mode="after")
    def _check_jobs(self) -> Self:
        if self.min_jobs > self.max_jobs:
            raise ValueError(f"min_jobs ({self.min_jobs}) must not exceed max_jobs")
        return self


class Compute(Settings):
    """The place where the work runs, and the size of its chunks. Nothing here changes a result."""

    workers: int | None = Field(None, ge=1, le=1024)
    """Number of worker processes on this machine. Leave it out for one on each core, as far as
    the memory allows."""
    scheduler: str | None = Field(None, min_length=1)
    """Address of a running dask scheduler to run the work on, such as tcp://127.0.0.1:8786."""
    cluster: Cluster | None = None
    """Batch jobs that run the workers, in place of this machine."""
    chunk_s: float = Field(1.0, ge=1e-3, le=600)
    """Length of signal that a worker reads and digitizes at a time."""
    store_inputs: bool = False
    """Also store the signal at the electrodes for file sources. Synthetic signals always are."""
    cache: Path | None = None
    """Folder for generated signals and compiled kernels; by default the user's cache directory.
    The environment variable NEURAFE_CACHE overrides it. All workers must see it."""

    @model_validator(mode="after")
    def _check_one_place(self) -> Self:
        given = [key for key in ("workers", "scheduler", "cluster") if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each say where the work runs: keep one")
        return self

    def overridden(self, workers: int | None, scheduler: str | None) -> Compute:
        """Return these settings with the command line's workers or scheduler, if it gives any."""
        if workers is None and scheduler is None:
            return self
        place = {"workers": workers, "scheduler": scheduler, "cluster": None}
        return Compute.model_validate(self.model_dump() | place)
