"""Each kind of file is deleted, emptied, cut short and has a bit flipped in turn.

No reader may then give wrong data, `verify` must report it, and one rerun must restore every byte.
"""

import os
import re
import shutil
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

import pipeline
from _neurafe import atomic
from pipeline.cli import main
from pipeline.cli.status import show_status
from pipeline.cli.verify import verify
from pipeline.experiment.load import load_experiment
from pipeline.jobs import storing
from pipeline.planner import make_plan
from recordings import StoreError, open_store
from recordings.store import store_faults
from tests.pipeline.runs import lab

CASE = ("raw", "hum", "a")
QUIET = Console(quiet=True)
NOT_RESULTS = re.compile(r"run\.log|\.neurafe/(progress\.json|.*lock|checked/.*|set-aside/.*)")
"""These files hold no result, and differ from run to run."""


def flip(path, rng):
    """Flip one bit and keep the file's time, as a faulty disk or copy does."""
    stat, content = path.stat(), bytearray(path.read_bytes())
    content[rng.integers(len(content))] ^= 1 << rng.integers(8)
    path.write_bytes(content)
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))


HARMS = {
    "delete": lambda path, rng: path.unlink(),
    "empty": lambda path, rng: os.truncate(path, 0),
    "cut": lambda path, rng: os.truncate(path, rng.integers(1, path.stat().st_size)),
    "flip": flip,
}


def contents(output):
    files = map(Path.as_posix, atomic.files_in(output))
    return {name: (output / name).read_bytes() for name in files if not NOT_RESULTS.fullmatch(name)}


def one_of_each_kind(folder, rng):
    kinds = defaultdict(list)
    for file in atomic.files_in(folder):
        kind = re.sub(r"[0-9a-f]{24}|\d+", "N", file.as_posix())
        kind = re.sub(r"[\w]+\.(zarr|svg|csv)\b(?<!cases\.csv)", r"\1", kind)
        kind = re.sub(r"(zarr|store)/(?!traces)[\w/]+/", r"\1/small/", kind)
        if (folder / file).stat().st_size > 1:
            kinds[kind.replace("inputs/", "digitized/")].append(folder / file)
    return [files[rng.integers(len(files))] for files in kinds.values()]


def readings(output):
    """Return what each of our readers gives, leaving out those that raise."""

    def results():
        return pipeline.load_results(output)

    def store(name):
        opened = open_store(results().store_path(*CASE[:2], name))
        sides = [opened.read_side_output(side, 0, 0, 4000) for side in opened.side_outputs]
        small = [opened.layout.channel_ids, opened.layout.positions_um, opened.shanks()]
        return [opened.read_uv(0, 0, 4000), opened.read_common_mode_uv(0, 0, 4000), sides, small]

    readers = {
        "manifest": lambda: results().manifest,
        "tables": lambda: {name: results()[name].to_csv() for name in results().table_names},
        "xarray": lambda: {k: v.values for k, v in results().open_dataset(*CASE).variables.items()},
        "spikeinterface": lambda: results().open_recording(*CASE).get_traces(return_in_uV=True),
        "traces": lambda: results().open_traces(*CASE).values,
        "store": lambda: store("a"),
        "input": lambda: store("reference"),
        "status": lambda: show_status(output, QUIET),
    }
    given = {}
    for name, read in readers.items():
        with suppress(ValueError, OSError):
            given[name] = read()
    return given


@pytest.fixture(scope="module")
def finished(tmp_path_factory, shared_cluster):
    folder = tmp_path_factory.mktemp("damage")
    (folder / "truth.csv").write_text("unit,sample\n1,1000\n1,3000\n")
    more = {"ground_truth": "truth.csv", "probe": {"rows": 40, "columns": 1}}
    experiment = lab.write_experiment(
        folder,
        recordings={"raw": lab.raw_file(folder / "raw.dat", 40) | more},
        conditions={"hum": {"mains": {}}},
        analyses={"detection": {}},
        compute={"store_inputs": True},
    )
    assert lab.run(experiment, shared_cluster.scheduler_address).exit_code == 0
    output = folder / "results"
    assert len(readings(output)) == 8
    return experiment, output, contents(output), readings(output)


@pytest.fixture
def without_charts(finished, monkeypatch):
    """Drawing takes most of a rerun, so the pictures are those of the first run that draws them."""
    from pipeline.report import drawings as charts

    drawn, draw = {}, charts.draw
    monkeypatch.setattr(
        charts,
        "draw",
        lambda chart, findings: (
            drawn.get(chart.name) or drawn.setdefault(chart.name, draw(chart, findings))
        ),
    )


@pytest.mark.parametrize("harm", HARMS)
def test_in_a_finished_folder(harm, finished, scheduler, without_charts):
    experiment, output, whole, right = finished
    rng = np.random.default_rng(list(HARMS).index(harm))
    shutil.rmtree(output / ".neurafe" / "set-aside", ignore_errors=True)
    files = one_of_each_kind(output, rng)
    assert len(files) > 20
    for file in files:
        name = file.relative_to(output).as_posix()
        HARMS[harm](file, rng)
        for reader, given in readings(output).items():
            np.testing.assert_equal(given, right[reader], f"{reader}, after {name}")
        assert verify(output, QUIET) == (name in whole), name
        assert lab.run(experiment, scheduler).exit_code == 0, name
        assert contents(output) == whole, name


@pytest.mark.parametrize("harm", HARMS)
def test_in_an_unfinished_folder(harm, finished, scheduler, without_charts, monkeypatch):
    experiment, output, whole, _ = finished
    rng = np.random.default_rng(list(HARMS).index(harm))
    monkeypatch.setattr(storing, "TASK_S", 0)

    def stop_half_way():
        job = make_plan(load_experiment(experiment)).cases[0].store.job
        shutil.rmtree(job.path)
        job.begin()
        assert all(job.advance(block) < 1 for block in (0, 0, 0, 1, 1))
        return job

    files = one_of_each_kind(stop_half_way().path.parent / storing.UNFINISHED, rng)
    assert {file.suffix for file in files} >= {".json", ".npz", ".0"}
    for index, file in enumerate(files):
        if index:
            stop_half_way()
        HARMS[harm](file, rng)
        assert not readings(output).keys() & {"xarray", "spikeinterface", "traces", "store"}
        assert lab.run(experiment, scheduler).exit_code == 0, file
        assert contents(output) == whole, file


def test_no_flipped_bit_in_the_metadata_of_a_store_goes_unseen(tmp_path):
    pipeline.digitize(np.ones((9, 1)), "ideal", sampling_rate_hz=1000, folder=tmp_path / "s")
    rng = np.random.default_rng(0)
    for file in 300 * [tmp_path / "s/zarr.json", tmp_path / "s/traces_seg0/zarr.json"]:
        whole = file.read_bytes()
        flip(file, rng)
        assert list(store_faults(tmp_path / "s")), file.read_bytes()
        file.write_bytes(whole)
    assert not list(store_faults(tmp_path / "s"))


def test_a_store_is_read_in_full_only_when_it_was_touched(finished, scheduler, monkeypatch):
    experiment, output, *_ = finished
    read = []
    monkeypatch.setattr(
        storing, "store_faults", lambda path, thorough: read.append(path.name) or []
    )
    lab.run(experiment, scheduler)
    assert read == []
    next(output.glob("digitized/*/traces_seg0/c.*")).touch()
    for _ in range(2):
        lab.run(experiment, scheduler)
    assert read == ["raw__hum__a.zarr"]


@pytest.mark.parametrize("found_by", ["verify", "an analysis"])
def test_damage_that_left_no_trace_is_mended_once_it_is_found(found_by, finished, scheduler):
    experiment, output, whole, _ = finished
    job = make_plan(load_experiment(experiment)).cases[0].store.job
    for shard in job.path.glob("traces_seg0/c.*"):
        flip(shard, np.random.default_rng(0))
    job._write_stamp(job._file_times())
    with pytest.raises(StoreError, match="damaged"):
        open_store(job.path).read_uv(0, 0, 10)
    if found_by == "verify":
        assert verify(output, QUIET) == 1
    else:
        shutil.rmtree(output / ".neurafe" / "results")
        assert lab.run(experiment, scheduler).failed == 1
    assert lab.run(experiment, scheduler).exit_code == 0
    assert contents(output) == whole


def test_every_file_is_on_the_disk_before_it_has_its_name(tmp_path, monkeypatch):
    synced, fsync, replace = set(), os.fsync, os.replace

    def noting(descriptor):
        fsync(descriptor)
        synced.add(((stat := os.fstat(descriptor)).st_ino, stat.st_size))

    def checking(draft, path):
        files = [each for each in (Path(draft), *Path(draft).rglob("*")) if each.is_file()]
        assert {(each.stat().st_ino, each.stat().st_size) for each in files} <= synced
        renamed.extend(files)
        replace(draft, path)

    arguments, renamed = {"model": "ideal", "sampling_rate_hz": 1000, "workers": 1}, []
    pipeline.digitize(np.ones((999, 2)), **arguments)  # numba renames its files as it pleases
    monkeypatch.setattr(os, "fsync", noting)
    monkeypatch.setattr(os, "replace", checking)
    pipeline.digitize(np.ones((999, 2)), **arguments, folder=tmp_path / "store")
    assert len(renamed) > len(atomic.files_in(tmp_path / "store")) > 10


def test_a_damaged_entry_of_the_cache_is_made_again(tmp_path):
    from recordings.synthetic.cache import cached_arrays

    def values():
        return cached_arrays(tmp_path, "test", 1, lambda: {"a": np.arange(999)})["a"].tolist()

    for harm in HARMS.values():
        assert values() == list(range(999))
        harm(next(tmp_path.rglob("a.npy")), np.random.default_rng(0))
    assert values() == list(range(999))


def test_a_copy_that_stopped_half_way_over_an_earlier_store(tmp_path):
    for seed, name in enumerate(("earlier", "later")):
        traces_uv = np.random.default_rng(seed).normal(0, 20, (30_000, 4))
        pipeline.digitize(traces_uv, "lna_sar", sampling_rate_hz=30_000, folder=tmp_path / name)
    assert verify(tmp_path / "later", QUIET) == 0
    shutil.copy(tmp_path / "earlier/traces_seg0/c.3.0", tmp_path / "later/traces_seg0")
    assert verify(tmp_path / "later", QUIET) == 1
    assert main(["convert", str(tmp_path / "later"), str(tmp_path / "case.bin")]) == 2
