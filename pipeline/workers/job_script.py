"""Turns `compute.cluster` and the site's jobqueue.yaml into the arguments of dask-jobqueue."""

from __future__ import annotations

import shlex
import socket
import sys
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue

from pipeline.errors import ExperimentError
from pipeline.experiment.compute import Cluster
from pipeline.workers import tls
from pipeline.workers.dask_pool import LOOPBACK, WORKER_CONFIG, has_dashboard
from pipeline.workers.task import Context

_GB_PER_CORE = 4
_SITE_COMMANDS = ("job-script-prologue", "env-extra", "shebang")
"""These keys of the site's configuration hold shell commands, which may span lines."""


def cluster_class(settings: Cluster) -> Any:
    """Return dask-jobqueue's class for the batch system."""
    return getattr(dask_jobqueue, f"{settings.kind.upper()}Cluster")


def site_setting(settings: Cluster, key: str) -> Any:
    """Return a value of the site's jobqueue.yaml, or else dask-jobqueue's default."""
    return dask.config.get(f"jobqueue.{settings.kind}.{key}", None)


def prologue(settings: Cluster) -> list[str]:
    """Return the commands that a batch job runs first: the site's, then the experiment's."""
    site = site_setting(settings, "job-script-prologue") or site_setting(settings, "env-extra")
    return [*(site or ()), *settings.job_script_prologue]


def job_bytes(settings: Cluster) -> float:
    """Return the memory that each batch job asks for."""
    return (settings.memory_gb or _GB_PER_CORE * settings.cores) * 2**30


def check_script_text(settings: Cluster, *folders: Path) -> None:
    """Refuse a path or a site's value that would not stay on its line of the job script.

    No quoting helps in a directive, where the next line would run as a command. `Cluster` checks
    the experiment's own values.
    """
    texts = [(f"The path {str(path)!r}", str(path)) for path in (*folders, sys.executable)]
    for key, value in dask.config.get(f"jobqueue.{settings.kind}").items():
        if key.replace("_", "-") not in _SITE_COMMANDS:
            items = value if isinstance(value, list | tuple) else [value]
            texts += [(f"The site's jobqueue.{settings.kind}.{key}", str(each)) for each in items]
    for name, text in texts:
        if "\n" in text or "\r" in text:
            raise ExperimentError(
                f"compute.cluster: {name} holds a line break, which would end its line of the job "
                "script. Remove it. Commands go under job_script_prologue."
            )


def cluster_options(settings: Cluster, context: Context, job_logs: Path) -> dict[str, Any]:
    """Return the arguments of dask-jobqueue's cluster.

    The site's configuration supplies each argument that is missing or None. Where the site has a
    list, ours is added to it.
    """
    walltime_s = 60 * settings.walltime_min
    lifetime_s = walltime_s - min(300, walltime_s // 4)
    hours, minutes = divmod(settings.walltime_min, 60)
    variables = context.environment() | {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
        for key, value in WORKER_CONFIG.items()
    }

    def site(*keys: str) -> Any:
        """Return the site's value under the first of these keys that has one."""
        return next(filter(None, (site_setting(settings, key) for key in keys)), [])

    return {
        "job_name": "neurafe" if site("name") == "dask-worker" else None,
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": f"{job_bytes(settings) / 2**30:g}GiB",
        "walltime": f"{hours:02}:{minutes:02}" + ("" if settings.kind == "lsf" else ":00"),
        "queue": settings.queue,
        "account" if settings.kind in ("slurm", "pbs") else "project": settings.account,
        "interface": settings.interface,
        "python": site("python") or shlex.quote(sys.executable),
        "local_directory": site("local-directory") or shlex.quote(str(context.scratch_dir)),
        # The site's flags come last, so that they override ours.
        "worker_extra_args": [
            *("--lifetime", f"{lifetime_s}s", "--no-dashboard"),
            *(_tls_preloads() if settings.tls else ()),
            *site("worker-extra-args", "extra"),
        ],
        "job_extra_directives": [
            *_default_directives(settings.kind, None if site("log-directory") else job_logs),
            *site("job-extra-directives", "job-extra"),
            *settings.job_extra_directives,
        ],
        "job_script_prologue": [
            *prologue(settings),
            *(f"export {name}={shlex.quote(value)}" for name, value in variables.items()),
        ],
        "scheduler_options": _scheduler_options(settings),
        "silence_logs": False,
    }


def _tls_preloads() -> list[str]:
    """Return the flags that make a job's workers and their nannies load `tls`."""
    # The flag replaces the preloads of dask's configuration, so those are named again.
    modules = [*dask.config.get("distributed.worker.preload"), tls.__name__]
    return [
        *(f"--preload={shlex.quote(name)}" for name in modules),
        f"--preload-nanny={tls.__name__}",
    ]


def _scheduler_options(settings: Cluster) -> dict[str, Any]:
    options = {"dashboard": has_dashboard(), "dashboard_address": f"{LOOPBACK}:0"}
    options |= site_setting(settings, "scheduler-options") or {}
    # Left to dask-jobqueue, a scheduler without an interface would listen on all of them.
    interface = settings.interface or site_setting(settings, "interface")
    if not interface and not options.keys() & {"host", "interface"}:
        options["host"] = socket.getfqdn()
    return options


def _default_directives(kind: str, logs: Path | None) -> list[str]:
    # SGE ignores a script's #! line, and its usual shell is csh.
    directives = {"pbs": ["-j oe"], "sge": ["-S /bin/bash"]}.get(kind, [])
    if logs:
        # dask-jobqueue's `log_directory` breaks on a path with a space.
        name = {"slurm": "%j.log", "lsf": "%J.log"}.get(kind, "")
        folder = str(logs).replace("%", "%%") if kind == "slurm" else logs
        directives.append(f"-o {shlex.quote(f'{folder}/{name}')}")
    return directives
