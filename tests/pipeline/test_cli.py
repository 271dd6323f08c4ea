import json
import os
import subprocess
import sys

import numpy as np
import pytest

import pipeline
from pipeline.cli import main
from pipeline.experiment.load import load_experiment

EXPERIMENT = """\
recordings:
  raw: {source: file, path: raw.dat, format: binary, dtype: int16, num_channels: 4,
        sampling_rate_hz: 30000, gain_to_uv: 0.195}
frontends:
  mine: {model: my_chip:Halved, sweep: {bits: [8, 12]}}
analyses: {}
compute: {workers: 1}
"""
OWN_MODEL = """\
from frontends.architectures.ideal import Ideal

class Halved(Ideal):
    input_range_mvpp: float = 5.0
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    environment = dict(os.environ)
    yield
    os.environ.clear()
    os.environ.update(environment)


@pytest.fixture
def lab_folder(tmp_path):
    """An experiment with a model of the user's, among files that have our packages' names."""
    (tmp_path / "recordings").mkdir()
    for name in ("analysis.py", "probes.py", "frontends.py", "recordings/__init__.py"):
        (tmp_path / name).write_text(f"raise SystemExit('imported the user\\'s {name}')")
    (tmp_path / "my_chip.py").write_text(OWN_MODEL)
    (tmp_path / "experiment.yaml").write_text(EXPERIMENT)
    samples = np.random.default_rng(0).integers(-2000, 2000, (6000, 4), np.int16)
    samples.tofile(tmp_path / "raw.dat")
    return samples * 0.195


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=600)


def test_help_imports_no_heavy_library():
    done = python("-X", "importtime", "-m", "pipeline", "--help")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "characterize" in done.stdout and "argparse" in imported
    assert not imported & {"numpy", "pydantic", "pandas", "rich", "yaml"}


def test_init_writes_a_valid_experiment_and_overwrites_nothing(tmp_path, capsys):
    assert main(["init"]) == 0
    assert load_experiment("experiment.yaml").warnings == []
    (tmp_path / "experiment.yaml").write_text("mine")
    assert main(["init"]) == 2
    assert "exists" in capsys.readouterr().err
    assert (tmp_path / "experiment.yaml").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "bad.yaml"], "bad.yaml:1: sed: unknown key. Did you mean seed?"),
        (["run", "absent.yaml"], "absent.yaml does not exist"),
        (["run", "."], "is a folder"),
        (["report", "."], "not the output folder of a run"),
        (["models", "idael"], "Did you mean ideal?"),
        (["validate", "idael"], "Did you mean ideal?"),
        (["characterize", "ideal", "--set", "bits=99"], "bits: 99 is not allowed"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(arguments, message, tmp_path, capsys):
    (tmp_path / "bad.yaml").write_text("sed: 1")
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [tmp_path / "bad.yaml"]


def test_schema_is_json(capsys):
    assert main(["schema"]) == 0
    assert "frontends" in json.loads(capsys.readouterr().out)["properties"]


def test_run_among_the_users_own_modules(lab_folder):
    done = python("-X", "importtime", "-m", "pipeline", "run", "experiment.yaml")
    assert done.returncode == 0, done.stdout + done.stderr[-2000:]
    assert "matplotlib" not in done.stderr
    results = pipeline.load_results("results")
    assert (results.folder / "report.html").is_file()
    case = ("raw", "clean", "mine_bits=12")
    traces_uv = results.open_recording(*case).get_traces(return_in_uV=True)
    assert np.abs(traces_uv - lab_folder).max() == pytest.approx(5000 / 2**12 / 2, rel=0.01)
    assert results.open_dataset(*case)["traces_seg0"].shape == lab_folder.shape


def test_a_script_needs_no_main_guard(lab_folder, tmp_path):
    script = "import pipeline\nprint(*pipeline.run('experiment.yaml', quiet=True)['cases'].status)"
    (tmp_path / "script.py").write_text(script)
    done = python("script.py")
    assert done.stdout == "done done\n", done.stderr


def test_a_module_imported_before_ours_gets_a_clear_error(tmp_path):
    (tmp_path / "analysis.py").touch()
    assert "rename yours" in python("-c", "import analysis, pipeline").stderr
