"""Sums over spans of time: against one pass over the whole, and shared between analyses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis import Correlation, Reconstruction, Redundancy, Subject
from analysis.streaming import survey
from analysis.streaming.chunks import CHUNK_SAMPLES, SegmentSlice, chunks, spans
from frontends.registry import find_model
from recordings.array_signal import ArraySignal
from recordings.conditions.condition import Condition
from recordings.signal import ALL_CHANNELS, Events, Layout
from tests.analysis.subjects import RATE_HZ, band_passed, coded, noise, row, through, with_spikes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ANALYSES = (Correlation(), Redundancy(), Reconstruction())
SPLIT = [
    *([SegmentSlice(0, number, 3)] for number in range(3)),
    [SegmentSlice(1), SegmentSlice(2)],
    *([SegmentSlice(3, number, 3)] for number in range(3)),  # the last has no chunk
]


def layout(lengths, num_channels=384, rate_hz=30_000):
    return Layout(rate_hz, tuple(map(str, range(num_channels))), tuple(lengths))


def measured(subject, cut, monkeypatch):
    monkeypatch.setattr(survey, "spans", lambda _: cut)
    each = survey.measure_together(ANALYSES, subject)
    return {name: table for tables in each for name, table in tables.items()}


@pytest.fixture(scope="module")
def subjects():
    """A chip with a slow high-pass that clips and recovers slowly, and its input."""
    lengths = (12 * CHUNK_SAMPLES - 77, 3000, 5000, CHUNK_SAMPLES + 900)
    segments = []
    for length in lengths:
        slow = band_passed(noise(length, 3, 4000, seed=length), 0.5, 40)
        segments.append(with_spikes(slow + noise(length, 3, 10), every=1700)[0] + length % 1000)
    segments[0][:, 2] = segments[0][:, 2].clip(-300, 1200)
    neural = ArraySignal(segments, RATE_HZ)
    electrode = Condition(stimulation={"differential_mvpp": 50, "rate_hz": 7}).apply(neural, 1)
    model = find_model("lna_sar")(high_pass_hz=0.5, output_rate_hz=30_000)
    return through(model, electrode, neural), Subject(electrode, electrode, neural)


@given(st.lists(st.integers(0, 3_000_000), min_size=1, max_size=8), st.sampled_from([0.01, 1, 1.1]))
def test_spans_hold_every_chunk_once_at_any_rate(lengths, ratio):
    output = layout([int(ratio * length) for length in lengths])
    found = spans(layout(lengths))
    slices = [each for span in found for each in span]
    assert [chunk for each in slices for chunk in each.chunks(output)] == list(chunks(output))
    assert all(len(span) == 1 or {each.num_slices for each in span} == {1} for span in found)


def test_the_number_of_spans_stays_small():
    counts = [len(spans(layout([30_000 * seconds]))) for seconds in (19, 30, 300, 3600)]
    assert counts == [1, 2, 6, 22]
    assert len(spans(layout([30_000] * 3600))) == 22


@pytest.mark.parametrize("which", [0, 1])
def test_spans_give_what_one_pass_gives(subjects, which, monkeypatch):
    whole = measured(subjects[which], [[SegmentSlice(k) for k in range(4)]], monkeypatch)
    split = measured(subjects[which], SPLIT, monkeypatch)
    assert row(whole["reconstruction_spikes"], response="as_is").spikes > 500
    assert which or row(whole["reconstruction_overload"]).recovery_ms > 1
    for name, table in whole.items():
        counted = name.endswith(("_bits", "_cost", "_range", "_overload"))
        limits = {"rtol": 1e-9, "atol": 0} if counted else {"rtol": 1e-3, "atol": 2e-5}
        if name == "redundancy_differences":  # A few of the LFP's 30,000 samples change their bin.
            limits["atol"] = 5 / 30_000
        pd.testing.assert_frame_equal(split[name], table, **limits, obj=name)


def test_together_they_give_exactly_what_each_gives_alone(subjects, monkeypatch):
    together = measured(subjects[0], SPLIT, monkeypatch)
    for analysis in ANALYSES:
        for name, table in analysis.measure(subjects[0]).items():
            pd.testing.assert_frame_equal(together[name], table, check_exact=True, obj=name)


def test_together_they_read_each_sample_once():
    class Counted(ArraySignal):
        samples = 0

        def read_uv(self, segment, start, stop, channels=ALL_CHANNELS):
            traces = super().read_uv(segment, start, stop, channels)
            self.samples += traces.size
            return traces

    signal = Counted(noise(2 * CHUNK_SAMPLES, 33), RATE_HZ)
    survey.measure_together(ANALYSES, Subject(signal, signal, signal))
    assert signal.samples == 2 * CHUNK_SAMPLES * 33


def test_a_recovery_that_outlasts_a_span_counts_once(monkeypatch):
    true_uv = noise(4 * CHUNK_SAMPLES, 2)
    output_uv = true_uv + 700
    output_uv[20_001:85_000, 0] += 5000
    events = [Events("pop", 0, np.array([20_000.5, 110_000.5]) / RATE_HZ, np.zeros(2))]
    source = ArraySignal(true_uv, RATE_HZ, events=events)
    subject = Subject(ArraySignal(output_uv, RATE_HZ), source, source)
    tables = measured(subject, [[SegmentSlice(0, number, 4)] for number in range(4)], monkeypatch)
    found = row(tables["reconstruction_overload"])
    assert found.longest_recovery_ms == pytest.approx(64_999 / 32)
    assert found.recovery_ms == pytest.approx(64_999 / 32 / 4)


def test_a_finer_code_step_in_any_one_chunk_is_found():
    codes = 4 * np.rint(noise(9 * CHUNK_SAMPLES, 1, 20))
    codes[CHUNK_SAMPLES + 5] += 1
    assert row(Redundancy().measure(coded(codes))["redundancy_cost"]).code_step == 1


@pytest.mark.parametrize("live_samples", [0, 3000])
def test_outputs_that_are_flat_for_whole_spans_and_channels(live_samples, monkeypatch):
    true_uv = with_spikes(noise(3 * CHUNK_SAMPLES, 5, 10))[0]
    codes = np.zeros_like(true_uv) + np.array([0, 0, 0, 7, 7])
    codes[40_000 : 40_000 + live_samples, :2] = true_uv[40_000 : 40_000 + live_samples, :2]
    source = ArraySignal(true_uv, RATE_HZ)
    subject = Subject(coded(codes).signal, source, source)
    tables = measured(subject, [[SegmentSlice(0, number, 3)] for number in range(3)], monkeypatch)
    for name, table in tables.items():
        assert not np.isinf(table.select_dtypes("number").to_numpy(float)).any(), name
    assert list(tables["correlation"]["channels_used"]) == [2 * bool(live_samples)] * 3
    assert np.isfinite(tables["reconstruction"]["error_uv"]).all()
    assert tables["redundancy_bits"]["bits_per_sample"][1:].between(0, 0.5).all()
