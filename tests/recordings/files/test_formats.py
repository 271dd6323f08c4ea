import numpy as np
import pytest
import spikeinterface.extractors as se
from numpy.testing import assert_allclose, assert_array_equal

from _neurafe.settings import SettingError
from recordings.files.formats import FORMATS
from recordings.files.readers.options import extractor_class
from recordings.signal import Coding, Layout
from recordings.store import StoreWriter
from tests.recordings.files import writers
from tests.recordings.files.reading import find, find_one, notes, read_uv
from tests.recordings.files.writers import CODES, RATE_HZ
from tests.recordings.whole_arrays import write_whole


def own_store(path):
    layout = Layout(RATE_HZ, tuple("abcd"), (len(CODES),))
    writer = StoreWriter.create(path, layout, coding=Coding(0.5, 2.0, 10), dtype=np.int16)
    write_whole(writer, 0, CODES)
    writer.finish()
    return CODES * 0.5 + 2


# A writer, what it is to write, and a glob for a part of that by which it must also be found.
CASES = [
    (writers.intan, "a.rhd", "*.rhd"),
    (writers.intan, "a.rhs", "*.rhs"),
    (writers.intan_by_signal, ".", "amplifier.dat"),
    (writers.intan_by_channel, ".", "*.dat"),
    (writers.spikeglx, ".", "*.ap.*"),
    (writers.openephys_binary, ".", "**/*Rhythm/continuous.dat"),
    (writers.openephys_legacy, ".", "*.continuous"),
    (writers.blackrock, "a.ns5", "*.ns5"),
    (writers.neuralynx, ".", "CSC2.ncs"),
    (writers.plexon, "a.plx", "*.plx"),
    (writers.biocam, "a.brw", "*.brw"),
    (writers.nwb, "a.nwb", "*.nwb"),
    (writers.mearec, "a.h5", "*.h5"),
    (writers.neuroscope, "a.dat", "*.dat"),
    (writers.brainvision, "a.vhdr", "*.vhdr"),
    (writers.spikeinterface, "saved", "sav*"),
    (writers.spikeinterface, "saved.zarr", "*.zarr"),
    (own_store, "store.zarr", "*.zarr"),
]


@pytest.mark.parametrize(("write", "name", "part"), CASES)
def test_a_path_is_enough(tmp_path, write, name, part):
    folder = tmp_path / "my data [1]"
    folder.mkdir()
    expected_uv = write(folder / name)
    for path in (name, ".", part):
        recording = find_one(folder, path)
        assert recording.layout().sampling_rate_hz == pytest.approx(RATE_HZ, rel=1e-5)
        assert_allclose(read_uv(recording), expected_uv, rtol=1e-6, atol=1e-3)
    some = np.array([3, 1])
    part_uv = recording.open(None).read_uv(0, 127, 1500, some)
    assert_array_equal(part_uv, read_uv(recording)[127:1500, some])


@pytest.mark.parametrize("name", [name for name, each in FORMATS.items() if each.library_class])
def test_each_format_names_a_reader_that_exists(name):
    import neo.rawio

    reader = getattr(extractor_class(name), "NeoRawIOClass", None)
    assert reader is None or hasattr(neo.rawio, reader)


@pytest.mark.parametrize(
    ("path", "channels", "first_uv", "rms_uv", "note"),
    [
        ("intan-rhd", 128, [694.98, 758.355, 741.39], 241.687, "RHD2000 amplifier channel"),
        ("openephys-legacy", 12, [-2.75, -2.15, -2.65], 40.037, "905 samples of zeros"),
        ("spikeglx-ultra", 384, [9.375, 0, 7.031], 9.988, "'imec0.ap'"),
    ],
)
def test_real_recordings(real_data, path, channels, first_uv, rms_uv, note):
    recording = find_one(real_data, path)
    traces_uv = read_uv(recording).astype(float)
    assert traces_uv.shape[1] == channels
    assert_allclose(traces_uv[:3, 0], first_uv, atol=1e-3)
    assert np.sqrt(np.mean(traces_uv[:, 0] ** 2)) == pytest.approx(rms_uv, abs=1e-3)
    assert note in notes(recording)


def test_our_own_readers_agree_with_spikeinterface(real_data):
    rhd = next((real_data / "intan-rhd").glob("*.rhd"))
    expected_uv = se.read_intan(rhd, stream_id="0").get_traces(return_in_uV=True)
    assert_allclose(read_uv(find_one(real_data, "intan-rhd")), expected_uv, atol=2e-3)
    for band in ("ap", "lf"):
        ours = find_one(real_data, "spikeglx-ultra", stream=band)
        theirs = se.read_spikeglx(real_data / "spikeglx-ultra", stream_id=f"imec0.{band}")
        assert_allclose(read_uv(ours), theirs.get_traces(return_in_uV=True), rtol=1e-6)
        assert_array_equal(ours.layout().positions_um, theirs.get_channel_locations())


def test_real_probe_files(real_data):
    probe = "probes/neuropixPhase3B2_kilosortChanMap.mat"
    mapped = find_one(real_data, "spikeglx-ultra", probe=probe)
    whole_uv = read_uv(find_one(real_data, "spikeglx-ultra"))
    assert_array_equal(read_uv(mapped), np.delete(whole_uv, 191, axis=1))
    half = find_one(real_data, "intan-rhd", probe="probes/ASSY-156-P-1.json", channels=["64-127"])
    assert half.layout().positions_um.shape == (64, 2)


@pytest.mark.parametrize(
    ("write", "name"),
    [(writers.nwb, "a.nwb"), (writers.mearec, "a.h5"), (writers.spikeinterface, "saved")],
)
def test_geometry_comes_along_for_the_chosen_channels(tmp_path, write, name):
    write(tmp_path / name)
    layout = find_one(tmp_path, name, channels=[1, 3]).layout()
    assert_array_equal(layout.positions_um, [[0, 20], [0, 60]])


@pytest.mark.parametrize("place_um", [0, np.nan])
def test_placeholders_are_not_taken_for_geometry(tmp_path, place_um):
    writers.nwb(tmp_path / "a.nwb", np.full((4, 2), place_um))
    recording = find_one(tmp_path)
    assert recording.layout().probegroup is None
    assert "set `probe`" in notes(recording)


def test_two_probes_are_ambiguous_until_one_is_named(tmp_path):
    for probe in (0, 1):
        writers.spikeglx(tmp_path, probe=probe)
        lfp_uv = writers.spikeglx(tmp_path, probe=probe, band="lf")
    with pytest.raises(SettingError, match=r"stream: .*imec0\.ap.*imec1\.ap"):
        find(tmp_path)
    with pytest.raises(SettingError, match="no stream 'imec2'"):
        find(tmp_path, stream="imec2")
    assert find_one(tmp_path, stream="IMEC1").layout().sampling_rate_hz == RATE_HZ + 1 / 7
    assert_allclose(read_uv(find_one(tmp_path, "run_g0_t0.imec1.lf.bin")), lfp_uv, rtol=1e-6)


def test_spikeglx_gains_follow_the_saved_channels(tmp_path):
    writers.spikeglx(tmp_path)
    meta = tmp_path / "run_g0_t0.imec0.ap.meta"
    text = meta.read_text()
    # The fifth column becomes site 9, at a gain of 50, in place of the sync channel.
    for old, new in (
        ("(SY0;768:768)", "(AP9;9:9)"),
        ("4,0,1", "5,0,0"),
        ("0:3,768", "0:3,9"),
        ("(9 0 0 500", "(9 0 0 50"),
    ):
        text = text.replace(old, new)
    meta.write_text(text)
    assert_allclose(read_uv(find_one(tmp_path))[:, 4], 0.6e6 / 512 / 50)


def test_another_intan_stream_can_be_named(tmp_path):
    writers.intan(tmp_path / "a.rhs")
    assert_allclose(read_uv(find_one(tmp_path, stream="DC")), 19230, rtol=1e-3)


def test_the_fastest_blackrock_file_of_a_session_is_taken(tmp_path):
    for suffix in (".ns2", ".ns5"):
        writers.blackrock(tmp_path / f"a{suffix}")
    assert find_one(tmp_path).layout().sampling_rate_hz == RATE_HZ
    assert find_one(tmp_path, "a.ns2").layout().sampling_rate_hz == 1000


@pytest.mark.parametrize(
    "write",
    [
        lambda folder, k: writers.spikeglx(folder, f"run_g0_t{k}"),
        lambda folder, k: writers.openephys_binary(folder, recording=k + 1),
        lambda folder, k: writers.intan(folder / f"rat_{k}.rhd"),
    ],
)
def test_a_stretch_may_span_segments(tmp_path, write):
    whole_uv = np.concatenate([write(tmp_path, k) for k in range(3)])
    assert find_one(tmp_path).layout().segment_lengths == (2048,) * 3
    recording = find_one(tmp_path, start_s=0.1, duration_s=0.05)
    assert recording.layout().segment_lengths == (1096, 404)
    assert_allclose(read_uv(recording), whole_uv[3000:4500], rtol=1e-6)


@pytest.mark.parametrize(
    ("write", "key"),
    [
        (lambda folder, k: writers.spikeglx(folder, f"run{k}_g0_t0"), "path"),
        (lambda folder, k: writers.intan(folder / f"{k}.rhd", rate_hz=1e4 * (k + 1)), "path"),
        (lambda folder, k: writers.plexon(folder / f"{k}.plx"), "path"),
        (lambda folder, k: writers.openephys_binary(folder, k + 1), "experiment_name"),
    ],
)
def test_different_recordings_in_one_folder_are_not_joined(tmp_path, write, key):
    for k in range(2):
        write(tmp_path, k)
    with pytest.raises(SettingError, match=f"{key}: "):
        find(tmp_path)


def test_reader_options_reach_the_reader(tmp_path):
    for experiment in (1, 2):
        expected_uv = writers.openephys_binary(tmp_path, experiment)
    options = {"experiment_name": "experiment2"}
    recording = find_one(tmp_path, format="Open Ephys", reader_options=options)
    assert_allclose(read_uv(recording), expected_uv, rtol=1e-6)
    with pytest.raises(SettingError, match=r"reader_options\.experiment: .*experiment_name"):
        find(tmp_path, reader_options={"experiment": 1})


@pytest.mark.parametrize(
    ("write", "name", "cut", "kept"),
    [
        (writers.intan, "a.rhd", "a.rhd", 1920),
        (writers.intan_by_signal, ".", "amplifier.dat", 2035),
        (writers.intan_by_channel, ".", "amp-A-002.dat", 1997),
        (writers.spikeglx, ".", "run_g0_t0.imec0.ap.bin", 2037),
    ],
)
def test_a_file_cut_short_gives_what_it_has(tmp_path, write, name, cut, kept):
    expected_uv = write(tmp_path / name)
    (tmp_path / cut).write_bytes((tmp_path / cut).read_bytes()[:-101])
    recording = find_one(tmp_path)
    assert_allclose(read_uv(recording), expected_uv[:kept], rtol=1e-6)
    assert "cut short" in notes(recording)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda path: writers.spikeinterface(path, gain=None), "saved"),
        (lambda path: writers.brainvision(path, unit="counts"), "a.vhdr"),
    ],
)
def test_a_missing_gain_is_never_guessed(tmp_path, write, name):
    write(tmp_path / name)
    with pytest.raises(SettingError, match="gain_to_uv: "):
        find(tmp_path, name)
    assert_array_equal(read_uv(find_one(tmp_path, name, gain_to_uv=2)), CODES * 2)


def test_gaps_in_time_are_closed_up_and_noted(tmp_path):
    expected_uv = writers.openephys_legacy(tmp_path, (0, 1024, 2048, 3572, 4596, 5620))
    recording = find_one(tmp_path)
    assert_allclose(read_uv(recording), expected_uv, rtol=1e-6)
    assert "skip 500 samples" in notes(recording)

    writers.intan(tmp_path / "a.rhd")
    writers.intan(tmp_path / "b.rhd", first_sample=2048 + 70)
    samples = (tmp_path / "b.rhd").read_bytes()[len(writers.intan_header(".rhd")) :]
    (tmp_path / "a.rhd").write_bytes((tmp_path / "a.rhd").read_bytes() + samples)
    assert "skip 70 samples" in notes(find_one(tmp_path, "a.rhd"))


def test_a_new_gain_keeps_zero_where_it_was(tmp_path):
    writers.intan(tmp_path / "a.rhd")
    assert_allclose(read_uv(find_one(tmp_path, gain_to_uv=2)), CODES * 2, atol=1e-6)


@pytest.mark.parametrize("suffix", [".rhd", ".nwb", ".h5", ".plx", ".ns5", ".brw"])
@pytest.mark.parametrize("content", [b"", b"not a recording" * 999])
def test_a_damaged_file_fails_alone(tmp_path, suffix, content):
    writers.intan(tmp_path / "good.rhd")
    (tmp_path / f"bad{suffix}").write_bytes(content)
    bad, good = find(tmp_path, "*")
    assert good.layout().num_channels == 4
    with pytest.raises(ValueError, match=f"bad{suffix} cannot be read"):
        bad.layout()
