import io
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from dask.utils import key_split
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from analysis.correlation import Correlation
from frontends.architectures.lna_sar import LnaSar
from pipeline.cli.dry_run import show_plan
from pipeline.errors import ExperimentError
from pipeline.experiment.load import load_experiment
from pipeline.output.folder import FORMAT, OutputFolder, file_name
from pipeline.planner import make_plan
from pipeline.workers import pool
from tests.pipeline.runs import lab

SECTIONS = {
    "conditions": {"clean": {}, "hum": {"mains": {}}},
    "frontends": {"a": {"model": "lna_sar"}, "b": {"model": "ideal"}},
    "analyses": {"correlation": {}, "sorting": {}},
}


@pytest.fixture
def changed_by(tmp_path):
    """The jobs whose fingerprints are new once the experiment has these sections."""
    recordings = {"raw": lab.raw_file(tmp_path / "raw.dat")}

    def plan(**sections):
        experiment = lab.write_experiment(tmp_path, recordings=recordings, **SECTIONS | sections)
        return make_plan(load_experiment(experiment)).nodes

    before = {node.job.fingerprint for node in plan()}
    return lambda **sections: [n for n in plan(**sections) if n.job.fingerprint not in before]


def test_where_and_how_it_runs_is_in_no_fingerprint(changed_by):
    assert not changed_by(output="other", compute={"workers": 7, "chunk_s": 3, "cache": "c"})


def test_a_new_model_version_redoes_that_models_cases(changed_by, monkeypatch):
    monkeypatch.setattr(LnaSar, "version", LnaSar.version + 1)
    changed = changed_by()
    assert {node.names for node in changed} == {("raw", "clean", "a"), ("raw", "hum", "a")}
    assert {node.heading for node in changed} == {"Digitizing", "Analyses", "Sorting"}


def test_a_new_analysis_version_redoes_that_analysis(changed_by, monkeypatch):
    monkeypatch.setattr(Correlation, "version", Correlation.version + 1)
    assert [node.activity for node in changed_by()] == ["correlation"] * 6


def test_a_changed_condition_leaves_the_others(changed_by):
    changed = changed_by(conditions={"clean": {}, "hum": {"mains": {"frequency_hz": 53}}})
    assert {node.names[1:] for node in changed} == {("hum", f) for f in ("reference", "a", "b")}


def test_a_further_repeat_keeps_the_first(changed_by):
    changed = changed_by(analyses={"correlation": {}, "sorting": {"repeats": 2}})
    assert {node.heading for node in changed} == {"Sorting"}
    assert len(changed) == 6 * len(["sort", "score"])


def test_keeping_an_analysis_to_some_cases_redoes_none(changed_by):
    only = {"only": {"frontends": ["a"]}}
    assert not changed_by(analyses={"correlation": only, "sorting": only})


def test_a_new_seed_redoes_every_case(changed_by):
    assert sum(node.heading == "Digitizing" for node in changed_by(seed=4)) == 4


def test_a_dry_run_of_terabytes_warns_of_the_disk_and_writes_nothing(tmp_path):
    entry = lab.raw_file(tmp_path / "hour0.dat", 384) | {"path": "hour*.dat"}
    for index in range(3):
        with (tmp_path / f"hour{index}.dat").open("ab") as file:
            file.truncate(2 * 384 * lab.RATE_HZ * 3600)
    frontends = {"[b]": {"model": "ideal", "output_rate_hz": 1e6, "sweep": {"bits": [16, 24]}}}
    experiment = lab.write_experiment(tmp_path, recordings={"r": entry}, frontends=frontends)
    console = Console(file=io.StringIO(), width=200)
    show_plan(load_experiment(experiment), console)
    text = console.file.getvalue()
    assert text.count("[b]") == 6
    assert "6 cases: 6 pending" in text
    assert "the disk is too small" in text
    assert not (tmp_path / "results").exists()


def test_the_scheduler_holds_a_bounded_number_of_named_tasks(tmp_path, shared_cluster, monkeypatch):
    monkeypatch.setattr(pool, "MOST_WAITING", 2)
    frontends = {"s": {"model": "ideal", "sweep": {"bits": list(range(4, 24))}}}
    experiment, held = lab.write_experiment(tmp_path, frontends=frontends), []
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(lab.run, experiment, shared_cluster.scheduler_address)
        lab.wait_until(lambda: held.append(list(shared_cluster.scheduler.tasks)) or run.done())
    assert run.result().done == 20
    # Of 20 that could run: four at a time, and as many again whose release is on its way.
    assert 0 < max(map(len, held)) <= 8
    keys = [key for each in held for key in each]
    assert {key_split(key) for key in keys} - {"reading"} == {"digitizing"}
    assert any(key[1].startswith("raw / clean / s_bits=") and key[2] == "advance 0" for key in keys)


def test_a_dry_run_counts_the_sorters_process_and_its_copy(tmp_path):
    entry = lab.raw_file(tmp_path / "hour.dat", 384)
    with (tmp_path / "hour.dat").open("ab") as file:
        file.truncate(2 * 384 * lab.RATE_HZ * 3600)
    cluster = {"kind": "slurm", "cores": 2, "max_jobs": 1, "memory_gb": 4}

    def told(analyses):
        sections = {"recordings": {"r": entry}, "analyses": analyses}
        experiment = lab.write_experiment(tmp_path, **sections, compute={"cluster": cluster})
        return lab.printed(lambda console: show_plan(load_experiment(experiment), console))[1]

    assert "memory may be too small" not in told({})
    # Two sortings at once, each with 27.6e9 samples as float32.
    assert "221 GB more while it sorts" in (text := told({"sorting": {}}))
    assert "memory may be too small" in text


names = st.lists(st.text("aB_-./ é\0", min_size=1, max_size=4), min_size=1, max_size=3)


@given(names, names)
def test_file_names_are_plain_and_never_shared(first, second):
    assert (file_name(*first) == file_name(*second)) == (first == second)
    assert file_name(*first).replace("_", "").replace("-", "").replace(".", "").isalnum()
    assert not file_name(*first).startswith(".")


def test_names_that_would_be_joined_alike_or_are_too_long_stay_apart():
    assert file_name("cortex_12.5um", "clean", "lna-sar") == "cortex_12.5um__clean__lna-sar"
    assert file_name("a__b", "c") != file_name("a", "b__c")
    assert file_name("x" * 300) != file_name("x" * 301)
    assert len(file_name(*["x" * 300] * 3)) < 220


def test_a_folder_from_a_newer_release_or_a_file_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format": FORMAT, "format_version": 2}))
    with pytest.raises(ExperimentError, match="newer neurafe"):
        OutputFolder(tmp_path).check()
    with pytest.raises(ExperimentError, match="is not a folder"):
        OutputFolder(tmp_path / "manifest.json" / "results").check()
