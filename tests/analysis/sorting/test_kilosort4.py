"""Kilosort 4, which is an extra: the real sortings are skipped without it."""

from importlib.util import find_spec

import numpy as np
import pytest
from pydantic import ValidationError

from analysis.sorting import Sorting
from analysis.sorting.adapters.kilosort import even_batch_size
from analysis.sorting.process import SorterError, close_idle_children
from tests.analysis.sorting import cases, small
from tests.analysis.sorting.small import RATE_HZ, same

installed = pytest.mark.skipif(not find_spec("kilosort"), reason="needs the extra kilosort4")


def test_the_error_names_the_extra(monkeypatch):
    from spikeinterface.sorters import Kilosort4Sorter

    monkeypatch.setattr(Kilosort4Sorter, "is_installed", lambda: False)
    with pytest.raises(ValidationError, match=r'pip install "neurafe\[kilosort4\]"'):
        Sorting(sorters=["kilosort4"])


@pytest.mark.parametrize(
    ("samples", "size"), [(32_000, 16_000), (180_000, 60_000), (180_001, 45_001)]
)
def test_batches_are_of_one_length_and_at_least_two(samples, size):
    assert even_batch_size(60_000, samples) == size


@pytest.fixture(scope="module")
def sort(cache_dir):
    def run(traces, seed=1, **parameters):
        return small.sort(cache_dir, small.job("kilosort4", **parameters), traces, seed)

    return run


@pytest.fixture(scope="module")
def traces():
    return small.traces()


@pytest.fixture(scope="module")
def plain(sort, traces):
    return sort(traces)


@installed
def test_units_are_found_at_their_times(tmp_path, cache_dir):
    # Kilosort splits no group of fewer than 1000 spikes.
    job, busy = small.job("kilosort4"), small.subject(duration_s=10.0, firing_hz=50)
    units = job.score(busy, job.sort(busy, tmp_path, cache_dir), [])["sorting"]
    assert units["accuracy"].min() > 0.9
    assert units["time_shift_ms"].abs().median() < 0.1


@installed
def test_the_seed_alone_decides_the_spikes(plain, sort, traces):
    assert not same(sort(traces, seed=2), plain)
    close_idle_children()
    assert same(sort(traces), plain)


@installed
def test_its_own_filter_is_off_until_it_is_given_an_edge(plain, sort, traces):
    assert not same(sort(traces, highpass_cutoff=300), plain)


@installed
def test_its_shipped_spike_shapes_need_no_download(sort, traces):
    assert sort(traces, templates_from_data=False).unit_ids


@installed
def test_a_quiet_start_is_no_signal_without_units(sort, traces):
    late = traces.copy()
    half = late[: len(late) // 2 + 100]
    half[:] = np.random.default_rng(0).uniform(-10, 10, half.shape)
    assert sort(late).unit_ids


@installed
@pytest.mark.parametrize(
    "parameters", [{"Th_single_ch": 1e6}, {"Th_universal": 1e6}, {"Th_learned": 1e6}]
)
def test_no_spikes_at_any_step_is_a_result(parameters, sort, traces):
    assert not sort(traces[:RATE_HZ], **parameters).unit_ids


@installed
def test_a_stuck_signal_scores_zero(tmp_path, cache_dir):
    job = small.job("kilosort4")
    stuck = cases.with_traces(small.subject(), np.full((RATE_HZ, 8), 5000.0))
    units = job.score(stuck, job.sort(stuck, tmp_path, cache_dir), [])["sorting"]
    assert set(units["accuracy"]) == {0}


@installed
def test_another_error_is_a_failure(sort, traces):
    with pytest.raises(SorterError, match=r"kilosort4 failed: .*n_components"):
        sort(traces, n_pcs=-1)
