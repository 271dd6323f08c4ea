import json
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from pydantic import ValidationError

from _neurafe.settings import SettingError
from recordings.mearec_source import MearecSource
from tests.recordings.cutting import assert_same_however_cut, cuts
from tests.recordings.synthetic.making import cache, recordings, traces_uv, trains

SMALL = {"probe": "tetrode-mea-s", "units": 2, "duration_s": 0.5}


@pytest.fixture(scope="module")
def signal_and_traces():
    """Long enough to cross a block of every field, with channels that fill no group."""
    (recording,) = recordings(
        probe={"rows": 37}, units=3, duration_s=4.5, sampling_rate_hz=11_025, drift={"range_um": 5}
    )
    return recording.open(cache()), traces_uv(recording)


@given(cuts(49_612, 37))
def test_a_sample_does_not_depend_on_the_read(signal_and_traces, cut):
    assert_same_however_cut(*signal_and_traces, cut)


def test_names_and_pitches():
    assert [(r.name, r.pitch_um) for r in recordings()] == [("cortex", 25)]
    assert [(r.name, r.pitch_um) for r in recordings(pitch_um="1e1")] == [("cortex", 10)]
    assert [(r.name, r.pitch_um) for r in recordings(pitch_um=[50, 12.5])] == [
        ("cortex_50um", 50),
        ("cortex_12.5um", 12.5),
    ]


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"units": 3},
        {"pitch_um": 20},
        {"duration_s": 0.6},
        {"sampling_rate_hz": 30_000},
        {"inhibitory_fraction": 1},
        {"rotation": False},
        {"min_amplitude_uv": 200},
        {"distance_um": [10, 30]},
        {"firing": {"amplitude_spread": 0}},
        {"bursting": {"fraction": 1}},
        {"synchrony": {"fraction": 1}},
        {"drift": {"speed_um_per_min": 5000}},
        {"lfp": {"exponent": 1}},
        {"background": None},
    ],
    ids=str,
)
def test_a_changed_setting_changes_the_identity_and_gets_past_the_cache(change):
    (before,), (after,) = recordings(**SMALL), recordings(**SMALL | change)
    assert json.dumps(before.identity()) != json.dumps(after.identity())
    assert not np.array_equal(traces_uv(before), traces_uv(after))


def test_the_identity_follows_a_probe_files_content_and_not_its_name(tmp_path):
    def identity(name, text):
        (tmp_path / name).write_text(text)
        return recordings(probe=str(tmp_path / name))[0].identity()

    first = identity("a.csv", "x,y,channel\n0,0,0\n0,25,1\n")
    assert identity("b.csv", "x;y\n0;0\n0;25\n") == first
    assert identity("a.csv", "x,y,channel\n0,0,0\n0,26,1\n") != first
    assert identity("a.csv", "x,y,channel\n0,0,1\n0,25,0\n") != first


def test_an_entrys_own_seed_replaces_the_experiments(tmp_path):
    (own,) = MearecSource(seed=5).recordings("cortex", tmp_path, 1)
    assert own.identity() == recordings(seed=5)[0].identity()


def test_the_cache_is_reused_shared_and_mended(tmp_path):
    (recording,) = recordings(**SMALL)
    expected_uv = traces_uv(recording)
    copies = [pickle.loads(pickle.dumps(recording)) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda copy: copy.prepare(tmp_path), copies))
    assert len(list((tmp_path / "mearec").iterdir())) == 3
    written = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}
    np.testing.assert_array_equal(recording.open(tmp_path).read_uv(0, 0, 16_000), expected_uv)
    assert {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")} == written

    next(tmp_path.rglob("samples.npy")).unlink()
    next(tmp_path.rglob("uv.npy")).write_bytes(b"")
    np.testing.assert_array_equal(recording.open(tmp_path).read_uv(0, 0, 16_000), expected_uv)


def test_units_that_never_fire_and_no_units_at_all():
    slow = {"excitatory_rate_hz": 0.01, "inhibitory_rate_hz": 0.01}
    (silent,) = recordings(firing=slow, bursting={}, synchrony={}, drift={}, **SMALL)
    (empty,) = recordings(**SMALL | {"units": 0})
    assert [len(train) for train in trains(silent)] == [0, 0]
    assert empty.ground_truth(cache()) is None
    assert empty.neurons(cache()) == []
    np.testing.assert_array_equal(traces_uv(silent), traces_uv(empty))


def test_generating_needs_no_neuron_and_writes_only_to_the_cache(tmp_path):
    folders = {name: tmp_path / f"my {name}" for name in ("home", "work", "temp", "cache")}
    for folder in folders.values():
        folder.mkdir()
    script = f"""
import sys
sys.modules["neuron"] = sys.modules["LFPy"] = None
from pathlib import Path
from recordings.mearec_source import MearecSource
(recording,) = MearecSource(**{SMALL}).recordings("cortex", Path(), 1)
sys.stdout.buffer.write(recording.open(Path(sys.argv[1])).read_uv(0, 0, 16_000).tobytes())
"""
    environment = os.environ | {"HOME": str(folders["home"]), "TMPDIR": str(folders["temp"])}
    command = [sys.executable, "-c", script, folders["cache"]]
    output = subprocess.check_output(command, cwd=folders["work"], env=environment)
    assert output == traces_uv(recordings(**SMALL)[0]).tobytes()
    assert [name for name, folder in folders.items() if any(folder.iterdir())] == ["cache"]


def test_the_global_generator_is_left_as_it_was(tmp_path):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    recordings(**SMALL)[0].prepare(tmp_path)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pitch_um": [10, 10.0]}, "listed twice"),
        ({"pitch_um": [10, -1]}, r"pitch_um\.1"),
        ({"pitch_um": float("nan")}, "pitch_um"),
        ({"min_amplitude_uv": 400}, "below max_amplitude_uv"),
        ({"distance_um": [60, 10]}, "least, greatest"),
        ({"units": 10, "density_per_mm3": 1e4}, "not both"),
        ({"density_per_mm3": 1e5, "min_spacing_um": 20}, "min_spacing_um to 16"),
        ({"templates": "t.h5", "pitch_um": 10}, "Leave out pitch_um"),
    ],
)
def test_a_mistake_is_one_error(settings, message):
    with pytest.raises(ValidationError, match=message) as caught:
        MearecSource(**settings)
    assert caught.value.error_count() == 1


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"probe": "no such probe"}, "probe"),
        ({"probe": "monotrode", "pitch_um": 10}, "pitch_um"),
        ({"pitch_um": 100, "density_per_mm3": 2e5, "distance_um": [10, 150]}, "density_per_mm3"),
    ],
)
def test_what_does_not_fit_the_probe_is_refused_before_any_work(settings, key):
    with pytest.raises(SettingError) as caught:
        recordings(**settings)
    assert caught.value.key == key


def test_real_probe_files(real_data):
    for name, channels in (
        ("ASSY-156-P-1.json", 64),
        ("neuropixPhase3B2_kilosortChanMap.mat", 383),
    ):
        (recording,) = recordings(**SMALL | {"probe": str(real_data / "probes" / name)})
        assert traces_uv(recording).shape == (16_000, channels)
        assert all(60 <= row["peak_uv"] <= 300 for row in recording.neurons(cache()))


def test_what_is_doubtful_in_a_probe_file_is_a_note_of_the_recording(tmp_path):
    (tmp_path / "probe.csv").write_text("x,y,colour\n0,0,red\n0,20,blue\n")
    (recording,) = recordings(**SMALL | {"probe": str(tmp_path / "probe.csv")})
    assert "colour" in " ".join(recording.notes())
