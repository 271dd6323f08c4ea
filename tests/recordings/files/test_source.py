import os
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

from _neurafe.settings import SettingError
from recordings.files.source import FileSource
from recordings.files.streams import FileStream, choose_stream
from tests.recordings.files.reading import BINARY, find, find_one, notes, read_uv
from tests.recordings.files.writers import CODES


@pytest.fixture
def folder(tmp_path):
    CODES.tofile(tmp_path / "a.dat")
    return tmp_path


@pytest.mark.parametrize("dtype", ["int16", "UInt16", ">i2", "int32", "float32", "float64"])
@pytest.mark.parametrize("channels", [1, 1000])
def test_binary_files(tmp_path, dtype, channels):
    samples = np.random.default_rng(0).integers(0, 30_000, (3, channels))
    (tmp_path / "a b.x").write_bytes(b"header!" + samples.astype(dtype.lower()).tobytes())
    settings = BINARY | {"dtype": dtype, "num_channels": channels, "sampling_rate_hz": 24414.0625}
    recording = find_one(tmp_path, "a b.x", header_bytes=7, offset_to_uv=-100, **settings)
    assert recording.layout().sampling_rate_hz == 24414.0625
    assert_array_equal(read_uv(recording), samples * 0.5 - 100)


def test_nans_read_as_zero_and_are_counted(tmp_path):
    traces = np.asfortranarray(CODES, np.float32)
    traces[10:20, 1], traces[0, 0] = np.nan, np.inf
    np.save(tmp_path / "a.npy", traces)
    recording = find_one(tmp_path, sampling_rate_hz=1000, gain_to_uv=1)
    assert_array_equal(read_uv(recording), np.nan_to_num(traces, posinf=0))
    assert "11 samples are NaN or infinite" in notes(recording)


@pytest.mark.parametrize(
    ("path", "names"),
    [
        ("x/a.dat", ["rat"]),
        ("x/a.*", ["rat_a"]),
        ("x/*.dat", ["rat_a", "rat_b"]),
        ("*/a.dat", ["rat_x", "rat_y"]),
        ("**/*.dat", ["rat_x_a.dat", "rat_b", "rat_y_a.dat"]),
        ("~/*/b.dat", ["rat_x"]),
    ],
)
def test_each_match_is_a_recording_with_its_own_name(tmp_path, monkeypatch, path, names):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("x/a.dat", "x/b.dat", "x/._a.dat", "y/a.dat"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        CODES.tofile(tmp_path / name)
    assert [recording.name for recording in find(tmp_path, path, **BINARY)] == names


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"path": "b.dat"}, r"path: .*b\.dat does not exist"),
        ({"path": "*.rhd"}, "path: No file matches"),
        ({"path": "x" * 5000}, "path: .* does not exist"),
        ({"gain_to_uv": None}, "gain_to_uv: .*Set gain_to_uv"),
        (dict.fromkeys(BINARY), "dtype: .*num_channels.*sampling_rate_hz.*gain_to_uv"),
        ({"num_channels": 5}, "num_channels: .*16,384 bytes.*would fit 4 or"),
        ({"start_s": 1}, "start_s: .*ends at 0.068"),
        ({"channels": [4]}, "channels: .*0 to 3"),
        ({"stream": "ap"}, "stream: .*does not apply"),
        ({"format": "intan"}, "dtype: .*does not apply"),
        ({"probe": "Neuronexus-32"}, "probe: .*32 contacts.*4 channels"),
        ({"probe": "tetrode", "num_channels": 8}, "probe: .*`channels: 0-3`"),
        ({"probe": "none.json"}, "probe: .*does not exist"),
        ({"ground_truth": "none.csv"}, "ground_truth: .*does not exist"),
    ],
)
def test_a_setting_that_does_not_fit_names_its_key(folder, change, message):
    with pytest.raises(SettingError, match=message):
        find(folder, **{"path": "a.dat"} | BINARY | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "spikegxl"}, "Did you mean spikeglx"),
        ({"dtype": "int"}, "with its size"),
        ({"gain_to_uv": 0}, "erase"),
        ({"channels": ["9-3"]}, "range such as"),
    ],
)
def test_a_bad_value_is_refused(change, message):
    with pytest.raises(ValidationError, match=message):
        FileSource(path="a.dat", **change)


def test_an_unknown_format_is_asked_for(tmp_path):
    (tmp_path / "notes.doc").touch()
    for path in (".", "notes.doc"):
        with pytest.raises(SettingError, match=r"format: .*spikeglx"):
            find(tmp_path, path)


def test_a_size_that_fits_other_matches_blames_the_file(folder):
    (folder / "b.dat").write_bytes(CODES.tobytes()[:-3])
    good, bad = find(folder, "*.dat", **BINARY)
    assert_array_equal(read_uv(good), CODES * 0.5)
    with pytest.raises(ValueError, match="cut_short"):
        bad.layout()
    assert_array_equal(read_uv(find_one(folder, "b.dat", cut_short=True, **BINARY)), CODES[:-1] / 2)


def test_a_probes_wiring_places_and_drops_channels(folder):
    (folder / "probe.csv").write_text("channel,x,y\n3,0,10\n0,0,20\n1,0,30\n")
    recording = find_one(folder, "a.dat", probe="probe.csv", **BINARY)
    assert_allclose(recording.layout().positions_um[:, 1], [20, 30, 10])
    assert_array_equal(read_uv(recording), CODES[:, [0, 1, 3]] * 0.5)


def test_identity_follows_the_file_and_the_settings_but_not_the_place(folder, tmp_path_factory):
    recording = find_one(folder, "a.dat", **BINARY)
    moved = shutil.copytree(folder, tmp_path_factory.mktemp("moved") / "here")
    assert find_one(moved, "a.dat", **BINARY).identity() == recording.identity()
    for change in ({"gain_to_uv": 1}, {"start_s": 0.01}, {"probe": "tetrode"}, {"channels": [0]}):
        assert find_one(folder, "a.dat", **BINARY | change).identity() != recording.identity()
    os.utime(folder / "a.dat", (0, 0))
    assert find_one(folder, "a.dat", **BINARY).identity() != recording.identity()
    with pytest.raises(ValueError, match="has changed"):
        recording.open(None)


@pytest.mark.parametrize(
    ("rates_hz", "chosen"),
    [
        (
            {"ProbeA-APSYNC": 3e4, "ProbeA-LFP": 2500, "ProbeA-AP": 3e4, "NI-DAQmx": 4e4},
            "ProbeA-AP",
        ),
        ({"OneBox-ADC": 30300, "OneBox-100.ProbeA": 3e4}, "OneBox-100.ProbeA"),
        ({"processing/ecephys/a": 3e4, "acquisition/a": 3e4}, "acquisition/a"),
        ({"imec0.lf": 2500, "nidq": 25e3}, "imec0.lf"),
        ({"imec0.lf": 2500.01, "imec1.lf": 2499.98}, None),
        ({"electrodes": 24414, "microphone": 195e3}, None),
        ({"imec0.ap-SYNC": 3e4}, None),
    ],
)
def test_the_wideband_neural_stream_is_taken_or_asked_for(rates_hz, chosen):
    streams = [FileStream(name, name, rate_hz, 1) for name, rate_hz in rates_hz.items()]
    if chosen is None:
        with pytest.raises(SettingError, match="Set `stream`"):
            choose_stream(streams, None)
    else:
        assert choose_stream(streams, None)[0].name == chosen


@given(st.lists(st.tuples(st.integers(0, 500), st.integers(0, 40)), min_size=1))
def test_channel_ranges_are_inclusive_and_merged(ranges):
    text = ", ".join(f"{first}-{first + more}" if more else str(first) for first, more in ranges)
    listed = [first + k for first, more in ranges for k in range(more + 1)]
    assert FileSource(path="a", channels=[text]).chosen_channels() == sorted(
        {*listed}, key=listed.index
    )
