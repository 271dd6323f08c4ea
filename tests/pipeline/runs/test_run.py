import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from frontends.architectures.lna_sar import LnaSar
from frontends.registry import builtin_models
from pipeline.cli.status import show_status
from pipeline.errors import ExperimentError
from pipeline.experiment.load import load_experiment
from pipeline.results import load_results
from pipeline.workers import cluster
from tests.pipeline.runs import lab

TWO = {"a": {"model": "lna_sar"}, "b": {"model": "ideal"}}


def test_every_model_gives_the_same_codes_for_any_chunk_length_and_workers(tmp_path, scheduler):
    sections = {
        "recordings": {"raw": lab.raw_file(tmp_path / "raw.dat", 37, 0.11)},
        "conditions": {"hum": {"electrode_offset": {}, "mains": {}}},
        "frontends": {name: {"model": name} for name in builtin_models()},
    }
    one = lab.write_experiment(tmp_path, **sections, compute={"workers": 1, "chunk_s": 5})
    assert lab.run(one, output=tmp_path / "one").exit_code == 0
    two = lab.write_experiment(tmp_path, **sections, compute={"chunk_s": 0.0073})
    assert lab.run(two, scheduler, tmp_path / "two").exit_code == 0
    assert len(lab.digests(tmp_path / "one")) == len(builtin_models())
    assert lab.digests(tmp_path / "one") == lab.digests(tmp_path / "two")


def test_a_local_worker_digitizes_first_and_ends_with_the_references_analyses(tmp_path):
    recordings = {"raw": lab.raw_file(tmp_path / "raw.dat", 128)}
    frontends = {"s": {"model": "ideal", "sweep": {"bits": [8, 10, 12]}}}
    experiment = lab.write_experiment(
        tmp_path, recordings=recordings, frontends=frontends, analyses=["correlation"]
    )
    lab.run(experiment, workers=1)
    log = (tmp_path / "results" / "run.log").read_text()
    ended = re.findall(r"/ (\S+): (digitizing|summing) took", log)
    # The spare task may end before the last store is finished.
    assert [job for _, job in ended[:2]] == ["digitizing"] * 2
    assert len(ended) == 7 and ended[-1] == ("reference", "summing")


def test_a_store_holds_the_models_codes_for_the_seed_in_the_manifest(tmp_path, scheduler):
    lab.run(lab.write_experiment(tmp_path), scheduler)
    output = tmp_path / "results"
    seed = json.loads((output / "manifest.json").read_text())["seeds"]["frontends"]["raw"]
    codes = np.fromfile(tmp_path / "raw.dat", np.int16).reshape(-1, 4)
    expected = LnaSar().digitize(codes * np.float32(lab.GAIN_UV), lab.RATE_HZ, seed=seed)
    stored = lab.samples(output / lab.cases(output)["store"][0])
    np.testing.assert_array_equal(stored["traces_seg0"], expected.codes)
    assert not (output / "inputs").exists()


def test_a_synthetic_study_fills_a_folder_that_can_be_moved(tmp_path, scheduler, monkeypatch):
    import spikeinterface.core as si
    import xarray as xr

    experiment = lab.write_experiment(
        tmp_path,
        recordings={
            "cortex": {"source": "mearec", "pitch_um": [10, 25], "duration_s": 1, "units": 2}
        },
        conditions={"clean": {}, "offset": {"electrode_offset": {"max_mv": 2}}},
        frontends={"fine": {"model": "ideal", "bits": 20}},
        analyses={"correlation": {}},
    )
    summary = lab.run(experiment, scheduler)
    assert (summary.done, summary.exit_code) == (4, 0)
    moved = (tmp_path / "results").rename(tmp_path / "moved")
    results, offsets_uv = load_results(moved), {}
    assert list(results["cases"])[:10] == [
        *("recording", "pitch_um", "condition", "frontend", "model", "status", "error"),
        *("store", "input_store", "ground_truth"),
    ]
    for case in results["cases"].itertuples():
        reached_uv = xr.open_zarr(moved / case.input_store)["traces_seg0"].to_numpy()
        recording = si.read_zarr(moved / case.store)
        np.testing.assert_allclose(recording.get_traces(return_in_uV=True), reached_uv, atol=0.006)
        assert recording.get_probe().get_contact_count() == 32
        assert si.load(moved / case.ground_truth).get_num_units() == 2
        offsets_uv[case.pitch_um, case.condition] = reached_uv[0]
    at_10, at_25 = (offsets_uv[p, "offset"] - offsets_uv[p, "clean"] for p in (10, 25))
    assert np.ptp(at_10) > 1000
    np.testing.assert_allclose(at_10, at_25, atol=0.01)
    assert list(results["correlation"])[:3] == ["recording", "condition", "frontend"]
    assert set(results["correlation"]["frontend"]) == {"reference", "fine"}
    assert (len(results["neurons"]), len(results["contacts"])) == (4, 64)
    assert (moved / "report.html").exists()

    monkeypatch.delattr(cluster, "open_pool")
    before = {path: path.stat().st_mtime_ns for path in (moved / "tables").iterdir()}
    again = lab.run(experiment, output=moved)
    assert (again.computed, again.exit_code) == ((), 0)
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_a_change_redoes_only_what_depends_on_it(tmp_path, scheduler):
    output = tmp_path / "results"
    recordings = {name: lab.raw_file(tmp_path / f"{name}.dat") for name in "xy"}

    def run(**sections):
        sections = {"recordings": recordings, "frontends": TWO} | sections
        return lab.run(lab.write_experiment(tmp_path, **sections), scheduler)

    run(recordings={"y": recordings["y"]}, frontends={"a": TWO["a"]})
    alone = lab.digests(output)["y", "clean", "a"]
    shutil.rmtree(output)
    run()
    together = lab.digests(output)
    assert together["y", "clean", "a"] == alone
    assert together["x", "clean", "a"] != alone, "the same file through another chip"

    assert run(compute={"chunk_s": 0.01}, frontends={"b": TWO["b"]}).computed == ()
    assert run().computed == (), "a front end that was left out for a while is not lost"
    lab.raw_file(tmp_path / "x.dat", seed=1)
    assert lab.digitized(run()) == {"x / clean / a", "x / clean / b"}
    shutil.rmtree(output / "digitized" / "y__clean__b.zarr")
    assert lab.digitized(run()) == {"y / clean / b"}
    changed = TWO | {"b": {"model": "ideal", "bits": 8}}
    assert lab.digitized(run(frontends=changed)) == {"x / clean / b", "y / clean / b"}
    assert lab.digests(output)["y", "clean", "b"] != together["y", "clean", "b"]
    assert len(list((output / "digitized").iterdir())) == 4


def test_analyses_come_and_go_without_touching_stores_or_a_users_files(tmp_path, scheduler):
    tables = tmp_path / "results" / "tables"
    recordings = {"raw": lab.raw_file(tmp_path / "raw.dat", duration_s=1)}

    def run(analyses, **options):
        experiment = lab.write_experiment(tmp_path, recordings=recordings, analyses=analyses)
        return lab.run(experiment, scheduler, **options)

    run({})
    (tables / "mine.csv").write_text("a,b\n")
    added = run({"correlation": {}, "detection": {}})
    assert added.exit_code == 0
    assert "raw / clean / reference: correlation" in added.computed
    assert not lab.digitized(added)
    skipped = load_results(tables.parent)["skipped"].query("analysis == 'detection'")
    assert list(skipped["frontend"]) == ["reference", "a"]
    assert skipped["reason"].str.contains("ground truth").all()
    assert run({}).computed == ()
    assert not (tables / "correlation.csv").exists()
    assert lab.digitized(run({}, force=True)) == {"raw / clean / a"}
    assert (tables / "mine.csv").exists()


def test_a_bad_recording_model_or_analysis_fails_only_its_own_cases(tmp_path, scheduler):
    (tmp_path / "faulty.py").write_text("""
from frontends.architectures.ideal import Ideal

class NoCodes(Ideal):
    def step(self, *arguments, **options):
        raise ZeroDivisionError("no [codes]")

class NoResponse(Ideal):
    def response(self, *arguments, **options):
        raise ValueError("no response")
""")
    (tmp_path / "bad.rhd").write_bytes(b"not a recording" * 99)
    experiment = lab.write_experiment(
        tmp_path,
        recordings={
            "bad": {"source": "file", "path": "bad.rhd"},
            "raw": lab.raw_file(tmp_path / "raw.dat", duration_s=1),
        },
        frontends={
            "sound": {"model": "ideal"},
            "mute": {"model": "faulty:NoCodes"},
            "odd": {"model": "faulty:NoResponse"},
        },
        analyses={"correlation": {}, "reconstruction": {}},
    )
    summary, text = lab.printed(lambda console: lab.run(experiment, scheduler, console=console))
    assert (summary.done, summary.failed, summary.exit_code) == (1, 5, 1)
    assert "raw / clean / mute: digitizing: ZeroDivisionError: no [codes]" in text
    results = load_results(tmp_path / "results")
    cases = results["cases"].set_index(["recording", "frontend"])
    assert cases.loc["bad", "error"].str.contains("bad.rhd").all()
    assert "reconstruction: no response" in cases.loc[("raw", "odd"), "error"]
    assert list(cases.loc["raw", "store"].notna()) == [True, False, True]
    assert set(results["correlation"]["frontend"]) == {"reference", "sound", "odd"}
    assert 'faulty.py", line' in (tmp_path / "results" / "run.log").read_text()
    code, text = lab.printed(lambda console: show_status(tmp_path / "results", console))
    assert code == 1
    assert "6 cases: 1 done, 5 failed." in text


def test_inputs_of_files_are_stored_on_request_and_change_no_result(tmp_path, scheduler):
    sections = {
        "recordings": {"<b>=1+1</b> é": lab.raw_file(tmp_path / "raw.dat")},
        "conditions": {"a: b": {"mains": {}, "electrode": {}}, "clean": {}},
        "analyses": {"redundancy": {}},
    }
    for store_inputs in (False, True):
        compute = {"store_inputs": store_inputs}
        experiment = lab.write_experiment(tmp_path, **sections, compute=compute)
        assert lab.run(experiment, scheduler, tmp_path / str(store_inputs)).exit_code == 0
        assert lab.cases(tmp_path / str(store_inputs))["input_store"].notna()[0] == store_inputs
    assert lab.digests(tmp_path / "True") == lab.digests(tmp_path / "False")
    with_copy, without = (load_results(tmp_path / name) for name in ("True", "False"))
    assert with_copy["redundancy_bits"].equals(without["redundancy_bits"])


def test_a_folder_that_is_not_ours_is_left_alone_even_by_force(tmp_path):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "manifest.json").write_text('{"name": "thesis"}')
    with pytest.raises(ExperimentError, match="not made by neurafe"):
        lab.run(lab.write_experiment(tmp_path), force=True)
    assert [path.name for path in (tmp_path / "results").iterdir()] == ["manifest.json"]
    with pytest.raises(ExperimentError, match="not the output folder"):
        show_status(tmp_path / "results", Console(quiet=True))


def test_an_address_without_a_scheduler_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    with socket.socket() as silent, pytest.raises(ExperimentError, match="no dask scheduler"):
        silent.bind(("127.0.0.1", 0))
        lab.run(lab.write_experiment(tmp_path), f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.parametrize("cache", ["cache", None])
def test_a_read_only_install_and_home_write_only_to_the_output_and_cache_folders(tmp_path, cache):
    project = Path(cluster.__file__).parents[2]
    for name in ("home", "tmp"):
        (tmp_path / name).mkdir()
    folders = (project, tmp_path / "home")
    mount = " && ".join(f"mount --bind -o ro '{each}' '{each}'" for each in folders)
    private = lab.private_mounts(mount, tmp_path)
    frontends = {"a": {"model": "ideal"}}
    experiment = lab.write_experiment(tmp_path, frontends=frontends, compute={"cache": cache})
    environment = {
        "PATH": os.environ["PATH"],
        "PYTHONPATH": str(project),
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path / "tmp"),
    }
    command = [*private, f'{mount} && "$@"', "sh", *lab.command("run", experiment)]
    subprocess.run(command, env=environment, cwd=tmp_path / "tmp", check=True)
    kernels = tmp_path / (cache or "results/.neurafe/cache") / "numba"
    assert list(kernels.glob("processor-*/*/*.nbi"))
    assert not list((tmp_path / "tmp").iterdir())


def test_each_type_of_processor_has_its_own_kernels(tmp_path):
    def kernels(**variables):
        code = "from pipeline.caches import *; print(library_caches(Path('c'))['NUMBA_CACHE_DIR'])"
        output = subprocess.check_output([sys.executable, "-c", code], env=variables, text=True)
        return Path(output.strip())

    native, generic = kernels(), kernels(NUMBA_CPU_NAME="generic")
    assert native != generic and native.parent == generic.parent
    assert kernels(NUMBA_CACHE_DIR=str(generic)) == native, "a job inherits the submitter's"


def test_variables_in_paths_are_filled_in_or_refused(tmp_path, monkeypatch):
    for name in ("scratch", "a$b"):
        (tmp_path / name).mkdir()
    raw = lab.raw_file(tmp_path / "scratch" / "raw.dat")
    shutil.copy(tmp_path / "scratch" / "raw.dat", tmp_path / "a$b")
    (tmp_path / "scratch" / "probe.csv").write_text("x,y\n0,0\n0,20\n0,40\n0,60\n")
    (tmp_path / "scratch" / "truth.csv").write_text("unit,sample\n1,100\n")
    beside = {"probe": "$LAB_DISK/probe.csv", "ground_truth": "${LAB_DISK}/truth.csv"}
    experiment = lab.write_experiment(
        tmp_path,
        recordings={"x": raw | {"path": "$LAB_DISK/*.dat"} | beside, "y": raw | {"path": "a$b/*"}},
        output="$LAB_DISK/out",
        compute={"cache": "${LAB_DISK}/cache"},
    )
    with pytest.raises(ExperimentError) as refusal:
        load_experiment(experiment)
    assert str(refusal.value).count("variable LAB_DISK, which is not set") == 2
    monkeypatch.setenv("LAB_DISK", str(tmp_path / "scratch"))
    monkeypatch.delenv("NEURAFE_CACHE")
    study = load_experiment(experiment)
    assert (study.output, study.cache_dir) == (tmp_path / "scratch/out", tmp_path / "scratch/cache")
    assert [each.inputs[0].parent.name for each in study.recordings] == ["scratch", "a$b"]
    assert study.recordings[0].ground_truth(None).get_unit_spike_train("1").tolist() == [100]
