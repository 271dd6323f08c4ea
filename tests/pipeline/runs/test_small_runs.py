"""A run that is too small for workers does its tasks in its own process."""

import json
import subprocess
import sys
from unittest.mock import patch

import numba
import pytest

from frontends.architectures.lna_sar import LnaSar
from pipeline.caches import library_caches
from pipeline.experiment.load import load_experiment
from pipeline.output.folder import OutputFolder
from pipeline.planner import make_plan
from tests.pipeline.runs import lab


def needs_no_workers(experiment):
    study = load_experiment(experiment)
    # The tests keep their kernels apart from the cache, as the command would not.
    with patch.object(
        numba.config, "CACHE_DIR", library_caches(study.cache_dir)["NUMBA_CACHE_DIR"]
    ):
        return make_plan(study).needs_no_workers(study.experiment.compute)


def test_it_imports_no_dask_and_stores_what_workers_do(tmp_path):
    experiment = lab.write_experiment(tmp_path, analyses=["reconstruction"])
    code = "import sys; from pipeline.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code, "run", experiment], text=True)
    assert "on this process" in printed and "distributed" not in printed.split()
    assert not lab.run(experiment, output=tmp_path / "other", workers=1).exit_code
    assert lab.digests(tmp_path / "results") == lab.digests(tmp_path / "other")
    ours, theirs = (tmp_path / name / "tables/reconstruction.csv" for name in ("results", "other"))
    assert ours.read_bytes() == theirs.read_bytes()


@pytest.mark.parametrize(
    "sections",
    [
        {"compute": {"workers": 1}},
        {"compute": {"scheduler": "tcp://127.0.0.1:1"}},
        {"compute": {"cluster": {"kind": "slurm"}}},
        {"frontends": {"a": {"model": "lna_sar", "sweep": {"bits": list(range(4, 17))}}}}
        | {"analyses": ["reconstruction"]},
        {"recordings": {"cortex": {"source": "mearec", "probe": "tetrode", "duration_s": 1}}}
        | {"analyses": {"sorting": {"sorters": ["tridesclous2"], "repeats": 1}}},
    ],
)
def test_a_larger_run_a_sorter_or_a_named_place_gets_workers(tmp_path, sections):
    assert needs_no_workers(lab.write_experiment(tmp_path))
    assert not needs_no_workers(lab.write_experiment(tmp_path, **sections))


def test_a_users_model_gets_workers(tmp_path):
    assert not needs_no_workers(lab.probed_experiment(tmp_path))


def test_a_rerun_prints_the_same_answer_without_judging(tmp_path, monkeypatch):
    frontends = {"[b]µ": {"model": "ideal", "sweep": {"bits": [6, 12]}}}
    experiment = lab.write_experiment(tmp_path, frontends=frontends, analyses=["reconstruction"])
    _, first = lab.printed(lambda console: lab.run(experiment, console=console))
    monkeypatch.setattr("pipeline.runner.judge", None)
    summary, again = lab.printed(lambda console: lab.run(experiment, console=console))
    assert not summary.exit_code and "[b]µ_bits=12" in summary.opening.answer
    assert again.partition("\n\n")[2] == first.partition("\n\n")[2] != ""


def test_a_manifest_without_the_answer_gets_it_and_nothing_is_computed(tmp_path):
    experiment, folder = lab.write_experiment(tmp_path), OutputFolder(tmp_path / "results")
    expected, manifest = lab.run(experiment).opening, folder.read_manifest()
    del manifest["opening"]
    folder.ledger.publish({folder.manifest: json.dumps(manifest).encode()})
    summary = lab.run(experiment)
    assert (summary.opening, summary.computed) == (expected, ())


def test_a_designs_latency_is_worked_out_once_for_all_its_cases(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(LnaSar, "latency_s", lambda _, rate_hz: asked.append(rate_hz) or 0.002)
    lab.run(lab.write_experiment(tmp_path, conditions={"a": {}, "b": {"mains": {}}}))
    assert lab.cases(tmp_path / "results")["latency_ms"].tolist() == [2, 2]
    assert asked == [lab.RATE_HZ]
