"""Real sorters on a real MEArec recording."""

import threading
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pandas as pd
import psutil
import pytest

from analysis.sorting import Sorting, Spikes
from analysis.sorting.process import SorterError, close_idle_children
from analysis.subject import NotApplicableError, Subject
from recordings.array_signal import ArraySignal
from recordings.files.source import FileSource
from tests.analysis.sorting import cases

SORTERS = ["tridesclous2", "spykingcircus2", "mountainsort5"]


def job_of(sorter="tridesclous2", **settings):
    if sorter == "mountainsort5":
        pytest.importorskip(sorter)
    return Sorting(sorters=[sorter], **settings).jobs()[0]


@pytest.fixture(scope="module")
def clean(cache_dir):
    return cases.clean(cache_dir)


@pytest.fixture(scope="module")
def sort(cache_dir, tmp_path_factory):
    scratch_dir = tmp_path_factory.mktemp("scratch")

    def run(subject, job=None):
        try:
            return (job or job_of()).sort(subject, scratch_dir, cache_dir)
        finally:
            assert not list(scratch_dir.iterdir())

    return run


@pytest.fixture(scope="module")
def score(sort):
    def run(subject, job=None):
        return (job or job_of()).score(subject, sort(subject, job), [])

    return run


@pytest.fixture(scope="module")
def reference(clean, score):
    return score(clean)["sorting"]


def test_sixteen_bits_lose_nothing_and_fewer_lose_more(clean, reference, score):
    def units_of(subject, job):
        is_sorted_already = subject is clean and job.repeat == 0
        return reference if is_sorted_already else score(subject, job)["sorting"]

    sorting = Sorting(repeats=3)
    subjects = {"reference": clean} | {
        bits: cases.digitized(clean, "ideal", bits=bits, input_range_mvpp=10) for bits in (16, 7, 5)
    }
    units = pd.concat(
        units_of(subject, job).assign(recording="cortex", condition="clean", frontend=name)
        for name, subject in subjects.items()
        for job in sorting.jobs()[: 1 if name == 5 else None]
    )
    conditions = pd.DataFrame({"condition": ["clean"], "clean": [True]})
    summary = sorting.compare({"sorting": units}, conditions)["sorting_summary"]
    accuracy = summary["accuracy"].tolist()
    assert accuracy[0] >= 0.85
    assert accuracy[1] > accuracy[2] > accuracy[3]
    assert summary["within_scatter"].tolist() == [True, True, False, False]
    assert summary["scatter"][0] > 0


@pytest.mark.parametrize("rate_hz", [20_000, 25_000, 32_000])
def test_output_rates_shift_no_spike_times(rate_hz, clean, reference, score):
    subject = cases.digitized(clean, "delta_delta_sigma", output_rate_hz=rate_hz)
    shifts_ms = score(subject)["sorting"]["time_shift_ms"] - reference["time_shift_ms"]
    assert shifts_ms.count() >= 12
    assert abs(shifts_ms.median()) < 0.01  # A third of a sample.


def test_a_known_delay_is_taken_out_of_the_spike_times(clean, reference, score):
    units = score(cases.delayed(clean, 32))["sorting"]
    assert units["accuracy"].mean() > 0.8
    assert abs((units["time_shift_ms"] - reference["time_shift_ms"]).median()) < 0.01


def test_segments_keep_their_own_clocks(clean, score):
    assert score(cases.in_two_segments(clean))["sorting"]["accuracy"].mean() > 0.8


def test_a_wide_range_keeps_the_spikes_that_saturation_loses(cache_dir, score):
    recall = {}
    for name in ("delta_delta_sigma", "lna_sar"):
        recovery = score(cases.digitized(cases.stimulated(cache_dir), name))["sorting_recovery"]
        early = recovery[recovery["until_ms"] <= 2]
        recall[name] = early["recalled"].sum() / early["spikes"].sum()
    assert recall["delta_delta_sigma"] > 0.7
    assert recall["lna_sar"] < 0.2


def test_a_fresh_process_gives_the_same_spikes(clean, sort):
    start = cases.with_traces(clean, cases.traces_of(clean.neural)[:100_000])
    jobs = Sorting(sorters=SORTERS if find_spec("mountainsort5") else SORTERS[:2]).jobs()
    used = [sort(start, job) for job in jobs]
    close_idle_children()
    fresh = [sort(start, job) for job in reversed(jobs)]
    for job, first, second in zip(jobs, used, reversed(fresh), strict=True):
        np.testing.assert_array_equal(first.times_s, second.times_s)
        np.testing.assert_array_equal(first.units, second.units)
        truth = clean.ground_truth.frame_slice(0, 100_000, check_spike_frames=False)
        units = job.score(replace(start, ground_truth=truth), second, [])["sorting"]
        assert (units["accuracy"] > 0.8).sum() >= 3, job.sorter


@pytest.mark.parametrize("sorter", SORTERS)
@pytest.mark.parametrize("content", ["constant", "two blips"])
def test_a_signal_without_units_scores_zero(sorter, content, clean, score):
    traces = np.full((48_000, 32), 5000.0)
    if content == "two blips":
        traces[[1000, 40_000], [3, 20]] -= 600
    units = score(cases.with_traces(clean, traces), job_of(sorter))["sorting"]
    assert units["accuracy"].tolist() == [0] * 15


def test_a_sorters_error_is_not_taken_for_silence(clean, sort):
    job = job_of(parameters={"tridesclous2": {"n_svd_components_per_channel": -1}})
    with pytest.raises(SorterError, match=r"tridesclous2 failed: .*n_components"):
        sort(clean, job)


def test_a_killed_or_slow_sorter_costs_only_its_own_case(clean, reference, sort, score):
    with pytest.raises(SorterError, match=r"more than timeout_s, 0\.01 s"):
        sort(clean, job_of(timeout_s=0.01))

    close_idle_children()
    before, finished = set(psutil.Process().children()), threading.Event()

    def kill_the_new_child():
        while not finished.wait(0.01):
            for child in set(psutil.Process().children()) - before:
                if "analysis.sorting.child" in child.cmdline():
                    return child.kill()

    threading.Thread(target=kill_the_new_child).start()
    try:
        with pytest.raises(SorterError, match="its process ended with code"):
            sort(clean)
    finally:
        finished.set()
    pd.testing.assert_frame_equal(score(clean)["sorting"], reference)


def test_without_ground_truth_another_sorting_stands_in(clean, sort):
    job, unknown = job_of(), replace(clean, ground_truth=None)
    undigitized = sort(unknown)
    agreement = job.score(unknown, undigitized, [undigitized])["sorting"]
    assert set(agreement["truth"]) == {"reference"}
    assert agreement["spikes"].min() >= 10
    assert 0.6 < agreement["accuracy"].mean() < 1
    coarse = cases.digitized(unknown, "ideal", bits=6, input_range_mvpp=10)
    worse = job.score(coarse, sort(coarse), [undigitized])["sorting"]
    assert worse["unit"].tolist() == agreement["unit"].tolist()
    assert worse["accuracy"].mean() < agreement["accuracy"].mean() - 0.2
    with pytest.raises(NotApplicableError, match="finds no units in the undigitized"):
        job.score(unknown, undigitized, [replace(undigitized, stand_in=Spikes.none())])


def undigitized_file(path, cache_dir):
    (recording,) = FileSource(path=path).recordings("real", path.parent, 0)
    recording.prepare(cache_dir)
    signal = recording.open(cache_dir)
    return Subject(signal, signal, signal)


def test_a_real_recording_without_geometry_is_sorted(real_data, cache_dir, sort):
    subject = undigitized_file(real_data / "openephys-legacy", cache_dir)
    spikes = sort(subject)
    units = job_of().score(subject, spikes, [spikes])["sorting"]
    assert units["accuracy"].max() > 0.8


def test_a_third_of_a_second_is_a_stated_skip(real_data, cache_dir, sort):
    subject = undigitized_file(next((real_data / "intan-rhd").glob("*.rhd")), cache_dir)
    with pytest.raises(NotApplicableError, match=r"lasts 0\.3 s"):
        sort(subject)


def test_an_lfp_stream_is_a_stated_skip(sort):
    signal = ArraySignal(np.zeros((5000, 4)), 2500)
    with pytest.raises(NotApplicableError, match="At 2500 Hz"):
        sort(Subject(signal, signal, signal))


def test_measure_gives_what_the_two_stages_give(clean, reference, cache_dir):
    tables = Sorting().measure(replace(clean, cache_dir=cache_dir))
    pd.testing.assert_frame_equal(tables["sorting"], reference)
