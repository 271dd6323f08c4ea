"""The undocumented parts of distributed and dask-jobqueue are still what we take them for."""

import asyncio
import os
import shlex
from functools import partial
from types import SimpleNamespace

import dask
import psutil
import pytest
from dask_jobqueue import SLURMCluster
from distributed import Client, Security
from distributed.core import Status

from pipeline.experiment.compute import Cluster
from pipeline.workers import batch, dask_internals
from pipeline.workers.task import Context
from tests.pipeline.runs import lab

JOB = {"cores": 2, "processes": 2, "memory": "1GB", "interface": "lo"}
CORRECTED = dask_internals.corrected_job_class(SLURMCluster)


@pytest.fixture(autouse=True)
def commands(tmp_path, monkeypatch):
    commands = lab.one_job_slurm(tmp_path)
    monkeypatch.setenv("PATH", f"{commands}{os.pathsep}{os.environ['PATH']}")
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        yield commands


def slurm_cluster():
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return SLURMCluster(job_cls=CORRECTED, scheduler_options=options, **JOB)


def test_killed_workers_are_not_restarted():
    with lab.loopback_cluster(n_workers=1, threads_per_worker=1) as cluster:
        assert not dask_internals.has_given_up(cluster)
        with Client(cluster, set_as_default=False) as client:
            (pid,) = client.run(os.getpid).values()
        cluster.sync(dask_internals.kill_workers, cluster)
        lab.wait_until(lambda: dask_internals.has_given_up(cluster), 60)
        assert not psutil.pid_exists(pid)


@pytest.mark.parametrize(
    ("job_class", "is_right"), [(CORRECTED, True), (SLURMCluster.job_cls, False)]
)
def test_a_job_needs_both_corrections(job_class, is_right):
    """If dask-jobqueue's own class comes out right, delete the correction."""
    files = {"tls_ca_file": "/a b/ca", "tls_worker_cert": "/a b/c", "tls_worker_key": "/a b/k"}
    job = job_class("tls://127.0.0.1:1", name="job", security=Security(**files), **JOB)
    words = shlex.split(job.job_script())
    assert [path in words for path in files.values()] == 3 * [is_right]
    asyncio.run(job.close())
    assert (job.status is Status.closed) == is_right


def test_a_job_is_seen_to_wait_and_then_to_work():
    with slurm_cluster() as cluster:
        cluster.sync(dask_internals.submit_first_job, cluster)
        working, ((name, job_id),) = cluster.sync(dask_internals.job_states, cluster)
        assert (working, job_id) == (set(), "1")
        lab.wait_until(lambda: len(cluster.scheduler.workers) == 2)
        assert cluster.sync(dask_internals.job_states, cluster) == ({name}, set())


def test_a_refused_first_job_raises_and_is_forgotten(commands):
    lab.write_command(commands, "sbatch", "echo 'no such queue' >&2; exit 1")
    with slurm_cluster() as cluster:
        with pytest.raises(RuntimeError, match="no such queue"):
            cluster.sync(dask_internals.submit_first_job, cluster)
        assert cluster.sync(dask_internals.job_states, cluster) == (set(), set())


def test_three_tasks_ask_for_two_jobs_of_two_workers():
    with slurm_cluster() as cluster, Client(cluster, set_as_default=False) as client:
        tasks = client.map(abs, range(3))
        lab.wait_until(lambda: len(cluster.scheduler.tasks) == len(tasks))
        scaler = SimpleNamespace(cluster=cluster)
        assert cluster.sync(dask_internals.WholeJobsAdaptive.target, scaler) == 4


def test_the_scaler_can_name_an_idle_job_to_give_back(tmp_path):
    settings = Cluster(kind="slurm", interface="lo", cores=2, min_jobs=1, max_jobs=1)
    context = Context("run", "0", tmp_path, (), tmp_path, tmp_path)
    with batch.submit_jobs(settings, context, tmp_path / "jobs") as pool:
        lab.wait_until(lambda: pool.num_workers() == 2)
        cluster = pool.client.cluster
        surplus = partial(cluster.sync, cluster._adaptive.workers_to_close)
        assert set(surplus(0)) == cluster.observed
        assert not surplus(1), "half a job cannot be given back"
