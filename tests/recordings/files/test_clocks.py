"""Rates and gaps from timestamps, and the events that follow them."""

import struct
import tracemalloc

import numpy as np
import pytest
import spikeinterface as si
from numpy.testing import assert_allclose, assert_array_equal

from recordings.files.placing import Clock
from recordings.files.readers.timestamps import (
    STAMPS_AT_ONCE,
    FileTiming,
    clock_from_counter,
    clock_from_times,
    stamps_in_chunks,
)
from tests.recordings.files import more_writers, writers
from tests.recordings.files.reading import find_one, notes, opened, own_events, read_uv
from tests.recordings.files.writers import CODES, RATE_HZ

NUMBERS = np.arange(2048) + 700 * (np.arange(2048) >= 1000)
"""Of samples with a gap of 700 after the first 1,000."""


@pytest.mark.parametrize(
    ("store", "error_samples"),
    [
        (lambda times_s: times_s, 1e-3),
        (lambda times_s: times_s.round(6), 0.05),
        (lambda times_s: times_s.astype("f4"), 0.2),
        (lambda times_s: times_s + np.random.default_rng(0).normal(0, 2e-6, len(times_s)), 0.5),
        (lambda times_s: times_s.round(3), 31),
    ],
)
def test_the_rate_is_taken_over_all_the_time_between_gaps(store, error_samples):
    samples = np.arange(2 * STAMPS_AT_ONCE + 1)
    times_s = store(
        3 + samples / RATE_HZ + 0.123 * (samples >= 9999) + 2 * (samples >= STAMPS_AT_ONCE)
    )
    clock, rate_hz = clock_from_times(stamps_in_chunks(times_s))
    assert rate_hz == RATE_HZ
    assert "in 2 gaps" in FileTiming([clock], [len(samples)]).notes()[0]
    assert_allclose(clock.samples_at(times_s[100::997]), samples[100::997], atol=error_samples)
    assert np.isnan(clock.samples_at([3.4, 13.0])).all()


def test_a_clock_follows_drift_without_calling_it_a_gap():
    samples = np.arange(STAMPS_AT_ONCE + 5000)
    times_s = samples / 24414.0625 + 1e-3 * np.sin(2 * np.pi * samples / samples[-1])
    clock, rate_hz = clock_from_times(stamps_in_chunks(times_s))
    assert rate_hz == pytest.approx(24414.0625, abs=0.01)
    assert_allclose(clock.samples_at(times_s), samples, atol=0.25)
    assert FileTiming([clock], [len(samples)]).notes() == []


def test_single_missing_samples_and_short_trials_are_gaps():
    samples = np.arange(5000)
    for numbers, gaps in ((samples + (samples > 77), 1), (samples + samples // 50 * 500, 99)):
        clock, rate_hz = clock_from_times(stamps_in_chunks(numbers / RATE_HZ))
        assert (rate_hz, len(clock.first_samples)) == (RATE_HZ, gaps + 1)
        assert_allclose(clock.samples_at(numbers / RATE_HZ), samples, atol=1e-6)


def test_memory_does_not_grow_with_the_timestamps():
    def peak_bytes(pieces):
        samples = (np.arange(k * STAMPS_AT_ONCE, (k + 1) * STAMPS_AT_ONCE) for k in range(pieces))
        tracemalloc.start()
        clock_from_times((each, each / RATE_HZ) for each in samples)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(16) < 1.1 * peak_bytes(4)


def test_a_counter_is_read_only_near_its_gaps():
    sizes = []

    def read(start, stop):
        sizes.append(stop - start)
        samples = np.arange(start, stop)
        return samples + 5 + 30 * (samples >= 123_456_789) + 1 * (samples >= 900_000_000)

    clock = clock_from_counter(read, 10**9, RATE_HZ)
    assert clock.first_samples.tolist() == [0, 123_456_789, 900_000_000]
    assert_allclose(clock.first_times_s * RATE_HZ - clock.first_samples, [5, 35, 36], atol=1e-6)
    assert sum(sizes) < 10_000


def test_time_runs_on_where_a_segments_clock_restarts():
    timing = FileTiming([Clock.even(1000, start_s) for start_s in (1, 5, 0)], [100] * 3)
    assert_allclose(timing.clock().samples_at([1.05, 3, 5.05, 5.15]), [50, np.nan, 150, 250])
    assert_allclose(timing.onsets(2, [0.05, 0.5]), [250])
    assert timing.notes()[0] == "Its segments are separated by 1 gap of 3.9 s."


def intan_beside(folder):
    writers.intan_by_signal(folder)
    (folder / "info.rhd").write_bytes(writers.intan_header(".rhd", digital=2))
    NUMBERS.astype("<i4").tofile(folder / "time.dat")
    (1 + 2 * (np.arange(2048) >= 1500)).astype("<u2").tofile(folder / "digitalin.dat")


def openephys_binary(folder, numbers="sample_numbers.npy", states="states.npy"):
    writers.openephys_binary(folder)
    stream = next(folder.glob("**/*Rhythm"))
    (stream / "sample_numbers.npy").unlink()
    np.save(stream / numbers, NUMBERS + 50)
    (events := stream.parents[1] / "events" / stream.name / "TTL").mkdir(parents=True)
    np.save(events / numbers, [1300, 2250, 2260])
    np.save(events / states, [2, 2, -2])


def openephys_legacy(folder):
    writers.openephys_legacy(folder, (50, 1774))
    events = (struct.pack("<qhBBBBH", 2250 + k, 0, 3, 100, 1 - k, 1, 0) for k in range(2))
    (folder / "all_channels.events").write_bytes(bytes(1024) + b"".join(events))


def neuralynx(folder):
    """The gap begins within the second record."""
    times_us = [round(1e6 + number * 31.25) for number in (0, 512, 1700, 2212, 2724)]
    more_writers.ncs(folder / "CSC1.ncs", CODES[:, 0], times_us, [512, 488, 512, 512, 24])
    events = (struct.pack("<6xQhH166x", 1_068_750 + k, 11, 2 - 2 * k) for k in range(2))
    (folder / "Events.nev").write_bytes(bytes(2**14) + b"".join(events))


def brainvision(folder):
    writers.brainvision(folder / "a.vhdr")
    with (folder / "a.vmrk").open("a") as file:
        file.write("Mk1=New Segment,,1,1,0,20240101120000000000\nMk2=Stimulus,S  1,1501,1,0\n")
        file.write("Mk3=New Segment,,1001,1,0,20240101120000056667\n")


def nwb(folder):
    times_s = 5 + NUMBERS / RATE_HZ
    more_writers.nwb_series(folder / "a.nwb", trials_s=[times_s[1500]], timestamps=times_s)


def tdt(folder):
    rate_hz = more_writers.TDT_RATE_HZ
    more_writers.tdt(folder, gap_s=700 / rate_hz, onsets_s=[2200 / rate_hz])


def saved(folder):
    recording = si.NumpyRecording([CODES], RATE_HZ)
    recording.set_times(NUMBERS / RATE_HZ, with_warning=False)
    recording.set_channel_gains(1)
    recording.save(folder=folder / "saved", progress_bar=False)


@pytest.mark.parametrize(
    ("write", "event"),
    [
        (intan_beside, "DIGITAL-IN-01"),
        (openephys_binary, "TTL 2"),
        (lambda folder: openephys_binary(folder, "timestamps.npy", "channel_states.npy"), "TTL 2"),
        (openephys_legacy, "TTL 2"),
        (neuralynx, "TTL 11 bit 1"),
        (brainvision, "Stimulus S 1"),
        (nwb, "trials"),
        (tdt, "Stim"),
        (lambda folder: more_writers.alphaomega(folder / "a.mpx", gap=700), "TTL 001"),
        (lambda folder: more_writers.mcs(folder / "a.h5", gap_us=28_000), "STG 1"),
        (lambda folder: more_writers.spikegadgets(folder / "a.rec", NUMBERS), "Din2"),
        (lambda folder: writers.plexon(folder / "a.plx", gap=700), None),
        (saved, None),
    ],
)
def test_a_gap_is_noted_and_times_after_it_keep_their_samples(tmp_path, write, event):
    write(tmp_path)
    recording = find_one(tmp_path)
    assert "skip 700 samples" in notes(recording)
    assert "in 1 gap" in notes(recording)
    column_uv = read_uv(recording)[:, 0]
    assert_allclose(column_uv / column_uv.max(), CODES[:, 0] / CODES[:, 0].max(), atol=1e-5)
    clock, rate_hz = opened(recording).clock, recording.layout().sampling_rate_hz
    times_s = clock.first_times_s[0] + np.array([400, 2200]) / rate_hz
    assert_allclose(clock.samples_at(times_s), [400, 1500], atol=0.05)
    if event:
        assert own_events(recording)[event] == pytest.approx([1500], abs=0.05)


def test_neuralynx_is_cut_into_segments_at_gaps_beyond_a_tolerance(tmp_path):
    neuralynx(tmp_path)
    recording = find_one(tmp_path, reader_options={"gap_tolerance_ms": 1})
    assert recording.layout().segment_lengths == (1000, 1048)
    assert_array_equal(read_uv(recording), CODES[:, :1])
    assert own_events(recording) == {"TTL 11 bit 1": [1500]}


def test_an_interrupted_edf_has_the_times_of_its_records(tmp_path):
    more_writers.edf(tmp_path / "a.edf", [0, 0.5, 3, 3.5])
    recording = find_one(tmp_path)
    assert "skip 2,048 samples (2 s) in 1 gap" in notes(recording)
    assert own_events(recording) == {"Shock": [1792]}


def test_blackrocks_stamp_on_every_sample_shows_a_gap(tmp_path):
    writers.blackrock(tmp_path / "a.ns5")
    header = bytearray((tmp_path / "a.ns5").read_bytes()[: 314 + 66 * 5])
    header[:10], header[290:294] = b"BRSMPGRP\3\0", struct.pack("<I", 10**9)
    packets = (
        struct.pack("<BQI", 1, 10**12 + number * 10**9 // RATE_HZ, 1) + codes.tobytes() + bytes(2)
        for number, codes in zip(NUMBERS.tolist(), CODES, strict=True)
    )
    (tmp_path / "a.ns5").write_bytes(header + b"".join(packets))
    recording = find_one(tmp_path)
    assert_array_equal(read_uv(recording), CODES * 0.25)
    assert "skip 700 samples" in notes(recording)


def test_spikegadgets_packets_of_another_size_are_refused(tmp_path):
    more_writers.spikegadgets(tmp_path / "a.rec", NUMBERS, extra_bytes=8)
    with pytest.raises(ValueError, match="Export it to a binary file"):
        find_one(tmp_path).layout()


def test_spikeglx_has_its_sync_edges_and_the_gap_between_triggers(tmp_path):
    for trigger in range(2):
        writers.spikeglx(tmp_path, f"run_g0_t{trigger}")
        path = tmp_path / f"run_g0_t{trigger}.imec0.ap.bin"
        np.c_[CODES, 64 * (np.arange(2048) % 1000 < 10)].astype("<i2").tofile(path)
    meta = path.with_suffix(".meta")
    meta.write_text(meta.read_text().replace("firstSample=0", "firstSample=32048"))
    recording = find_one(tmp_path)
    assert own_events(recording) == {"sync": [1000, 2000, 3048, 4048]}
    assert "1 gap of 1 s" in notes(recording)


@pytest.mark.parametrize("layout", ["one file", "by signal", "by channel"])
def test_a_pulse_of_intans_stimulator_begins_once(tmp_path, layout):
    words = np.full(CODES.shape, 0x2000, "<u2")  # The amplifier's settling is no current.
    for start, channel in ((125, 1), (900, 1), (1500, 3)):
        words[start : start + 9, channel] |= np.array([20] * 3 + [0] * 3 + [0x114] * 3, "<u2")
    if layout == "one file":
        writers.intan(tmp_path / "a.rhs", stimulation=words)
    else:
        writers.intan_by_signal(tmp_path)
        (tmp_path / "info.rhd").unlink()
        (tmp_path / "info.rhs").write_bytes(writers.intan_header(".rhs"))
        parts = {"stim-A-001.dat": words[:, 1], "stim-A-003.dat": words[:, 3]}
        for name, part in ({"stim.dat": words} if layout == "by signal" else parts).items():
            part.tofile(tmp_path / name)
    assert own_events(find_one(tmp_path)) == {
        "stimulation": [125, 900, 1500],
        "stimulation A-001": [125, 900],
        "stimulation A-003": [1500],
    }


def test_intans_digital_inputs_are_bits_of_each_block(tmp_path):
    words = np.zeros(2048, "<u2")
    words[128:300], words[250:260] = 1, 3
    writers.intan(tmp_path / "a.rhd", digital=words)
    assert own_events(find_one(tmp_path)) == {"DIGITAL-IN-00": [128], "DIGITAL-IN-01": [250]}
