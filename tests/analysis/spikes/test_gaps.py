"""Outputs with next to no noise between spikes are not put at a disadvantage."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from analysis.detection import Detection
from analysis.neuron_yield import NeuronYield
from analysis.sorting import Sorting
from analysis.sorting.corrections import sorter_input
from analysis.spikes.preprocessing import Preprocessing
from analysis.subject import NotApplicableError
from frontends import find_model
from pipeline.jobs.transfer import Digitizer
from recordings.store import open_store
from tests.analysis.sorting import cases

CHAIN = Preprocessing()
WHOLE = {"threshold_sigmas": 0, "polarity": "both"}


@pytest.fixture(scope="module")
def through(cache_dir, tmp_path_factory):
    @cache
    def subject(name, **settings):
        clean, model = cases.clean(cache_dir), find_model(name)(**settings)
        path = tmp_path_factory.mktemp("gaps") / "store.zarr"
        Digitizer(clean.electrode, model, seed=0).write_store(path)
        response = partial(model.response, source_rate_hz=clean.neural.layout.sampling_rate_hz)
        chip = {"response": response, "noise_uvrms": model.noise_uvrms, "cache_dir": cache_dir}
        return replace(clean, signal=open_store(path), **chip)

    return subject


def median_noise_uv(signal):
    return np.median(np.abs(signal.read_uv(0, 0, 40_000))) / 0.6745


@pytest.mark.parametrize(
    ("name", "settings"),
    [("snippets", {}), ("snippets", {"noise_uvrms": 9}), ("level_crossing", {"step_uv": 50})],
)
def test_the_floor_is_the_noise_of_the_same_amplifier_without_gaps(through, name, settings):
    subject = through(name, **settings)
    same_noise = {key: value for key, value in settings.items() if key == "noise_uvrms"}
    whole_uv = median_noise_uv(CHAIN.recovered(through("snippets", **WHOLE, **same_noise)))
    assert median_noise_uv(CHAIN.recovered(subject)) < 0.2 * whole_uv
    floored_uv = median_noise_uv(sorter_input(subject, CHAIN, 1, seed=0))
    assert floored_uv == pytest.approx(whole_uv, rel=0.2)


def test_it_leaves_what_arrived_alone_and_does_not_depend_on_the_read(through):
    whole = through("snippets", **WHOLE)
    np.testing.assert_array_equal(
        sorter_input(whole, CHAIN, 3, 0).read_uv(0, 0, 5000),
        CHAIN.recovered(whole).read_uv(0, 0, 5000),
    )
    floored = sorter_input(through("snippets"), CHAIN, 1, 0)
    part_uv = floored.read_uv(0, 4000, 9000, np.array([3, 17]))
    np.testing.assert_allclose(
        part_uv, floored.read_uv(0, 0, 12_000)[4000:9000, [3, 17]], atol=1e-3
    )


def test_a_sorter_keeps_the_large_units_of_snippets(through):
    tables = Sorting().measure(through("snippets", neighbours=8))
    assert tables["sorting"]["accuracy"].mean() > 0.85
    assert tables["sorting_counts"]["false_units"].item() < 10


def test_detection_matches_what_arrives_of_a_spike(through, monkeypatch):
    """Most of a spike's energy lies on channels that never cross, and so is missing."""
    subject = through("snippets")
    fair = Detection().measure(subject)["detection"]["accuracy"].mean()
    monkeypatch.setattr("analysis.detection.settings.has_gaps", lambda _: False)
    with_whole_templates = Detection().measure(subject)["detection"]["accuracy"].mean()
    assert fair > 0.85
    assert fair > with_whole_templates + 0.1


def test_the_estimate_of_neurons_needs_the_chip_itself(through):
    with pytest.raises(NotApplicableError, match="needs the subject's `front_end`"):
        NeuronYield().measure(through("snippets"))


def test_the_floor_enters_a_fingerprint_only_when_it_is_changed():
    usual, other = (Sorting(**each).jobs()[0].identity() for each in ({}, {"noise_floor": 0.5}))
    assert other == usual | {"noise_floor": 0.5} != usual
