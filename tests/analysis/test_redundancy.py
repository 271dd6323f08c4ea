import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numcodecs.zstd import decompress
from scipy.signal import lfilter
from scipy.stats import entropy

from analysis.redundancy import Redundancy
from analysis.redundancy.entropy import CodeStatistics, compress
from analysis.redundancy.information import mutual_information_bits
from analysis.redundancy.prediction import (
    LAGS,
    earlier_neighbours,
    predict_from_neighbours,
    predict_in_time,
)
from analysis.subject import Subject
from recordings.array_signal import ArraySignal
from recordings.signal import Coding, Layout
from tests.analysis.subjects import (
    RATE_HZ,
    band_passed,
    coded,
    equally_correlated,
    noise,
    row,
    rows,
    undigitized,
    with_spikes,
)


def gaussian_bits(rms):
    """Of a Gaussian rounded to whole codes."""
    return np.log2(2 * np.pi * np.e * (rms**2 + 1 / 12)) / 2


def bits_of(subject):
    table = Redundancy(bands_hz={}).measure(subject)["redundancy_bits"]
    return dict(zip(table["method"], table["bits_per_sample"], strict=True))


def test_the_thesis_gains_0_413_bits():
    gain = mutual_information_bits(0.76) - mutual_information_bits(0.5)
    assert gain == pytest.approx(0.413, abs=0.002)


@pytest.mark.parametrize("offset_uv", [0, 1e5])
def test_shared_bits_match_the_closed_forms(offset_uv):
    def total_bits(n, rho=0.76):
        return -np.log2((1 + (n - 1) * rho) * (1 - rho) ** (n - 1)) / 2 / n

    subject = undigitized(equally_correlated(100_000, 10, 0.76) + offset_uv)
    table = Redundancy().measure(subject)["redundancy"]
    for band in ("full", "ap"):
        found = row(table, band=band)
        assert found.neighbour_information_bits == pytest.approx(0.621, abs=0.01)
        assert found.cluster_total_correlation_bits == pytest.approx(total_bits(4), abs=0.01)
        assert found.probe_total_correlation_bits == pytest.approx(total_bits(10), abs=0.01)


def test_a_huge_shared_artifact_does_not_hide_what_is_left():
    traces = noise(70_000, 4, 5)
    traces[40_000:41_000] += 1e5 * np.sin(np.arange(1000))[:, np.newaxis]
    traces = traces.astype(np.float32).astype(float)
    found = row(Redundancy().measure(undigitized(traces))["redundancy"], band="full")
    expected = -np.linalg.slogdet(np.corrcoef(traces.T))[1] / np.log(2) / 2 / 4
    assert found.probe_total_correlation_bits == pytest.approx(expected, abs=1e-4)
    assert found.flag == ""


def test_dead_duplicate_and_dependent_channels_give_flags_and_no_infinity():
    traces = noise(40_000, 7, 10)
    traces[:, 1], traces[:, 3] = 0, traces[:, 2]
    tables = Redundancy().measure(undigitized(traces))
    found = row(tables["redundancy"], band="full")
    assert found.flag == "dead duplicate"
    assert 0 <= found.probe_total_correlation_bits < 1e-3
    copies = row(tables["redundancy_pairs"], band="ap", channel_a=2, channel_b=3)
    assert np.isnan(copies.information_bits) and copies.flag == "duplicate"

    traces = noise(40_000, 7, 10)
    referenced = undigitized(traces - traces.mean(axis=1, keepdims=True))
    for _, found in Redundancy().measure(referenced)["redundancy"].iterrows():
        assert found.flag == "dependent"
        assert found.probe_total_correlation_bits < 0.2


@pytest.mark.parametrize("rms", [2, 40, 3000, 300_000])
def test_entropy_of_white_gaussian_codes(rms):
    bits = bits_of(coded(noise(100_000, 3, rms) + 85_000, bits=24))
    assert bits["converter"] == 24
    for method in ("entropy", "time_prediction", "neighbour_prediction"):
        assert bits[method] == pytest.approx(gaussian_bits(rms), abs=0.025)
    assert gaussian_bits(rms) < bits["codec"] < gaussian_bits(rms) + 0.6


def test_prediction_finds_the_innovation_in_time_and_then_in_space():
    codes = lfilter([1], [1, -0.95], equally_correlated(100_000, 2, 0.9, rms=30), axis=0)
    bits = bits_of(coded(codes))
    assert bits["entropy"] == pytest.approx(gaussian_bits(30 / np.sqrt(1 - 0.95**2)), abs=0.03)
    assert bits["time_prediction"] == pytest.approx(gaussian_bits(30), abs=0.02)
    shared = bits["time_prediction"] - bits["neighbour_prediction"]
    assert shared == pytest.approx(mutual_information_bits(0.9) / 2, abs=0.02)


def test_rare_artifacts_do_not_spoil_the_predictor():
    codes = noise(64_000, 1, 3)
    for start in range(1000, 63_000, 4000):
        codes[start : start + 20, 0] += 20_000 * np.hanning(20)
    assert bits_of(coded(codes))["time_prediction"] < gaussian_bits(3) + 0.15


def test_streamed_entropy_equals_a_count_of_all_codes_rails_included():
    codes = np.rint(noise(100_000, 1, 4) + np.linspace(0, 50, 100_000)[:, np.newaxis])
    codes[60_000:] = 32767
    expected = entropy(np.unique(codes, return_counts=True)[1], base=2)
    assert bits_of(coded(codes))["entropy"] == pytest.approx(expected, abs=0.002)


def test_a_coarse_converter_compresses_below_one_bit():
    bits = bits_of(coded(noise(64_000, 2, 0.25), bits=6))
    assert bits["entropy"] < bits["codec"] < 0.8


@pytest.mark.parametrize(("scale", "step"), [(3, 3), (12, 12), (2.34375 / 0.195, 12)])
def test_codes_stored_in_steps_count_as_the_converters_own(scale, step):
    true = np.rint(noise(40_000, 4, 30)).clip(-512, 511)
    true[:2, 0] = -512, 511
    stored = np.trunc(true * scale).astype(np.int16)
    source = ArraySignal(stored, 30_000, coding=Coding(0.195, 0, 16))
    tables = Redundancy().measure(Subject(source, source, source))
    assert row(tables["redundancy_cost"]).code_step == step
    assert row(tables["redundancy_cost"]).converter_bits == 10
    found = row(tables["redundancy_bits"], method="entropy").bits_per_sample
    assert found == pytest.approx(gaussian_bits(30), abs=0.02)


def test_a_finer_step_late_in_the_recording_is_found():
    codes = np.rint(noise(70_000, 2, 20))
    codes[:40_000] *= 4
    assert row(Redundancy().measure(coded(codes))["redundancy_cost"]).code_step == 1


@given(
    arrays(
        np.int32, st.integers(1, 60), elements=st.integers(-(2**30), 2**30), fill=st.integers(-9, 9)
    )
)
def test_the_codec_is_lossless(values):
    packed, *planes = compress(values)
    large = sum(
        np.frombuffer(decompress(plane), np.uint8).astype(np.int64) << 8 * index
        for index, plane in enumerate(planes)
    )
    folded = large
    if packed:
        pairs = np.frombuffer(decompress(packed), np.uint8).astype(np.int64)
        folded = np.column_stack([pairs & 15, pairs >> 4]).ravel()[: len(values)]
        folded[folded == 15] = large
    np.testing.assert_array_equal(np.where(folded % 2, -(folded + 1) // 2, folded // 2), values)


def test_prediction_uses_only_what_a_decoder_has():
    def rounded(weights, known):
        total = np.float32(0)
        for weight, value in zip(weights, known, strict=False):
            total = np.float32(float(weight) * float(value) + float(total))
        return int(np.rint(total))

    codes = lfilter([1], [1, -0.9], equally_correlated(256, 6, 0.8), axis=0).T.astype(np.int32)
    neighbours = earlier_neighbours(Layout(RATE_HZ, tuple("abcdef"), (256,)))
    in_time, time_weights = predict_in_time(np.ascontiguousarray(codes), 256)
    left, neighbour_weights = predict_from_neighbours(in_time, 256, neighbours)
    first, decoded = np.zeros_like(codes), np.zeros_like(codes)
    for channel, t in itertools.product(range(6), range(256)):
        beside = first[neighbours[channel][neighbours[channel] >= 0], t]
        first[channel, t] = left[channel, t] + rounded(neighbour_weights[channel], beside)
        past = decoded[channel, :t][::-1][:LAGS]
        decoded[channel, t] = first[channel, t] + rounded(time_weights[channel], past)
    np.testing.assert_array_equal(decoded, codes)
    assert left.std() < in_time.std() < codes.std()


def test_cluster_differences_equal_a_direct_count():
    codes = np.rint(noise(70_000, 9, 9))
    tables = Redundancy().measure(coded(codes, lsb_uv=2.5))
    ordered = np.sort(codes[:, :8].reshape(-1, 4), axis=1)
    direct = {"largest": np.ptp(ordered, axis=1), "smallest": np.diff(ordered).min(axis=1)}
    summary = row(tables["redundancy"], band="full")
    for extreme, values in direct.items():
        assert summary[f"{extreme}_difference_lsb"] == pytest.approx(values.mean())
        assert summary[f"{extreme}_difference_uv"] == pytest.approx(2.5 * values.mean())
        bins = rows(tables["redundancy_differences"], band="full", extreme=extreme)
        expected = [(values == centre).mean() for centre in bins["difference_lsb"]]
        np.testing.assert_allclose(bins["fraction"], expected)
        assert bins["fraction"].sum() > 0.99
    assert (
        summary.largest_difference_peak_lsb == np.bincount(direct["largest"].astype(int)).argmax()
    )
    slow = np.ptp(band_passed(codes[:, :8], 1, 300).reshape(-1, 4), axis=1)
    found = row(tables["redundancy"], band="lfp").largest_difference_lsb
    assert found == pytest.approx(slow.mean(), rel=0.01)


def test_differences_of_a_signal_without_codes_are_in_microvolts():
    tables = Redundancy(cluster_size=2).measure(
        undigitized(noise(30_000, 2, 5) + np.array([0, 40_000]))
    )
    found = row(tables["redundancy"], band="full")
    assert found.largest_difference_uv == pytest.approx(40_000, abs=0.2)
    assert np.isnan(found.largest_difference_lsb)
    bins = rows(tables["redundancy_differences"], band="full", extreme="largest")
    fullest = bins.iloc[bins["fraction"].argmax()]
    assert abs(fullest.difference_uv - 40_000) <= fullest.width_uv / 2
    assert tables["redundancy_bits"].empty and tables["redundancy_cost"].empty


def test_the_counts_of_a_very_long_recording_do_not_overflow():
    signal = coded(noise(1000, 1, 5), bits=8).signal
    signal.layout = replace(signal.layout, segment_lengths=(2**31, 2**31))
    tally = CodeStatistics(signal, 1)
    sums, later = tally.empty(signal.layout), tally.empty(signal.layout)
    sums["entropy"][0, 0] = later["entropy"][0, 0] = 2**31
    tally.join(sums, later, same_segment=False)
    assert sums["entropy"][0, 0] == 2**32


def test_cost_comes_from_the_codes_and_the_counters():
    counts = np.random.default_rng(0).integers(8, 200, (40_000, 4)).astype(np.uint32)
    sides = {"comparisons": counts, "dac_steps": counts // 2}
    tables = Redundancy().measure(coded(noise(40_000, 4, 5), bits=8, side_outputs=sides))
    cost = row(tables["redundancy_cost"])
    assert cost.raw_bits_per_s == 8 * RATE_HZ
    assert cost.compressed_bits_per_s == pytest.approx(gaussian_bits(5) * RATE_HZ, rel=0.04)
    assert cost.comparisons_per_sample == pytest.approx(counts.mean())
    assert cost.dac_steps_per_sample == pytest.approx((counts // 2).mean())


def test_needed_range_follows_xu():
    neural_uv, spike = with_spikes(noise(70_000, 2, 2))
    electrode_uv = neural_uv + 5e4
    electrode_uv[50_000, 1] += 8000
    electrode = ArraySignal(electrode_uv, RATE_HZ)
    subject = Subject(electrode, electrode, ArraySignal(neural_uv, RATE_HZ))
    table = Redundancy().measure(subject)["redundancy_range"]
    passed = band_passed(np.pad(spike, 200), 300, 6000)
    spike_rms_uv = np.sqrt(np.mean(passed[passed.argmin() - 19 : passed.argmin() + 45] ** 2))
    for artifacts, traces in (("with", electrode_uv), ("without", neural_uv)):
        expected_db = 20 * np.log10(np.ptp(traces, axis=0).max() / (spike_rms_uv / 16))
        found = row(table, artifacts=artifacts)
        assert found.range_db == pytest.approx(expected_db, abs=0.1)
        assert found.range_bits == pytest.approx((expected_db - 1.76) / 6.02, abs=0.02)
    silent = Redundancy().measure(undigitized(noise(9000, 2)))["redundancy_range"]
    assert set(silent["flag"]) == {"no_spikes"} and silent["range_db"].isna().all()


def test_bits_gained_compare_neighbouring_pitches_of_one_entry():
    recordings = {"a_b_10um": (10, 0.76), "a_b_25um": (25, 0.5), "a_b_50um": (50, 0.0)}
    recordings |= {"other_12.5um": (12.5, 0.9), "file": (None, 0.9)}
    analysis, joined = Redundancy(bands_hz={}), {"redundancy": [], "redundancy_pairs": []}
    for name, (_, correlation) in recordings.items():
        tables = analysis.measure(undigitized(equally_correlated(60_000, 4, correlation)))
        for key, parts in joined.items():
            parts.append(tables[key].assign(recording=name, condition="c", frontend="reference"))
    cases = pd.DataFrame(
        [(k, v[0]) for k, v in recordings.items()], columns=["recording", "pitch_um"]
    )
    tables = {key: pd.concat(parts) for key, parts in joined.items()}
    gained = analysis.compare(tables, cases)
    steps = gained["redundancy_gain"]
    assert steps[["from_pitch_um", "to_pitch_um"]].to_numpy().tolist() == [[25, 10], [50, 25]]
    np.testing.assert_allclose(steps["neighbour_bits_gained"], [0.413, 0.208], atol=0.01)
    by_pair = rows(gained["redundancy_gain_pairs"], recording="a_b_10um")["bits_gained"]
    np.testing.assert_allclose(by_pair, [0.413] * 6, atol=0.015)
    assert analysis.compare(tables, cases[cases["recording"] == "file"]) == {}
