"""The three streaming analyses on recordings as they really come."""

import numpy as np
import pytest

from analysis.correlation import Correlation
from analysis.reconstruction import Reconstruction
from analysis.redundancy import Redundancy
from analysis.streaming.chunks import CHUNK_SAMPLES
from analysis.subject import NotApplicableError, Subject
from frontends.registry import find_model
from recordings.array_signal import ArraySignal
from recordings.signal import ALL_CHANNELS
from tests.analysis.subjects import RATE_HZ, column, noise, row, through, undigitized

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ANALYSES = (Correlation(), Redundancy(), Reconstruction())


def measure_all(subject, analyses=ANALYSES):
    tables = {name: t for analysis in analyses for name, t in analysis.measure(subject).items()}
    for name, table in tables.items():
        assert not np.isinf(table.select_dtypes("number").to_numpy(float)).any(), name
    return tables


def digitized(traces, rate_hz=RATE_HZ, output_rate_hz=None, **options):
    model = find_model("ideal")(bits=12, output_rate_hz=output_rate_hz)
    return through(model, ArraySignal(traces, rate_hz, **options))


def quantization_error_uv(tables):
    where = {"against": "electrode", "response": "allowed", "band": "full"}
    return row(tables["reconstruction"], **where).error_uv


QUANTIZATION_UV = pytest.approx(1e4 / 2**12 / np.sqrt(12), rel=0.03)


def test_one_channel():
    tables = measure_all(digitized(noise(40_000, 1, 20)), ANALYSES[1:])
    assert row(tables["redundancy"], band="ap").flag == "one_channel"
    assert len(tables["redundancy_bits"]) == 5
    assert quantization_error_uv(tables) == QUANTIZATION_UV


def test_a_thousand_channels_give_small_tables():
    traces = noise(2500, 1000, 20)
    signal = ArraySignal(traces, RATE_HZ, probegroup=column(1000))
    tables = measure_all(Subject(signal, signal, signal))
    assert row(tables["correlation"], band="full").channels_used == 1000
    assert len(tables["correlation_pairs"]) == 2 * 64 * 63 // 2
    assert max(len(table) for table in tables.values()) <= 8000


@pytest.mark.parametrize("output_rate_hz", [None, 32_000])
def test_an_lfp_rate(output_rate_hz):
    tables = measure_all(digitized(noise(1500, 4, 20), 500.3, output_rate_hz))
    for name in ("correlation", "redundancy"):
        assert row(tables[name], band="ap").flag == "rate_too_low"
        assert row(tables[name], band="lfp").high_hz == pytest.approx(0.45 * 500.3)
    assert quantization_error_uv(tables) == QUANTIZATION_UV
    assert not tables["reconstruction_spikes"]["spikes"].any()


def test_segments_of_any_length():
    lengths = (1, 3000, 7, CHUNK_SAMPLES + 1)
    segments = [noise(length, 3, 20, seed=length) + 1000 * k for k, length in enumerate(lengths)]
    tables = measure_all(digitized(segments, output_rate_hz=30_000))
    assert quantization_error_uv(tables) == QUANTIZATION_UV
    assert abs(row(tables["correlation"], band="full").mean_correlation) < 0.02


def test_a_band_is_left_out_if_the_recording_is_shorter_than_its_filter():
    tables = measure_all(digitized(noise(200, 4, 20)))
    for name in ("correlation", "redundancy", "reconstruction"):
        flags = tables[name].groupby("band")["flag"].first()
        assert flags["lfp"] == "too_short" and "too_short" not in flags["ap"]


@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize("length", [0, 10])
def test_a_few_samples_are_skipped(analysis, length):
    with pytest.raises(NotApplicableError, match=f"has {length} samples"):
        analysis.measure(undigitized(noise(length, 4)))


def test_every_channel_at_its_rail():
    tables = measure_all(digitized(noise(40_000, 4, 20) + 5e4))
    assert set(tables["correlation"]["flag"]) == set(tables["redundancy"]["flag"]) == {"saturated"}
    assert row(tables["redundancy_bits"], method="entropy").bits_per_sample == 0
    assert row(tables["reconstruction_overload"]).clipped_fraction == 1
    np.testing.assert_allclose(tables["reconstruction"]["normalized_error"], 1, atol=1e-3)


def test_samples_that_are_not_finite():
    traces = noise(40_000, 4, 20)
    traces[100, 0], traces[35_000, 1] = np.nan, np.inf
    tables = measure_all(undigitized(traces))
    for name in ("correlation", "redundancy", "reconstruction"):
        assert tables[name]["flag"].str.contains("not_finite").all()
    assert row(tables["correlation"], band="ap").channels_used == 2


def test_no_read_is_longer_than_a_chunk():
    class Watched(ArraySignal):
        longest = 0

        def read_uv(self, segment, start, stop, channels=ALL_CHANNELS):
            self.longest = max(self.longest, stop - start)
            return super().read_uv(segment, start, stop, channels)

    signal = Watched(noise(4 * CHUNK_SAMPLES, 2), RATE_HZ)
    measure_all(Subject(signal, signal, signal))
    assert signal.longest == CHUNK_SAMPLES
