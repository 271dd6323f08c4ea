"""Someone else's files run no code. If one of these did, it would only make a folder `ran`."""

import json
import os
import pickle

import numpy as np
import pytest
import spikeinterface.core as si
import zarr

import pipeline
from pipeline.cli import main
from pipeline.errors import ExperimentError
from pipeline.experiment.load import load_experiment
from tests.pipeline.runs import lab

CODES = np.arange(8000, dtype=np.int16).reshape(-1, 4)
pytestmark = pytest.mark.filterwarnings("ignore")


class Marking:
    def __init__(self, folder):
        self.path = str(folder / "ran")

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.fixture(autouse=True)
def nothing_ran(tmp_path, monkeypatch):
    (tmp_path / "marking.py").write_text(f"import os; os.mkdir({str(tmp_path / 'ran')!r})")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert not (tmp_path / "ran").exists()


def with_pickle_and_class(folder, tmp_path):
    """Put a pickle and a class's name wherever SpikeInterface would load them."""
    named = {"class": "marking.Class", "module": "marking", "version": "0"}
    if (root := folder / "zarr.json").exists():
        zarr.open_group(folder).attrs["zarr_class_info"] = named
        assert "marking" in root.read_text()
        return
    (folder / "properties").mkdir(exist_ok=True)
    np.save(folder / "properties" / "label.npy", np.array([Marking(tmp_path)], object))
    described = json.loads((folder / "si_folder.json").read_text())
    (folder / "si_folder.json").write_text(json.dumps(described | named))


def with_pickled_chunks(array, tmp_path):
    root = array.parent / "zarr.json"
    metadata, document = json.loads((array / "zarr.json").read_text()), json.loads(root.read_text())
    metadata["codecs"] = [*metadata["codecs"], {"name": "numcodecs.pickle", "configuration": {}}]
    (array / "zarr.json").write_text(json.dumps(metadata))
    if document.get("consolidated_metadata"):
        document["consolidated_metadata"]["metadata"][array.name] = metadata
        root.write_text(json.dumps(document, indent=2))
    for chunk in array.rglob("*"):
        if chunk.is_file() and chunk.name != "zarr.json":
            chunk.write_bytes(pickle.dumps(Marking(tmp_path)))


def saved(tmp_path, suffix):
    recording = si.NumpyRecording([CODES], lab.RATE_HZ)
    recording.set_channel_gains(2)
    sorting = si.NumpySorting.from_unit_dict({"u": np.array([30, 900])}, lab.RATE_HZ)
    paths = tmp_path / f"recording{suffix}", tmp_path / f"sorting{suffix}"
    recording.save(folder=paths[0], format="zarr" if suffix else "binary", progress_bar=False)
    sorting.save(folder=paths[1], format="zarr" if suffix else "numpy_folder")
    entry = {"source": "file", "path": paths[0].name, "ground_truth": paths[1].name}
    return paths, lab.write_experiment(tmp_path, recordings={"r": entry})


@pytest.mark.parametrize("suffix", ["", ".zarr"])
def test_what_spikeinterface_saved_is_read_without_its_pickles_and_classes(tmp_path, suffix):
    paths, experiment = saved(tmp_path, suffix)
    for path in paths:
        with_pickle_and_class(path, tmp_path)
    (recording,) = load_experiment(experiment).recordings
    np.testing.assert_array_equal(recording.open(None).read_uv(0, 0, 2000), 2 * CODES)
    assert recording.ground_truth(None).get_unit_spike_train("u").tolist() == [30, 900]


def test_zarr_that_asks_for_pickle_is_refused(tmp_path):
    (recording, sorting), experiment = saved(tmp_path, ".zarr")
    with_pickled_chunks(sorting / "unit_ids", tmp_path)
    with pytest.raises(ExperimentError, match="asks for pickle"):
        load_experiment(experiment)
    with_pickled_chunks(recording / "channel_ids", tmp_path)
    for path in (recording, recording.with_name("a.nwb.zarr")):
        recording.rename(path)
        entry = {"source": "file", "path": path.name}
        study = load_experiment(lab.write_experiment(tmp_path, recordings={"r": entry}))
        with pytest.raises(ValueError, match="asks for pickle"):
            study.recordings[0].layout()


def test_an_output_folder_from_elsewhere(tmp_path, scheduler):
    _, experiment = saved(tmp_path, "")
    lab.run(experiment, scheduler)
    results, case = pipeline.load_results(tmp_path / "results"), ("r", "clean", "a")
    store, truth = results.store_path(*case), results.folder / "recordings/r/ground_truth"
    for folder in (store, truth):
        with_pickle_and_class(folder, tmp_path)
    (truth.parent / "checksums.json").unlink()
    assert results.open_recording(*case).get_traces().shape[1] == 4
    assert main(["convert", str(results.folder), str(tmp_path / "case.nwb")]) == 0
    assert main(["report", str(results.folder)]) == 0
    with_pickled_chunks(store / "channel_ids", tmp_path)
    attrs = zarr.open_group(store, use_consolidated=False).attrs
    document = json.loads((store / "zarr.json").read_text())
    document["attributes"] = dict(attrs) | {"checksums": {}}
    (store / "zarr.json").write_text(json.dumps(document, indent=2))
    for read in (results.open_dataset, results.open_recording, results.open_traces):
        with pytest.raises(ValueError, match="asks for pickle"):
            read(*case)


@pytest.mark.parametrize(
    "keys",
    [
        {"queue": "short\ntrue"},
        {"account": "lab\rtrue"},
        {"interface": "lo;true"},
        {"interface": "$(true)"},
        {"job_extra_directives": ["--mem=1G\ntrue"]},
    ],
)
def test_only_the_prologue_can_put_a_command_into_a_job(tmp_path, keys):
    experiment = lab.write_experiment(tmp_path, compute={"cluster": {"kind": "slurm"} | keys})
    with pytest.raises(ExperimentError, match="Commands go under job_script_prologue"):
        load_experiment(experiment)


def test_the_dry_run_shows_all_that_is_executed(tmp_path, capsys):
    cluster = {"kind": "slurm", "job_script_prologue": ["module load [a]", "echo hidden\rshown"]}
    experiment = lab.probed_experiment(tmp_path, cluster=cluster)
    assert main(["run", str(experiment), "--dry-run"]) == 0
    text = capsys.readouterr().out
    assert "    module load [a]\n    'echo hidden\\rshown'" in text
    assert "that it runs: probed_" in text


@pytest.mark.parametrize("order", "FC")
def test_shybrids_probe_file_is_read_and_not_executed(tmp_path, order):
    CODES.T.ravel(order).tofile(tmp_path / "a.bin")
    (tmp_path / "a.yml").write_text(
        f"data: {{fs: 20000, dtype: int16, order: {order}, probe: a.prb}}"
    )
    group = {"channels": [0, 1, 3], "geometry": {k: [0, 20 * k] for k in range(4)}}
    marking = f"import os\nos.mkdir({str(tmp_path / 'ran')!r})"
    entry = {"source": "file", "path": "a.yml", "format": "shybrid", "gain_to_uv": 1}
    experiment = lab.write_experiment(tmp_path, recordings={"r": entry})
    for more in (marking, ""):
        (tmp_path / "a.prb").write_text(
            f"total_nb_channels = 4\nchannel_groups = {{0: {group}}}\n{more}"
        )
        (recording,) = load_experiment(experiment).recordings
    np.testing.assert_array_equal(recording.open(None).read_uv(0, 0, 2000), CODES[:, [0, 1, 3]])
    assert recording.layout().positions_um[:, 1].tolist() == [0, 20, 60]
