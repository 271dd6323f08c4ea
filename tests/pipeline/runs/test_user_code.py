"""A case is redone when any module or file behind a user's part changes, and only then.

The client and the workers live on between the runs, as they do under a notebook.
"""

import importlib
import os
import py_compile
import subprocess
import sys

import h5py
import numba
import numpy as np
import pytest

from pipeline import load_results
from pipeline.cli.run import run_study
from pipeline.experiment.load import load_experiment
from pipeline.user_code import UserCode, prepare_import, prepare_worker, use_folder
from pipeline.user_code.sources import file_digest
from tests.pipeline.runs import lab

MODEL = """
from functools import cache
from pathlib import Path

import numpy as np

from frontends import FrontEnd, OutputFormat
from frontends.blocks import InputStage, Quantizer

HERE = Path(__file__).parent
{top}

class Mine(FrontEnd):
    {fields}

    def output_format(self, rate_hz):
        return OutputFormat(rate_hz, 16, lsb_uv=1.0)

    def blocks(self, rate_hz):
        return [InputStage(), Quantizer(16, 1.0)]

    def step(self, wiring, state, uv, common_mode_uv=None, *, last=False):
        {before}
        steady_uv = np.full_like(uv, {level})
        return super().step(wiring, state, steady_uv, common_mode_uv, last=last)
"""
TABLE = "float((HERE / 'level.txt').read_text())"
WAYS = {
    "its own default": ("mine.py", {"fields": "level: float = LEVEL", "level": "self.level"}),
    "a module": ("chip.py", {"top": "from chip import level", "level": "level"}),
    "a package, through another module": (
        "parts/inner.py",
        {"top": "import parts.outer", "level": "parts.outer.level"},
    ),
    "an import within a method": ("chip.py", {"before": "import chip", "level": "chip.level"}),
    "an import by name": ("chip.py", {"level": "__import__('ch' + 'ip').level"}),
    "a file read at import": ("level.txt", {"top": f"level = {TABLE}", "level": "level"}),
    "a default from a file": ("level.txt", {"fields": f"at: float = {TABLE}", "level": "self.at"}),
    "a file read at each step": ("level.txt", {"level": "np.loadtxt(HERE / 'level.txt')"}),
    "a file read once": ("level.txt", {"top": f"read = cache(lambda: {TABLE})", "level": "read()"}),
    "a constant in a cached kernel": (
        "chip.py",
        {
            "top": "import numba, chip\n@numba.njit(cache=True)\ndef f(): return chip.level",
            "level": "f()",
        },
    ),
    "a module in a folder that it adds to the path": (
        "parts/added.py",
        {
            "top": "import sys\nsys.path.append(str(HERE / 'parts'))\nimport added",
            "level": "added.level",
        },
    ),
    "the names in a folder": (
        "parts/named",
        {"level": "max(int(each.stem) for each in HERE.glob('parts/*.level'))"},
    ),
    "HDF5": ("level.h5", {"top": "import h5py", "level": "h5py.File(HERE / 'level.h5')['a'][()]"}),
}


def model(**snippets):
    return MODEL.format(**{"top": "", "fields": "", "before": ""} | snippets)


def write_level(path, level, snippets):
    """Change a level but keep the file's size and time, which are all that bytecode goes by."""
    before = path.stat() if path.exists() else None
    path.unlink(missing_ok=True)
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["a"] = level
    elif path.name == "named":
        path.with_name(f"{level}.level").touch()
    elif path.name == "mine.py":
        path.write_text(model(**snippets).replace("LEVEL", str(level)))
    else:
        path.write_text(f"level = {level}" if path.suffix == ".py" else str(level))
    if before:
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def experiment(folder, **sections):
    frontends = {name: {"model": "mine:Mine"} for name in ("one", "two")}
    defaults = {"frontends": frontends | {"ours": {"model": "ideal"}}}
    return lab.write_experiment(folder, **defaults | sections)


@pytest.fixture(autouse=True)
def bytecode_is_written(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)


@pytest.mark.parametrize("way", WAYS)
def test_a_model_is_redone_with_what_it_takes_from(way, tmp_path, scheduler):
    name, snippets = WAYS[way]
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "outer.py").write_text("from .inner import level")
    (tmp_path / "mine.py").write_text(model(**snippets))
    path, users = experiment(tmp_path), {"raw / clean / one", "raw / clean / two"}
    for level, redone in ((20, users | {"raw / clean / ours"}), (30, users)):
        write_level(tmp_path / name, level, snippets)
        assert lab.digitized(lab.run(path, scheduler)) == redone
        results = load_results(tmp_path / "results")
        assert {float(results.open_traces(*case.split(" / ")).mean()) for case in users} == {level}
        assert lab.run(path, scheduler).computed == ()


KERNEL = """
import numba
import {name}_constants as constants

@numba.njit(cache=True)
def level():
    return constants.level
"""


@pytest.mark.parametrize(("name", "levels"), [("guarded", [20, 20, 30]), ("bare", [20, 20, 20])])
def test_numbas_private_cache_locators_work_and_are_needed(name, levels, tmp_path, monkeypatch):
    """If `guarded` fails, numba has changed them. If `bare` fails, kernels.py can be deleted."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (file := tmp_path / f"{name}.py").write_text(KERNEL.format(name=name))
    use_folder(tmp_path)
    numba.config.reload_config()  # or the first compilation might move the cache, after a run
    found, cache_hits = [], []
    for level in (20, 20, 30):
        (tmp_path / f"{name}_constants.py").write_text(f"level = {level}")
        importlib.invalidate_caches()
        if name == "guarded":
            prepare_worker({name: file_digest(file)}, tmp_path)
        kernel = importlib.import_module(name).level
        found.append(kernel())
        cache_hits.append(kernel.stats.cache_hits.total())
        del sys.modules[name], sys.modules[f"{name}_constants"]
    assert found == levels
    assert cache_hits[:2] == [0, 1]


@pytest.mark.parametrize("prefix", [None, "bytecode"])
def test_reading_bytecode_counts_as_reading_its_source(prefix, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "pycache_prefix", prefix and str(tmp_path / prefix))
    (tmp_path / "mine.py").write_text(model(top="__import__('ch' + 'ip')", level="0"))
    (tmp_path / "chip.py").write_text("level = 20")
    py_compile.compile(tmp_path / "chip.py")
    use_folder(tmp_path)
    prepare_import(["mine"], tmp_path)
    record = UserCode.of([importlib.import_module("mine").Mine()], tmp_path).record()
    assert [name for name in record["files_read"] if "chip" in name] == ["chip.py"]


PARTS = """
from pathlib import Path

import pandas as pd

from analysis import Analysis
from recordings import ConditionPart, Disturbance

def number(name):
    return float(Path(__file__).with_name(name).read_text())
"""
CONDITION = f"""{PARTS}
class Step(Disturbance):
    def add_differential(self, traces_uv, segment, start, channels):
        traces_uv += number("lift.txt")

class Lift(ConditionPart):
    def draw(self, layout, seed):
        return Step()
"""
ANALYSIS = f"""{PARTS}
class Mean(Analysis):
    def measure(self, subject):
        with Path(__file__).with_name("log.txt").open("a+") as log:
            log.write("measured")
        mean_uv = subject.signal.read_uv(0, 0, 1000).mean()
        return {{"means": pd.DataFrame({{"value": [mean_uv * number("scale.txt")]}})}}
"""


def test_a_condition_or_analysis_is_redone_with_all_that_is_made_from_it(tmp_path, scheduler):
    folder = tmp_path / "here"
    folder.mkdir()
    (folder / "lifting.py").write_text(CONDITION)
    (folder / "measuring.py").write_text(ANALYSIS)
    raw = lab.raw_file(folder / "raw.dat")
    np.zeros((4000, 4), np.int16).tofile(folder / "raw.dat")
    lab.write_experiment(
        folder,
        recordings={"raw": raw},
        conditions={"clean": {}, "up": {"lifting:Lift": {}}},
        frontends={"a": {"model": "ideal", "bits": 24}},
        analyses={"measuring:Mean": {}},
    )

    def run(lift, scale):
        (folder / "lift.txt").write_text(str(lift))
        (folder / "scale.txt").write_text(str(scale))
        summary = lab.run(folder / "experiment.yaml", scheduler)
        means = load_results(folder / "results")["means"].query("condition == 'up'")
        assert means["value"].tolist() == pytest.approx(2 * [lift * scale], abs=0.01)
        return summary

    run(10, 1)
    assert lab.digitized(run(20, 1)) == {"raw / up / a"}
    assert {label.split(": ")[1] for label in run(20, 3).computed} == {"measuring:Mean"}
    folder = folder.rename(tmp_path / "moved")
    assert run(20, 3).computed == ()


def test_a_module_imported_and_then_edited_before_the_first_run(tmp_path, scheduler, monkeypatch):
    snippets = WAYS["its own default"][1]
    (tmp_path / "early.py").write_text(model(**snippets).replace("LEVEL", "20"))
    monkeypatch.syspath_prepend(tmp_path)
    assert importlib.import_module("early").Mine().level == 20
    (tmp_path / "early.py").write_text(model(**snippets).replace("LEVEL", "30"))
    lab.run(lab.write_experiment(tmp_path, frontends={"a": {"model": "early:Mine"}}), scheduler)
    assert load_results(tmp_path / "results").open_traces("raw", "clean", "a").mean() == 30


def test_a_module_that_is_edited_while_the_run_waits_is_not_used(tmp_path, scheduler):
    (tmp_path / "mine.py").write_text(model(level="20"))
    study = load_experiment(experiment(tmp_path))
    (tmp_path / "mine.py").write_text(model(level="30"))
    assert (
        lab.printed(lambda console: run_study(study, scheduler=scheduler, console=console))[0].done
        == 0
    )
    assert "mine has changed since the run began" in lab.cases(tmp_path / "results")["error"][0]


def test_a_class_in_a_notebook_is_redone_with_the_variables_that_it_uses(tmp_path, scheduler):
    lab.write_experiment(tmp_path, frontends={"a": {"model": "__main__:Mine"}})
    cells = model(top="def chosen(): return level", level="chosen()").replace("__file__", "'.'")
    cells += f"""
import pipeline
for level in LEVELS:
    results = pipeline.run("experiment.yaml", scheduler={scheduler!r}, quiet=True)
    print(int(results.open_traces("raw", "clean", "a").mean()))
"""

    def run(levels):
        command = [sys.executable, "-c", cells.replace("LEVELS", levels)]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert run("20, 30") == ["20", "30"]
    assert run("30,") == ["30"]
    assert (tmp_path / "results" / "run.log").read_text().count("digitizing took") == 2
