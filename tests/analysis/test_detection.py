from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from spikeinterface.core import NumpySorting

from analysis.detection import Detection
from analysis.spikes.preprocessing import FILTER_CHUNK_SAMPLES
from analysis.subject import NotApplicableError, Subject
from recordings.array_signal import ArraySignal
from tests.analysis.sorting import cases


@pytest.fixture(scope="module")
def clean(cache_dir):
    return cases.clean(cache_dir)


def units_of(subject, **preprocessing):
    return Detection(preprocessing=preprocessing).measure(subject)["detection"]


def test_accuracy_falls_as_bits_are_removed(clean):
    subjects = {"reference": clean} | {
        bits: cases.digitized(clean, "ideal", bits=bits, input_range_mvpp=10) for bits in (12, 6, 4)
    }
    units = pd.concat(
        units_of(subject).assign(recording="cortex", condition="clean", frontend=name)
        for name, subject in subjects.items()
    )
    conditions = pd.DataFrame({"condition": ["clean"], "clean": [True]})
    summary = Detection().compare({"detection": units}, conditions)["detection_summary"]
    reference, twelve, six, four = summary["accuracy"]
    assert min(reference, twelve) > 0.97 > six > four
    assert summary["within_scatter"].tolist() == [True, True, False, False]
    assert (units["detected"] >= units["recall"]).all()


@pytest.mark.parametrize("rate_hz", [20_000, 25_000, 32_000])
def test_output_rates_shift_no_spike_times(rate_hz, clean):
    units = units_of(cases.digitized(clean, "lna_sar", output_rate_hz=rate_hz))
    assert units["accuracy"].mean() > 0.95
    assert units["time_shift_ms"].abs().max() < 0.01  # A third of a sample.


def test_the_templates_allow_for_the_front_ends_response(clean):
    late = cases.delayed(clean, 16)
    assert units_of(late)["accuracy"].mean() > 0.95
    assert units_of(replace(late, response=None))["accuracy"].mean() < 0.05


def test_segments_keep_their_own_clocks(clean):
    assert units_of(cases.in_two_segments(clean))["accuracy"].mean() > 0.97


def test_subtraction_keeps_the_spikes_that_interpolation_wipes_out(cache_dir):
    subject = cases.stimulated(cache_dir)
    recall = {
        method: Detection(preprocessing={"artifact_removal": method})
        .measure(subject)["detection_recovery"]
        .set_index("since_pulse_ms")["recall"]
        for method in ("interpolation", "template", "adaptive")
    }
    assert recall["interpolation"][1] < 0.1 < 0.9 < recall["interpolation"][5]
    assert min(recall["template"].min(), recall["adaptive"].min()) > 0.9


@pytest.mark.parametrize("noise_uv", [0, 10])
def test_a_signal_without_the_spikes_scores_zero(noise_uv, clean):
    traces = np.random.default_rng(0).normal(0, noise_uv, cases.traces_of(clean.neural).shape)
    assert units_of(cases.with_traces(clean, traces))["accuracy"].max() == 0


def test_overlapping_spikes_and_those_on_a_chunks_edge_are_each_found_once():
    time = np.arange(-30, 31) / 5
    waveform = -100 * (1 - time**2) * np.exp(-(time**2) / 2)
    edges = FILTER_CHUNK_SAMPLES * np.arange(1, 6) + np.arange(-2, 3)
    first = np.sort(np.append(np.arange(500, 99_000, 1000), edges))
    trains = {"a": first, "b": np.append(first[:10] + np.arange(-10, 30, 4), first[10:] + 170)}
    traces = np.random.default_rng(0).normal(0, 8, (100_000, 3))
    for train, spread in zip(trains.values(), ([1, 0.6, 0.1], [0.1, 0.6, 1]), strict=True):
        for sample in train:
            traces[sample - 30 : sample + 31] += np.outer(waveform, spread)
    signal = ArraySignal(traces, 30_000)
    truth = NumpySorting.from_unit_dict(trains, 30_000)
    assert units_of(Subject(signal, signal, signal, None, truth))["accuracy"].tolist() == [1, 1]


def test_it_needs_a_ground_truth(clean):
    with pytest.raises(NotApplicableError, match="no ground truth"):
        Detection().measure(replace(clean, ground_truth=None))
