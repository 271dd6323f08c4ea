"""The file that is named is read, alone, and as wide as it really is."""

import gc
import shutil
import warnings

import mtscomp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from _neurafe.settings import SettingError
from recordings.files.streams import FileStream, choose_stream
from tests.recordings.files import more_writers, writers
from tests.recordings.files.reading import find, find_one, notes, read_uv
from tests.recordings.files.writers import CODES, RATE_HZ


def compress(path, codes):
    codes.tofile(path.with_name("source.bin"))
    options = {"sample_rate": 500, "n_channels": codes.shape[1], "n_threads": 1, "quiet": True}
    source = path.with_name("source.bin")
    mtscomp.compress(source, path, path.with_suffix(".ch"), dtype=np.int16, **options)
    source.unlink()


@pytest.mark.parametrize("copies", [".", "catgt_run_g0"])
def test_catgts_copy_is_never_joined_to_its_source(tmp_path, copies):
    (tmp_path / copies).mkdir(exist_ok=True)
    for trigger in ("t0", "t1"):
        writers.spikeglx(tmp_path, f"run_g0_{trigger}")
    writers.spikeglx(tmp_path / copies, "run_g0_tcat")
    assert find_one(tmp_path).layout().segment_lengths == (2048, 2048)
    assert "not CatGT's run_g0_tcat" in notes(find_one(tmp_path))
    assert find_one(tmp_path, f"{copies}/*tcat*.bin").layout().segment_lengths == (2048,)


def test_a_compressed_file_is_read_if_it_is_named_or_alone(tmp_path):
    expected_uv = writers.spikeglx(tmp_path)
    path = tmp_path / "run_g0_t0.imec0.ap.cbin"
    compress(path, np.c_[-CODES, CODES[:, 0]])
    assert_allclose(read_uv(find_one(tmp_path)), expected_uv, rtol=1e-6)
    assert_allclose(read_uv(find_one(tmp_path, path.name)), -expected_uv, rtol=1e-6)
    assert f"not {path.name}" in notes(find_one(tmp_path))
    path.with_suffix(".bin").unlink()
    writers.spikeglx(tmp_path, band="lf")
    assert_allclose(read_uv(find_one(tmp_path)), -expected_uv, rtol=1e-6)


def test_a_compressed_file_without_sync_keeps_its_last_channel(tmp_path):
    expected_uv = writers.spikeglx(tmp_path)
    meta = tmp_path / "run_g0_t0.imec0.ap.meta"
    text = meta.read_text().replace("(SY0;768:768)", "").replace("Chans=5", "Chans=4")
    meta.write_text(text.replace("Bytes=20480", "Bytes=16384"))
    meta.with_suffix(".bin").unlink()
    compress(meta.with_suffix(".cbin"), CODES)
    assert_allclose(read_uv(find_one(tmp_path)), expected_uv, rtol=1e-6)


@pytest.mark.parametrize(
    ("write", "original", "name"),
    [
        (writers.intan_by_signal, "amplifier.dat", "amplifier_filtered.dat"),
        (writers.spikeglx, "*.bin", "run_g0_t0.imec0.ap.dat"),
        (writers.openephys_binary, "**/*Rhythm/continuous.dat", "temp_wh.dat"),
    ],
)
def test_a_file_beside_a_recording_does_not_stand_for_it(tmp_path, write, original, name):
    write(tmp_path)
    format = find_one(tmp_path).identity()["format"]
    copy = next(tmp_path.glob(original)).with_name(name)
    CODES.tofile(copy)
    with pytest.raises(SettingError, match=f"{name} holds bare samples"):
        find(tmp_path, copy)
    with pytest.raises(SettingError, match="would read another file"):
        find(tmp_path, copy, format=format)


def test_one_alphaomega_file_or_all_that_follow_each_other(tmp_path):
    first_uv = more_writers.alphaomega(tmp_path / "b.mpx")
    second_uv = more_writers.alphaomega(tmp_path / "a.mpx", -CODES, first=11_048, minute=1)
    assert_array_equal(read_uv(find_one(tmp_path, "a.mpx")), second_uv)
    assert_array_equal(
        find_one(tmp_path).open(None).read_uv(0, 0, 4096), np.r_[first_uv, second_uv]
    )
    assert "Took the stream 'Raw Analog'" in notes(find_one(tmp_path))
    shutil.copy(tmp_path / "a.mpx", tmp_path / "a copy.mpx")
    with pytest.raises(SettingError, match="is its copy"):
        find(tmp_path)


def test_a_tdt_store_is_taken_from_its_own_files(tmp_path):
    tev_uv, sev_uv = more_writers.tdt(tmp_path), more_writers.tdt_sev(tmp_path)
    assert_allclose(read_uv(find_one(tmp_path, stream="Wav1")), tev_uv, rtol=1e-6)
    named = find_one(tmp_path, "*_ch2.sev")
    assert_allclose(read_uv(named), sev_uv, rtol=1e-6)
    assert named.layout().sampling_rate_hz == 48828.125


def test_a_tdt_tank_has_its_blocks_in_order_of_time(tmp_path):
    later_uv = more_writers.tdt(tmp_path / "a", -CODES * 1e-6, start_s=1e9 + 60)
    earlier_uv = more_writers.tdt(tmp_path / "b")
    assert_allclose(read_uv(find_one(tmp_path, format="tdt")), np.r_[earlier_uv, later_uv], 1e-6)


def test_neuralynx_gives_the_wideband_channels_in_order_or_those_of_the_named_file(tmp_path):
    times_us = range(0, 64_000, 16_000)
    for number, codes in zip((2, 10, 11, 1), CODES.T, strict=True):
        low_cut_hz = 600 if number == 1 else 0.1
        more_writers.ncs(tmp_path / f"CSC{number}.ncs", codes, times_us, low_cut_hz=low_cut_hz)
    assert_allclose(read_uv(find_one(tmp_path)), CODES[:, :3])
    assert_allclose(read_uv(find_one(tmp_path, "CSC1.ncs")), CODES[:, 3:])


def test_open_ephys_processors_starts_and_backups_are_kept_apart(tmp_path):
    (tmp_path / "backup").mkdir()
    writers.openephys_legacy(tmp_path / "backup", (0, 1024, 2048))
    expected_uv = writers.openephys_legacy(tmp_path)
    assert_allclose(read_uv(find_one(tmp_path, "100_CH1.continuous")), expected_uv, rtol=1e-6)
    for path in (tmp_path / "backup").iterdir():
        shutil.copy(path, tmp_path / path.name.replace("100", "101"))
        path.rename(tmp_path / f"{path.stem}_2.continuous")
    with pytest.raises(SettingError, match=r"stream: .*CH of 100.*CH of 101"):
        find(tmp_path)
    assert find_one(tmp_path, stream="100").layout().segment_lengths == (2048, 3072)
    assert find_one(tmp_path, "100_CH1_2.continuous").layout().segment_lengths == (3072,)


def test_an_open_ephys_recording_reads_under_any_name_but_is_not_joined_to_its_copy(tmp_path):
    expected_uv = writers.openephys_binary(tmp_path)
    recording = next(tmp_path.glob("**/recording1"))
    shutil.copytree(recording, recording.with_name("recording1 copy"))
    with pytest.raises(SettingError, match="is its copy"):
        find(tmp_path)
    recording.rename(tmp_path / "mouse")
    next(tmp_path.glob("mouse/*/*Rhythm/*.npy")).unlink()
    assert_allclose(read_uv(find_one(tmp_path, "mouse")), expected_uv, rtol=1e-6)


def test_a_copy_of_an_intan_file_is_no_further_segment(tmp_path):
    for name, first_sample in (("rat", 0), ("rat (1)", 0), ("rat_next", 2048)):
        writers.intan(tmp_path / f"{name}.rhd", first_sample)
    recording = find_one(tmp_path)
    assert recording.layout().segment_lengths == (2048, 2048)
    assert "Left out rat (1).rhd" in notes(recording)


def test_a_copy_of_a_neuralynx_file_is_no_further_channel(tmp_path):
    expected_uv = writers.neuralynx(tmp_path)
    shutil.copy(tmp_path / "CSC1.ncs", tmp_path / "old.ncs")
    with pytest.raises(SettingError, match=r"exclude_filename: .*CSC1.ncs and old.ncs"):
        find(tmp_path)
    recording = find_one(tmp_path, reader_options={"exclude_filename": ["old.ncs"]})
    assert_allclose(read_uv(recording), expected_uv, rtol=1e-6)


def test_the_named_mda_file_is_read(tmp_path):
    for name, codes in (("raw", CODES), ("filt", -CODES)):
        header = np.array([-4, 2, 2, 4, len(CODES)], "<i4")
        (tmp_path / f"{name}.mda").write_bytes(header.tobytes() + codes.tobytes())
    (tmp_path / "params.json").write_text('{"samplerate": 30000}')
    (tmp_path / "geom.csv").write_text("0,0\n0,20\n0,40\n0,60\n")
    assert_array_equal(read_uv(find_one(tmp_path, gain_to_uv=1)), CODES)
    assert_array_equal(read_uv(find_one(tmp_path, "filt.mda", gain_to_uv=1)), -CODES)


def test_open_ephys_channels_are_aligned_by_their_timestamps(tmp_path):
    expected_uv = writers.openephys_legacy(tmp_path)
    late = tmp_path / "100_CH2.continuous"
    late.write_bytes(late.read_bytes()[:1024] + late.read_bytes()[-2070:])
    assert_allclose(read_uv(find_one(tmp_path)), expected_uv[1024:], rtol=1e-6)


@pytest.mark.parametrize(
    "names",
    [
        ("Filter (1) Filter Data", "Electrode Data"),
        ("acquisition/highpass", "acquisition/ElectricalSeries"),
        ("acquisition/ElectricalSeriesFiltered", "acquisition/unfiltered"),
        ("Spks", "Wav1"),
        ("acquisition/whitened", "acquisition/SpikeGLX raw"),
    ],
)
def test_the_wideband_stream_wins_over_a_filtered_one(names):
    chosen, (note,) = choose_stream([FileStream(name, name, 3e4, 4) for name in names], None)
    assert chosen.name == names[1]
    assert note.endswith(f"not {names[0]}.")


@pytest.mark.parametrize("flaw", ["none", "no time.dat", "cut short"])
@pytest.mark.parametrize("columns", [4, 7])
def test_intans_auxiliary_inputs_may_share_the_amplifiers_file(tmp_path, columns, flaw):
    expected_uv = writers.intan_by_signal(tmp_path)
    (tmp_path / "info.rhd").write_bytes(writers.intan_header(".rhd", auxiliary=3))
    rows = np.c_[CODES, np.repeat(CODES[::4, :3], 4, axis=0)][:, :columns]
    length = 1400 if flaw == "cut short" else 2048
    rows[:length].tofile(tmp_path / "amplifier.dat")
    if flaw == "no time.dat":
        (tmp_path / "time.dat").unlink()
    recording = find_one(tmp_path)
    assert_allclose(read_uv(recording), expected_uv[:length], rtol=1e-6)
    assert ("cut short" in notes(recording)) == (flaw == "cut short")
    assert ("reader_version" in recording.identity()) == (columns == 7)


@pytest.mark.parametrize(
    ("write", "name", "samples", "columns"),
    [
        (writers.intan_by_signal, ".", "amplifier.dat", 6),
        (writers.spikeglx, ".", "*.bin", 4),
        (writers.openephys_binary, ".", "**/*Rhythm/continuous.dat", 4),
        (writers.neuroscope, "a.dat", "a.dat", 3),
    ],
)
def test_a_file_of_another_width_than_its_header_is_refused(
    tmp_path, write, name, samples, columns
):
    write(tmp_path / name)
    rows = 2047 if name == "a.dat" else 2048
    np.ones((rows, columns), "<i2").tofile(next(tmp_path.glob(samples)))
    with pytest.raises(ValueError, match="`format: binary`"):
        find_one(tmp_path).layout()


@pytest.mark.parametrize(
    ("write", "name", "cut", "kept"),
    [
        (writers.blackrock, "a.ns5", "a.ns5", 2018),
        (writers.openephys_binary, ".", "**/*Rhythm/continuous.dat", 2018),
        (writers.openephys_legacy, ".", "100_CH3.continuous", 1024),
        (writers.neuralynx, ".", "CSC1.ncs", 1536),
        (writers.brainvision, "a.vhdr", "a.eeg", 2010),
        (more_writers.tdt, ".", "*.tev", 1792),
        (more_writers.alphaomega, "a.mpx", "a.mpx", 1000),
    ],
)
def test_an_end_that_is_missing_is_noted(tmp_path, write, name, cut, kept):
    expected_uv = write(tmp_path / name)
    path = next(tmp_path.glob(cut))
    path.write_bytes(path.read_bytes()[:-300])
    recording = find_one(tmp_path)
    assert_allclose(read_uv(recording), expected_uv[:kept], rtol=1e-6, atol=1e-4)
    assert "cut short" in notes(recording)


def test_neuroscopes_field_potentials_have_their_own_rate(tmp_path):
    writers.neuroscope(tmp_path / "a.dat")
    CODES[::24].tofile(tmp_path / "a.lfp")
    assert find_one(tmp_path, "a.lfp").layout().sampling_rate_hz == 1250
    assert find_one(tmp_path).layout().sampling_rate_hz == RATE_HZ
    assert "Took a.dat; not a.lfp" in notes(find_one(tmp_path))


def test_only_a_format_that_was_not_checked_says_so(tmp_path):
    writers.biocam(tmp_path / "a.brw")
    writers.blackrock(tmp_path / "a.ns5")
    assert "biocam has not been checked" in notes(find_one(tmp_path, "a.brw"))
    writers.intan(tmp_path / "a.rhs")
    assert "RHS has not been checked" in notes(find_one(tmp_path, "a.rhs"))
    assert "checked" not in notes(find_one(tmp_path, "a.ns5"))


def test_options_of_spikeinterfaces_readers_still_choose_the_stream(tmp_path):
    more_writers.mcs(tmp_path / "a.h5")
    assert not read_uv(find_one(tmp_path, reader_options={"stream_id": 0})).any()
    more_writers.tdt(tmp_path / "block")
    recording = find_one(tmp_path, "block", reader_options={"all_annotations": True})
    assert "no effect: all_annotations" in notes(recording)
    with pytest.raises(SettingError, match=r"reader_options\.store: "):
        find(tmp_path, "block", reader_options={"store": "Wav1"})


def test_a_blackrock_file_is_closed_with_its_reader(tmp_path):
    writers.blackrock(tmp_path / "a.ns5")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResourceWarning)
        read_uv(find_one(tmp_path))
        gc.collect()
    assert not [one for one in caught if str(tmp_path) in str(one.message)]
