"""Real files of each system, against values that are worked out here from their bytes."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest
import spikeinterface.extractors as se
from numpy.testing import assert_allclose, assert_array_equal

from _neurafe.settings import SettingError
from tests.recordings.files.reading import find_one, notes, own_events, read_uv

LOCUST = {"dtype": "int16", "num_channels": 4, "sampling_rate_hz": 15e3, "gain_to_uv": 0.2}
LOCUST["offset_to_uv"] = -2056 * 0.2


@pytest.fixture
def real(real_data):
    def first_match(pattern):
        matches = sorted(real_data.glob(f"formats/{pattern}"))
        return matches[0] if matches else pytest.skip(f"formats/{pattern} is absent")

    return first_match


def unpack(path, layout, offset):
    return struct.unpack_from(layout, path.read_bytes(), offset)


def interleaved(path, width, offset=0, dtype="<i2"):
    return np.fromfile(path, dtype, offset=offset).reshape(-1, width)


def alphaomega(path):
    """The raw channels are 10384 to 10387: 1.25 V over 15 bits, after a gain of 192."""
    content, at, columns = path.read_bytes(), 0, dict.fromkeys(range(10384, 10388), b"")
    while (size := int.from_bytes(content[at : at + 2], "little")) != 65535:
        kind, number = struct.unpack_from("<cxh", content, at + 2)
        if kind == b"5" and number in columns:
            columns[number] += content[at + 6 : at + size - 4]
        at += size
    codes = np.array([np.frombuffer(each, "<i2") for each in columns.values()]).T
    return 30_000, codes * 1.25e6 / 2**15 / 192


def axograph(path):
    """A column of times, then the first sweep of scaled big-endian integers in volts."""
    _, step_s = unpack(path, ">2d", 40)
    scale, offset = unpack(path, ">2d", 82)
    return 1 / step_s, (np.fromfile(path, ">i2", 2500, offset=98)[:, None] * scale + offset) * 1e6


def axon(path):
    """ABF 2 lists its sections, in blocks of 512 bytes. The channel is in mV."""
    protocol, adc, data = (512 * unpack(path, "<I", at)[0] for at in (76, 92, 236))
    (interval_us,), (range_v, _, steps) = (
        unpack(path, "<f", protocol + 2),
        unpack(path, "<2fi", protocol + 110),
    )
    gains = [unpack(path, "<f", adc + at)[0] for at in (6, 28, 40, 48)]
    codes = np.fromfile(path, "<i2", unpack(path, "<q", 244)[0], offset=data)[:, None]
    return 1e6 / interval_us, codes * 1e3 * range_v / steps / np.prod(gains)


def axona(path):
    """A packet has three samples of 64 slots. Channels 0-7 are in 32-39, and 8-15 in 0-7."""
    slots = interleaved(path, 216)[:, 16:208].reshape(-1, 64)
    gains = re.findall(r"gain_ch_\d+ (\d+)", path.with_suffix(".set").read_text("latin-1"))
    return 48_000, slots[:, np.r_[32:40, 0:8]] * 1.5e6 / 2**15 / np.array(gains[:16], float)


def blackrock(path):
    """Blocks of 16 analog inputs of ±5 V; the last two are named as sync."""
    (at,), blocks = unpack(path, "<I", 10), []
    while at < path.stat().st_size:
        _, _, count = unpack(path, "<BII", at)
        blocks.append(np.fromfile(path, "<i2", 16 * count, offset=at + 9).reshape(-1, 16))
        at += 9 + 32 * count
    _, limit, _, limit_mv = unpack(path, "<4h", 314 + 22)
    return 1000, np.concatenate(blocks)[:, :14] * (1e3 * limit_mv / limit)


def brainvision(path):
    steps_uv = re.findall(r"Ch\d+=[^,]*,[^,]*,([\d.]+),µV", path.read_text("utf-8"))
    return 256, interleaved(path.with_suffix(".eeg"), 15) * np.array(steps_uv, float)


def edf(path):
    """The text beside it has the same integers. Only the first two channels are voltages."""
    codes = np.loadtxt(path.with_suffix(".txt"))[:, :2]
    return 256, ((codes + 32768) * 400 / 65535 - 200) * [1e3, 1]


def intan_by_channel(path):
    files = sorted(path.parent.glob("amp-*.dat"))
    return 30_000, np.hstack([interleaved(file, 1) for file in files]) * 0.195


def intan_in_one_file(path):
    """After the header come 100 blocks, each with 60 timestamps and then 60 samples a channel."""
    content = np.fromfile(path, "u1")
    runs = np.lib.stride_tricks.sliding_window_view(content[:30_000], 240).copy().view("<i4")
    start = np.flatnonzero((np.diff(runs) == 1).all(axis=1))[0]
    codes = content[start:].reshape(100, -1)[:, 240 : 240 + 128 * 120].copy().view("<u2")
    return 20_000, (codes.reshape(100, 128, 60).swapaxes(1, 2).reshape(-1, 128) - 32768.0) * 0.195


def neuropixels_ultra(path):
    rate_hz, gain = (30_000, 500) if ".ap." in path.name else (2500, 250)
    return rate_hz, interleaved(path, 385)[:, :384] * 0.6e6 / 512 / gain


def micromed(path):
    start, width, _, rate_hz = unpack(path, "<I3H", 138)
    (order,), (electrodes,) = unpack(path, "<I", 184), unpack(path, "<I", 200)
    codes = unpack(path, f"<{width}H", order)
    rows = [unpack(path, "<5ih", electrodes + 128 * code + 14) for code in codes]
    low, high, zero, low_value, high_value, unit = np.array(rows).T
    step_uv = (high_value - low_value) / (high - low + 1) * 1e3**unit
    return rate_hz, (interleaved(path, width, start, "<u2") - zero) * step_uv


def neuralynx(path):
    records = np.fromfile(path, "<u8,V12,(512,)<i2", offset=2**14)
    header = path.read_bytes()[: 2**14].decode("latin-1")
    step_uv = 1e6 * float(re.search(r"ADBitVolts\s+(\S+)", header)[1])
    sign = -1 if "InputInverted True" in header else 1
    rate_hz = 512e6 / np.diff(records["f0"]).mean() if len(records) > 1 else 2000
    return rate_hz, records["f2"].reshape(-1, 1) * step_uv * sign


def neuroexplorer(path):
    """Variable 14 is the first continuous one. It has one fragment."""
    (start,), (rate_hz, step_mv, count) = (
        unpack(path, "<i", 3456 + 72),
        unpack(path, "<2di", 3456 + 112),
    )
    return rate_hz, np.fromfile(path, "<i2", count, offset=start + 8)[:, None] * step_mv * 1e3


def openephys_legacy(path):
    """Each start of acquisition has its files, and a record's samples are big-endian."""
    files = (path.with_name(re.sub(r"CH\d+", f"CH{k}", path.name)) for k in range(13))
    files = filter(Path.exists, files)
    columns = [np.fromfile(file, "V12,(1024,)>i2,V10", offset=1024)["f1"].ravel() for file in files]
    return 40_000, np.column_stack(columns) * 0.05


def spike2(path):
    """The first channel's blocks form a chain. A scale of 1 makes 16 bits span ±5 V."""
    (at,), (scale, offset), parts = unpack(path, "<i", 518), unpack(path, "<2f", 636), []
    while at != -1:
        following, count = unpack(path, "<i10xh", at + 4)
        parts.append(np.fromfile(path, "<i2", count, offset=at + 20))
        at = following
    return 25_000, (np.concatenate(parts)[:, None] * (scale * 5 / 2**15) + offset) * 1e6


def spikegadgets(path):
    """A packet is a mark, 9 bytes of devices, a timestamp and 128 samples."""
    start = re.search(rb"</Configuration>\r?\n", path.read_bytes()).end()
    return 30_000, np.fromfile(path, "V14,(128,)<i2", offset=start)["f1"] * 0.195


def tdt_sev(path):
    files = sorted(path.parent.glob("*.sev"))
    return 25e6 / 1024, np.hstack([interleaved(file, 1, 40, "<f4") for file in files]) * 1e6


def tdt_tev(path):
    """The .tev ends after 8 of each channel's blocks."""
    index = np.fromfile(path, "V8,S4,<u2,V10,<i8,V8")
    volts = np.fromfile(path.with_suffix(".tev"), "<f4")
    starts = [index["f4"][(index["f1"] == b"EEG2") & (index["f2"] == k + 1)][:8] for k in range(96)]
    columns = volts[np.array(starts)[..., None] // 4 + np.arange(256)].reshape(96, -1)
    return 25e6 / 8192, columns.T * 1e6


def neuropixels_2(path):
    return 30_000, interleaved(path, 385)[:, :384] * 0.5e6 / 8192 / 80


def winedr(path):
    """It holds a current, so the gain is the user's."""
    return 10_000, interleaved(path, 1, 2048) * 2.0


@pytest.mark.parametrize(
    ("pattern", "work_out", "settings"),
    [
        *((f"alphaomega/*/*{number}.mpx", alphaomega, {}) for number in ("02", "03", "53", "54")),
        ("axograph/*.axgd", axograph, {"duration_s": 0.5}),
        ("axon/*.abf", axon, {}),
        ("axona/*.bin", axona, {}),
        ("blackrock/*/PauseCorrect/*.ns2", blackrock, {}),
        ("blackrock/*/ResetCorrect/*.ns2", blackrock, {}),
        ("brainvision/*.vhdr", brainvision, {}),
        ("edf/*.edf", edf, {}),
        ("intan/*fpc*/info.rhd", intan_by_channel, {}),
        ("intan/*fps*/amplifier.dat", lambda p: (30_000, interleaved(p, 64) * 0.195), {}),
        ("../intan-rhd/*.rhd", intan_in_one_file, {}),
        ("../locust/*.raw", lambda p: (15e3, (interleaved(p, 4) - 2056) * 0.2), LOCUST),
        ("micromed/*.TRC", micromed, {}),
        *((f"neuralynx/*/*/{name}*cs", neuralynx, {}) for name in ("CSC14", "CSC1_", "LFP", "WE")),
        ("neuroexplorer/*.nex", neuroexplorer, {}),
        ("neuroscope/*/*.dat", lambda p: (1e4, (interleaved(p, 8) - 2048) * 2e4 / 2**16), {}),
        ("../openephys-legacy/*CH1.continuous", openephys_legacy, {}),
        ("openephys/*_1/*CH0.continuous", openephys_legacy, {}),
        ("openephys/*starts)/*CH0.continuous", openephys_legacy, {}),
        ("openephys/*starts)/*CH0_2.continuous", openephys_legacy, {}),
        ("openephysbinary/*mixed/**/*.dat", lambda p: (3e4, interleaved(p, 6)[:, :4] * 0.195), {}),
        *(
            (
                f"openephysbinary/v0.6*/*/{part}/*.dat",
                lambda p: (3e4, interleaved(p, 384) * 0.195),
                {},
            )
            for part in (
                "experiment1/**/*ProbeB",
                "experiment3/**/*ProbeC",
                "experiment6/**/*ProbeB",
            )
        ),
        ("spike2/*.smr", spike2, {}),
        ("spikegadgets/*.rec", spikegadgets, {"gain_to_uv": 0.195}),
        ("spikeglx/TEST*/*.bin", neuropixels_2, {}),
        *((f"spikeglx/multi*/probe_{k}/*.bin", neuropixels_2, {}) for k in (1, 2, 3)),
        *((f"../spikeglx-ultra/*/*/*.{band}.bin", neuropixels_ultra, {}) for band in ("ap", "lf")),
        ("tdt/*/*Ch2.sev", tdt_sev, {}),
        ("tdt/*/*.tsq", tdt_tev, {"stream": "EEG2"}),
        ("whitematter/*.bin", lambda p: (25e3, interleaved(p, 64, 8) * 6250.0 / 2**15), {}),
        ("winedr/*.EDR", winedr, {"gain_to_uv": 2}),
    ],
)
def test_a_real_file_gives_what_its_bytes_say(real, pattern, work_out, settings):
    path = real(pattern)
    rate_hz, expected_uv = work_out(path)
    recording = find_one(path.parent, path.name, **settings)
    assert recording.layout().sampling_rate_hz == pytest.approx(rate_hz, rel=2e-6)
    traces_uv = read_uv(recording)
    assert_allclose(traces_uv, expected_uv, rtol=1e-6, atol=1e-4)
    stop = min(301, recording.layout().segment_lengths[0])
    last_uv = recording.open(None).read_uv(0, 1, stop, slice(traces_uv.shape[1] - 1, None))
    assert_array_equal(last_uv, traces_uv[1:stop, -1:])


@pytest.mark.parametrize(
    ("pattern", "fix"),
    [
        ("blackrock/*/ResetFail", r"Name the file of traces"),
        ("blackrock/*/PauseSpikesOutside/*.nev", r"Name the file of traces"),
        ("openephysbinary/v0.6*", "Give one of experiment1"),
        ("phy", "Give it as `ground_truth`"),
        ("plexon", "saved with the wideband traces"),
        ("spikegadgets", "Set gain_to_uv"),
        ("spikeglx/multi*", "Set `stream`"),
        ("winedr", "Set gain_to_uv"),
    ],
)
def test_a_real_file_that_cannot_be_read_says_what_to_do(real, pattern, fix):
    with pytest.raises((SettingError, ValueError), match=fix):
        find_one(real(pattern)).layout()


@pytest.mark.parametrize(
    ("pattern", "settings", "note"),
    [
        ("alphaomega/*", {}, "2 gaps of 185.1 s"),
        ("blackrock/*/PauseCorrect", {}, "1 gap of 27.01 s"),
        ("brainvision", {}, "in 33 gaps"),
        ("neuroexplorer", {"stream": "ContChannel02"}, "in 3 gaps"),
        ("openephys/*starts)", {}, "skip 92,896 samples"),
    ],
)
def test_the_gaps_of_a_real_file_are_noted(real, pattern, settings, note):
    assert note in notes(find_one(real(pattern), **settings))


def test_a_real_open_ephys_probe_has_the_sites_of_its_own_experiment(real):
    folder = real("openephysbinary/v0.6*")
    options = {"block_index": 1}
    ours = find_one(folder, stream="ProbeC", reader_options=options).layout()
    theirs = se.read_openephys(folder, experiment_name="experiment3", stream_id="2")
    assert_array_equal(ours.positions_um, theirs.get_channel_locations())


@pytest.mark.parametrize("pattern", ["*fpc*/board-DIGITAL-IN-01.dat", "*fps*/digitalin.dat"])
def test_real_digital_inputs_rise_where_their_file_does(real, pattern):
    path = real(f"intan/{pattern}")
    rises = np.flatnonzero(np.diff(np.fromfile(path, "<i2") & 1) > 0) + 1
    assert own_events(find_one(path.parent)) == {"DIGITAL-IN-01": rises.tolist()}
