"""Whatever stops a run, a rerun ends in the stores of an undisturbed one."""

import io
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import psutil
import pytest
from rich.console import Console

from pipeline.cli.status import show_status
from pipeline.errors import ExperimentError
from tests.pipeline.runs import lab

SAMPLES_IN_BOTH_BLOCKS = 2 * 32_000


@pytest.fixture
def experiment(tmp_path):
    """Its slow front end takes 16 steps a block, and is checkpointed every sixth or so."""
    lab.delay(tmp_path, 0.35)
    return lab.probed_experiment(tmp_path, workers=2)


@contextmanager
def running(experiment):
    with lab.start("run", experiment, cwd=experiment.parent) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def checkpoints(output):
    return list(output.glob("digitized/.unfinished/*probed*/block*.npz"))


def status(output):
    console = Console(file=io.StringIO())
    show_status(output, console)
    return console.file.getvalue()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_only_whole_stores_open(output, undisturbed):
    for store in lab.finished_stores(output):
        assert lab.digest(store) in undisturbed.values()


def finish(experiment, scheduler, undisturbed):
    """Reruns at full speed; returns how many samples the slow front end had left to do."""
    folder = experiment.parent
    lab.delay(folder, 0)
    (folder / "steps.txt").unlink(missing_ok=True)
    assert lab.run(experiment, scheduler).exit_code == 0
    assert lab.digests(folder / "results") == undisturbed
    assert len(list((folder / "results" / "digitized").iterdir())) == 2
    return sum(samples for _, samples in lab.steps(folder))


def test_a_killed_worker_is_replaced(experiment, undisturbed, tmp_path):
    output = tmp_path / "results"
    for decoy in ("analysis.py", "probes.py", "recordings/__init__.py"):
        (tmp_path / decoy).parent.mkdir(exist_ok=True)
        (tmp_path / decoy).write_text("raise SystemExit('the user script was imported')")
    with running(experiment) as process:
        lab.wait_until(lambda: checkpoints(output) or process.poll() is not None)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
        sockets = [each for member in family for each in member.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        assert "Running: process" in status(output)
        with pytest.raises(ExperimentError, match=f"still alive .process {process.pid} "):
            lab.run(experiment)
        victim = lab.steps(tmp_path)[-1][0]
        assert victim in {member.pid for member in family[1:]}
        os.kill(victim, signal.SIGKILL)
        lab.delay(tmp_path, 0)
        text = process.communicate()[0]
    assert process.returncode == 0, text
    assert lab.digests(output) == undisturbed
    assert "Finished" in status(output)


def test_kill_9_of_the_whole_run_at_several_moments(experiment, scheduler, undisturbed, tmp_path):
    output = tmp_path / "results"
    moments = [
        (output / ".neurafe").exists,
        lambda: any(output.glob("digitized/.unfinished/*")),
        lambda: lab.steps(tmp_path),
        lambda: checkpoints(output),
    ]
    for moment in moments:
        with running(experiment) as process:
            lab.wait_until(lambda: moment() or process.poll() is not None)  # noqa: B023
        assert process.returncode == -signal.SIGKILL
        assert_only_whole_stores_open(output, undisturbed)
    assert list(lab.cases(output)["status"])[1] == "pending"
    assert "Stopped" in status(output)
    assert 0 < finish(experiment, scheduler, undisturbed) < SAMPLES_IN_BOTH_BLOCKS


@pytest.mark.parametrize(
    ("stop", "exit_code"),
    [
        pytest.param(lambda pid: os.killpg(pid, signal.SIGINT), 130, id="ctrl-c"),
        pytest.param(lambda pid: os.kill(pid, signal.SIGKILL), -9, id="client-alone"),
    ],
)
def test_workers_end_with_the_run(stop, exit_code, experiment, scheduler, undisturbed, tmp_path):
    output = tmp_path / "results"
    with running(experiment) as process:
        lab.wait_until(lambda: checkpoints(output) or process.poll() is not None)
        workers = psutil.Process(process.pid).children(recursive=True)
        stop(process.pid)
        text = process.communicate()[0]
    assert process.returncode == exit_code
    assert "Traceback" not in text
    assert ("Interrupted. Run the same command again" in text) == (exit_code == 130)
    lab.wait_until(lambda: all(map(has_ended, workers)), 30)
    assert_only_whole_stores_open(output, undisturbed)
    assert 0 < finish(experiment, scheduler, undisturbed) < SAMPLES_IN_BOTH_BLOCKS


def test_a_full_disk(scheduler, undisturbed, tmp_path):
    """On a small file system that only this run sees; what it left is then copied to a larger."""
    mount = "mkdir -p small && mount -t tmpfs -o size=3500k tmpfs small"
    private = lab.private_mounts(mount, tmp_path)
    experiment = lab.probed_experiment(tmp_path, workers=1)
    script = f'{mount} && "$@"; code=$?; cp -a small/results results; exit $code'
    run = lab.command("run", experiment, "--output", tmp_path / "small" / "results")
    ended = subprocess.run(
        [*private, script, "sh", *run], cwd=tmp_path, capture_output=True, text=True
    )
    assert ended.returncode == 1, ended.stderr
    assert "Warning: the disk is too small" in ended.stdout
    assert "The disk is full" in ended.stdout
    assert "Traceback" not in ended.stderr
    assert_only_whole_stores_open(tmp_path / "results", undisturbed)
    finish(experiment, scheduler, undisturbed)


@pytest.mark.parametrize("threads", [None, 2])
def test_a_model_that_kills_its_workers_fails_alone(tmp_path, threads):
    """On a user's own cluster the sound model is at work beside it, on the same worker."""
    (tmp_path / "deadly.py").write_text("""
import os, time
from frontends.architectures.ideal import Ideal

class Deadly(Ideal):
    def step(self, *arguments, **options):
        time.sleep(1)
        os._exit(1)

class Slow(Ideal):
    def step(self, *arguments, **options):
        time.sleep(2)
        return super().step(*arguments, **options)
""")
    frontends = {"deadly": {"model": "deadly:Deadly"}, "sound": {"model": "deadly:Slow"}}
    experiment = lab.write_experiment(tmp_path, frontends=frontends)
    config = {"distributed.scheduler.allowed-failures": 0, "temporary-directory": str(tmp_path)}
    # The run's own cluster waits for a worker's restart, however impatient dask is.
    config["distributed.deploy.lost-worker-timeout"] = "1h" if threads else "0s"
    with dask.config.set(config):
        if threads:
            with lab.loopback_cluster(n_workers=1, threads_per_worker=threads) as cluster:
                summary = lab.run(experiment, cluster.scheduler_address)
        else:
            summary = lab.run(experiment, workers=1)
    assert (summary.done, summary.failed) == (1, 1)
    assert "died" in lab.cases(tmp_path / "results")["error"][0]
    assert (
        "sound: digitizing is tried again" in (tmp_path / "results/run.log").read_text()
    ) == bool(threads)


def test_a_scheduler_that_goes_away_stops_the_run(tmp_path):
    with (
        ThreadPoolExecutor(1) as thread,
        lab.loopback_cluster(n_workers=0) as cluster,
    ):
        run = thread.submit(lab.run, lab.write_experiment(tmp_path), cluster.scheduler_address)
        lab.wait_until(lambda: cluster.scheduler.tasks or run.done())
    assert (run.result().pending, run.result().exit_code) == (1, 1)
    assert "connection to the scheduler was lost" in run.result().errors[0]
