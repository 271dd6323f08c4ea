import numpy as np
import pytest
from numpy.testing import assert_array_equal

from _neurafe.settings import SettingError
from tests.recordings.files.reading import find_one, notes, read_uv

NOISE = np.random.default_rng(0).standard_normal((9000, 4)).astype(np.float32)


def found(folder, traces, gain_to_uv=1):
    np.save(folder / "a.npy", traces)
    return find_one(folder, sampling_rate_hz=30_000, gain_to_uv=gain_to_uv)


@pytest.mark.parametrize(
    ("rms", "words"),
    [(50e-6, "1e6 for volts"), (50e-3, "1000 for mV"), (20e3, "mV rms, too large")],
)
def test_an_implausible_amplitude_names_the_gain(tmp_path, rms, words):
    said = notes(found(tmp_path, rms * NOISE))
    assert words in said and "Check gain_to_uv" in said
    assert "gain_to_uv" not in notes(found(tmp_path, rms * NOISE, gain_to_uv=20 / rms))


def test_offsets_pulses_and_dead_channels_are_plausible(tmp_path):
    traces = 10 * NOISE + 50_000
    traces[::20] += 100_000
    traces[:, :3] = 0
    assert "gain_to_uv" not in notes(found(tmp_path, traces))


@pytest.mark.parametrize(("dtype", "gain"), [("f4", 1), ("f4", 1000), ("f8", 1)])
def test_absurd_samples_read_as_zero(tmp_path, dtype, gain):
    traces = (20 / gain * NOISE).astype(dtype)
    traces[5000, 1], traces[7, 0] = np.finfo(dtype).max, -1e12
    recording = found(tmp_path, traces, gain)
    traces[5000, 1] = traces[7, 0] = 0
    assert_array_equal(read_uv(recording), (traces * gain).astype("f4"))
    assert "2 samples are NaN, infinite or beyond ±1000 V" in notes(recording)


def test_a_recording_that_is_absurd_throughout_is_refused(tmp_path):
    with pytest.raises(SettingError, match=r"gain_to_uv: .*V rms"):
        found(tmp_path, 20 * NOISE, gain_to_uv=1e9)
