"""A sorter's parameter takes effect, or is refused before the run."""

from importlib.util import find_spec

import numpy as np
import pytest
from pydantic import ValidationError

from analysis.sorting import Sorting, SortingJob, sorters
from analysis.sorting.switches import SWITCHES
from analysis.spikes.preprocessing import Preprocessing
from tests.analysis.sorting import small

TDC, CIRCUS, MS5, KS4 = "tridesclous2", "spykingcircus2", "mountainsort5", "kilosort4"
OWN_FILTER = {"apply_preprocessing": "filter_only", "preprocessing_dict": None}
MOTION = {"apply_motion_correction": True}
PRESET = "nonrigid_fast_and_accurate"


def job_of(sorter, parameters):
    if sorter in (MS5, KS4) and not find_spec("kilosort" if sorter == KS4 else sorter):
        pytest.skip(f"needs the extra {sorter}")
    return small.job(sorter, **parameters)


def identity_as_written(sorter, parameters):
    return SortingJob(sorter, 0, parameters, Preprocessing()).identity()


@pytest.mark.parametrize(
    ("sorter", "parameters", "added"),
    [
        (TDC, {"freq_min": 500}, OWN_FILTER),
        (TDC, {"freq_max": 3000}, OWN_FILTER),
        (TDC, {"apply_preprocessing": True}, {"preprocessing_dict": None}),
        (TDC, {"apply_preprocessing": True, "freq_min": 500}, {"preprocessing_dict": None}),
        (TDC, {"motion_correction_preset": PRESET}, MOTION),
        (CIRCUS, {"filtering": {"freq_min": 500}}, {"apply_preprocessing": "filter_only"}),
        (CIRCUS, {"motion_correction": {"preset": PRESET}}, MOTION),
        (
            CIRCUS,
            {"cache_preprocessing": {"total_memory": 10**9}},
            {"cache_preprocessing": {"total_memory": 10**9, "mode": "auto"}},
        ),
        (MS5, {"freq_max": 3000}, {"filter": True}),
        (KS4, {"nblocks": 2}, {"do_correction": True}),
        (KS4, {"sig_interp": 10}, {"do_correction": True}),
        (KS4, {"invert_sign": True}, {"scale": -1}),
    ],
)
def test_a_parameter_switches_its_step_on_and_redoes_the_sorting(sorter, parameters, added):
    job = job_of(sorter, parameters)
    assert job.parameters == parameters | added
    assert job.identity() != identity_as_written(sorter, parameters)
    assert job_of(sorter, job.parameters) == job  # As when a manifest is read again.


@pytest.mark.parametrize("method", [{}, {"method": "wobble"}])
def test_spykingcircus2_gets_its_matching_options_under_the_name_it_reads(method):
    job = job_of(CIRCUS, {"matching": {**method, "method_kwargs": {"shared_memory": False}}})
    assert job.parameters["matching"]["matching_kwargs"] == {"shared_memory": False}
    assert job_of(CIRCUS, job.parameters) == job


def test_the_callers_parameters_are_left_alone():
    parameters = {TDC: {"freq_min": 500}}
    Sorting(parameters=parameters)
    assert parameters == {TDC: {"freq_min": 500}}


@pytest.mark.parametrize(
    ("sorter", "parameters"),
    [
        (TDC, {"detect_threshold": 4, "cache_preprocessing_mode": "memory"}),
        (TDC, {"preprocessing_dict": None, "freq_min": 500}),
        (TDC, {"apply_preprocessing": True, "preprocessing_dict": {}}),
        (TDC, {"apply_motion_correction": False, "motion_correction_preset": "dredge_fast"}),
        (TDC, {"motion_correction_preset": PRESET, **MOTION}),
        (CIRCUS, {"apply_preprocessing": True, "filtering": {"freq_min": 500}}),
        (CIRCUS, {"cache_preprocessing": {"memory_limit": 0.2}}),
        (MS5, {"filter": True, "freq_min": 500}),
        (MS5, {"filter": False, "freq_min": 300}),
        (MS5, {"freq_min": None}),
        (MS5, {"scheme": "1", "scheme1_detect_channel_radius": 50}),
        (KS4, {"nblocks": 0}),
        (KS4, {"highpass_cutoff": 500, "do_CAR": True}),
    ],
)
def test_what_needs_no_switch_keeps_its_identity(sorter, parameters):
    assert job_of(sorter, parameters).identity() == identity_as_written(sorter, parameters)


@pytest.mark.parametrize(
    ("sorter", "parameters", "fix"),
    [
        (TDC, {"freq_min": 500, "apply_preprocessing": False}, "preprocessing.band_hz"),
        (TDC, {"freq_min": 500, "preprocessing_dict": {"center": {}}}, "without `preprocessing_d"),
        (
            TDC,
            {"motion_correction_preset": PRESET, "apply_motion_correction": False},
            "apply_motion_correction: true",
        ),
        (TDC, {"motion_correction_preset": "kilosort_lik"}, "Did you mean kilosort_like"),
        (CIRCUS, {"filtering": {"freq_min": 500}, "apply_preprocessing": False}, "band_hz"),
        (CIRCUS, {"cache_preprocessing": {"mode": "no-cache", "memory_limit": 0.2}}, "mode: mem"),
        (CIRCUS, {"cache_preprocessing": {"folder": "copy"}}, "mode: folder"),
        (CIRCUS, {"detection": {"method_kwargs": {"radius_um": 30}}}, "general.radius_um"),
        (CIRCUS, {"detection": {"method_kwargs": {"exclude_sweep_ms": 1}}}, "detection.exclude"),
        (MS5, {"freq_min": 500, "filter": False}, "filter: true"),
        (MS5, {"freq_min": 500, "freq_max": None}, "both edges"),
        (MS5, {"scheme1_detect_channel_radius": 50}, 'scheme: "1"'),
        (MS5, {"scheme3_block_duration_sec": 50}, 'scheme: "3"'),
        (KS4, {"nblocks": 2, "do_correction": False}, "do_correction: true"),
        (KS4, {"highpass_cutoff": 500, "skip_kilosort_preprocessing": True}, "band_hz"),
        (KS4, {"shift": 100}, "Leave it out"),
        (KS4, {"cluster_init_seed": 3}, "each repeat gets a seed"),
    ],
)
def test_what_cannot_take_effect_is_refused_with_its_fix(sorter, parameters, fix):
    with pytest.raises(ValidationError, match=fix):
        job_of(sorter, parameters)


def test_a_motion_preset_that_needs_torch_says_so(monkeypatch):
    monkeypatch.setattr(sorters, "find_spec", lambda name: None)
    with pytest.raises(ValidationError, match="'dredge_fast' needs torch"):
        job_of(TDC, MOTION)


@pytest.mark.parametrize("sorter", SWITCHES)
def test_the_switches_name_real_parameters(sorter):
    job_of(sorter, {})
    named = {key.partition(".")[0] for switch in SWITCHES[sorter] for key in switch.keys}
    assert named <= set(sorters.full_parameters(sorter, {}, 0))


def test_only_kilosorts_identity_holds_our_setup():
    assert [name for name in SWITCHES if "setup" in sorters.sorter_versions(name)] == [KS4]


@pytest.fixture(scope="module")
def sort(cache_dir):
    return lambda sorter, parameters, traces: small.sort(
        cache_dir, job_of(sorter, parameters), traces
    )


@pytest.mark.parametrize(
    ("sorter", "parameters"),
    [
        (TDC, {"freq_min": 5000}),
        (CIRCUS, {"filtering": {"freq_min": 5000}}),
        (MS5, {"freq_min": 5000}),
    ],
)
def test_a_filter_edge_above_the_spikes_loses_them(sorter, parameters, sort):
    plain, filtered = (sort(sorter, each, small.traces()) for each in ({}, parameters))
    assert len(filtered.times_s) < 0.7 * len(plain.times_s)


def test_a_filter_edge_brings_no_common_reference(sort):
    shared = np.zeros((small.RATE_HZ, 32))
    shared[500:-500:500] = -300  # The same pulses on all channels, which a median takes away.
    traces = shared + np.random.default_rng(0).normal(0, 10, shared.shape)
    assert len(sort(TDC, {"freq_min": 200}, traces).times_s) > 50
    assert len(sort(TDC, {"freq_min": 200, "apply_preprocessing": True}, traces).times_s) < 10
