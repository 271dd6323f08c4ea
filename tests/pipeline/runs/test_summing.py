"""Summed analyses give the same tables when they are split over workers, killed or damaged."""

import os
import signal
from concurrent.futures import Future
from pathlib import Path
from unittest.mock import MagicMock

import pytest
import yaml

from analysis.streaming import survey
from analysis.streaming.chunks import CHUNK_SAMPLES
from pipeline.experiment.load import load_experiment
from pipeline.jobs.storing import UNFINISHED
from pipeline.jobs.summing import Sum
from pipeline.output.tables import write_csv
from pipeline.planner import make_plan
from pipeline.workers.dispatch import Dispatcher
from pipeline.workers.task import Outcome
from tests.pipeline.runs import lab

ANALYSES = {"correlation": {}, "redundancy": {}, "reconstruction": {}}
NUM_SPANS = 4
USER_MODULE = '''
import time
from dataclasses import dataclass
from pathlib import Path

from analysis import Correlation
from analysis.streaming.tally import Tally

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Watch(Tally):
    """Notes each frame, hangs in the last span while `hang` is there, and raises if told to."""

    fails: bool

    def empty(self, layout):
        return {}

    def add_block(self, sums, block):
        if self.fails:
            raise ValueError("out of order")
        with (HERE / "steps.txt").open("a") as steps:
            print(block.chunk.start, file=steps)
        while block.chunk.start >= 13 * 32768 and (HERE / "hang").exists():
            time.sleep(0.05)


class Watched(Correlation):
    fails: bool = False

    def survey(self, subject):
        found = super().survey(subject)
        found.tallies.append(Watch(self.fails))
        return found


class Replaced(Correlation):
    def measure(self, subject):
        return {"replaced": super().measure(subject)["correlation"]}
'''


def experiment(folder, analyses=ANALYSES):
    """72 s in 17 frames."""
    raw = lab.raw_file(folder / "raw.dat", 2, 27) | {"sampling_rate_hz": 7500}
    frontends = {"a": {"model": "ideal"}}
    return lab.write_experiment(
        folder, recordings={"raw": raw}, frontends=frontends, analyses=analyses
    )


def user_analysis(folder, name):
    module = f"own_{abs(hash(folder))}"
    (folder / f"{module}.py").write_text(USER_MODULE)
    return f"{module}:{name}"


def summing(path):
    """Return the `Sum` job of the digitized case."""
    nodes = make_plan(load_experiment(path)).nodes
    return next(node.job for node in reversed(nodes) if isinstance(node.job, Sum))


def tables(job):
    files = (file for member in job.members for file in member.path.glob("*.csv"))
    return {file.name: file.read_bytes() for file in files}


def partial_sums(member):
    return sorted(path.name for path in member.partial_sum(0, 1).path.parent.glob("[0-9]*"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory, shared_cluster):
    """An experiment that two workers have run, and its case's tables."""
    path = experiment(tmp_path_factory.mktemp("summing"))
    assert lab.run(path, shared_cluster.scheduler_address).exit_code == 0
    assert not list(path.parent.rglob(UNFINISHED))
    return path, tables(summing(path))


@pytest.fixture
def summed(monkeypatch):
    """List the index of each span that this process sums, with the number of analyses."""
    calls, sum_span = [], survey.sum_span
    monkeypatch.setattr(
        "pipeline.jobs.summing.sum_span",
        lambda some, at: calls.append((at, len(some))) or sum_span(some, at),
    )
    return calls


def test_two_workers_give_the_bytes_that_measure_gives(finished, tmp_path):
    job = summing(finished[0])
    assert job.num_spans == NUM_SPANS
    for member in job.members:
        for name, table in member.stage.analysis.measure(member.subject.open()).items():
            write_csv(table, tmp_path / f"{name}.csv")
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == finished[1]


def test_folding_bounds_the_partial_sums_and_tasks_may_run_twice_in_any_order(finished, summed):
    job = summing(finished[0])
    job.at_once = 2
    for phase in job.phases():
        for method, *arguments in 2 * phase[::-1]:
            getattr(job, method)(*arguments)
    job.span(0)
    assert [partial_sums(member) for member in job.members] == [["0-2", "2-3", "3-4"]] * 3
    for member in job.members:
        member.run()
        assert not partial_sums(member)
    assert summed == [(1, 3), (0, 3), (3, 3), (2, 3)]
    assert tables(job) == finished[1]


def test_progress_grows_with_each_span(finished):
    def submit(*_):
        (future := Future()).set_result(Outcome())
        return future

    node, shares = make_plan(load_experiment(finished[0])).cases[0].stages[0], []
    node.job.at_once = 2
    pool = MagicMock(submit=submit, wanted_tasks=lambda: 10)
    Dispatcher([node], pool, MagicMock()).run(lambda: shares.append(node.fraction))
    assert [*shares, node.fraction] == [0, 0.25, 0.5, 0.5, 0.75, 1]


def test_a_damaged_or_misplaced_partial_sum_is_summed_anew(finished, summed):
    job = summing(finished[0])
    for index in range(NUM_SPANS):
        job.span(index)
    first, second, third = job.members
    summed.clear()
    largest = max(first.partial_sum(1, 2).path.iterdir(), key=lambda file: file.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-1])
    job.span(1)
    next(second.partial_sum(2, 3).path.glob("*.zst")).unlink()
    swapped = [third.partial_sum(2, 3).path, third.partial_sum(3, 4).path]
    spare = swapped[0].rename(swapped[0].with_name("spare"))
    swapped[1].rename(swapped[0])
    spare.rename(swapped[1])
    for member in job.members:
        member.run()
    assert summed == [(1, 1), (2, 1), (2, 1), (3, 1)]
    assert tables(job) == finished[1]


def test_a_killed_run_goes_on_from_its_spans(finished, tmp_path, scheduler):
    analyses = {user_analysis(tmp_path, "Watched"): {}, "redundancy": {}, "reconstruction": {}}
    path, results = experiment(tmp_path, analyses), tmp_path / "results"
    (tmp_path / "hang").touch()
    process = lab.start("run", path, "--workers", 1)
    try:
        lab.wait_until(lambda: (13 * CHUNK_SAMPLES,) in lab.steps(tmp_path))
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    (tmp_path / "hang").unlink()
    (begun := next(results.rglob("0-1")).parent).with_name("of_other_settings").mkdir()
    assert len(list(begun.iterdir())) == NUM_SPANS - 1

    assert lab.run(path, scheduler).exit_code == 0
    # Each frame once for each of the two cases, and once more the one that was cut off.
    assert len(lab.steps(tmp_path)) == 2 * 17 + 1
    for name in finished[1]:
        file = Path("results", "tables", name)
        assert (tmp_path / file).read_bytes() == (finished[0].parent / file).read_bytes()
    assert not list(results.rglob(UNFINISHED))


def test_one_analysis_neither_fails_nor_redoes_the_others(finished, summed):
    folder = finished[0].parent
    more = {
        user_analysis(folder, "Watched"): {"fails": True},
        user_analysis(folder, "Replaced"): {},
        "correlation": {"matrix_channels": 2},
    }
    path = folder / "more.yaml"
    changed = yaml.safe_load(finished[0].read_text()) | {"analyses": ANALYSES | more}
    path.write_text(yaml.safe_dump(changed, sort_keys=False))
    plan = make_plan(load_experiment(path))
    plan.look_at_disk()
    pending = [node.job for node in plan.cases[0].stages if node.status == "pending"]
    job, correlation, failing, replaced = pending
    for index in range(NUM_SPANS):
        job.span(index)
    assert summed[:3] == [(0, 2), (0, 1), (0, 1)]
    assert len(partial_sums(correlation)) == NUM_SPANS
    with pytest.raises(ValueError, match="out of order"):
        failing.run()
    replaced.run()
    assert list(replaced.tables()) == ["replaced"]
