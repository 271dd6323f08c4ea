"""Cells added to a real recording: where, when and how large."""

import numpy as np
import pandas as pd
import pytest

from _neurafe.settings import SettingError
from analysis import Detection, Subject
from probes.layout import ProbeLayout
from recordings import ArraySignal, Events, Recording
from recordings.synthetic.hybrid import Injection
from tests.analysis.sorting import cases
from tests.recordings.files.reading import BINARY, find
from tests.recordings.synthetic.making import cache

RATE_HZ = 24414.0625


class Given(Recording):
    name = "given"

    def __init__(self, *segments_uv, rate_hz=RATE_HZ, **more):
        self.signal = ArraySignal(list(segments_uv), rate_hz, **more)

    def identity(self):
        return {"source": "given"}

    def layout(self):
        return self.signal.layout

    def open(self, cache_dir):
        return self.signal


def opened(real, seed=0, **settings):
    [hybrid] = Injection(**settings).into(real, seed)
    hybrid.prepare(cache())
    return hybrid, hybrid.open(cache()), hybrid.ground_truth(cache())


def test_each_unit_has_its_stated_trough_at_its_stated_times_in_every_segment():
    real = Given(np.full((50_000, 6), 1000.0), np.full((30_001, 6), -500.0))
    hybrid, signal, truth = opened(real, units=3, amplitude_uv=[240, 60])
    assert truth.sampling_frequency == RATE_HZ
    assert "one column at 25 µm" in hybrid.notes()[-1]
    stated_uv = [row["peak_uv"] for row in hybrid.neurons(cache())]
    assert sorted(stated_uv) == pytest.approx([60, 120, 240])
    for segment, (length, level_uv) in enumerate([(50_000, 1000), (30_001, -500)]):
        added_uv = signal.read_uv(segment, 0, length) - level_uv
        for unit, trough_uv in zip(truth.unit_ids, stated_uv, strict=True):
            samples = truth.get_unit_spike_train(unit, segment)
            samples = samples[(samples > 20) & (samples < length - 20), np.newaxis]
            usual_uv = np.median(added_uv[samples + np.arange(-20, 21)], axis=0)
            assert -usual_uv.min() == pytest.approx(trough_uv, rel=0.15)
            assert abs(usual_uv.min(axis=1).argmin() - 20) / RATE_HZ < 0.2e-3


def test_the_real_samples_and_events_stay_and_reads_agree():
    real_uv = np.random.default_rng(0).normal(0, 9, (30_000, 4)).astype("f4")
    pulses = Events("stimulation", 0, np.array([0.5]), np.array([1e-3]))
    _, silent, _ = opened(Given(0 * real_uv), units=2)
    _, signal, _ = opened(Given(real_uv, events=[pulses]), units=2)
    whole_uv = signal.read_uv(0, 0, 30_000)
    np.testing.assert_array_equal(whole_uv, real_uv + silent.read_uv(0, 0, 30_000))
    np.testing.assert_array_equal(
        signal.read_uv(0, 777, 9999, slice(1, 3)), whole_uv[777:9999, 1:3]
    )
    assert signal.events() == [pulses]


def test_seed_and_settings_decide_its_identity():
    real = Given(np.zeros((1000, 4)))
    kinds = [({}, 0), ({}, 1), ({"amplitude_uv": [80]}, 0), ({"units": 3}, 0)]
    assert (
        len({repr(Injection(**each).into(real, seed)[0].identity()) for each, seed in kinds}) == 4
    )


def test_a_rate_too_low_for_spikes_is_refused():
    with pytest.raises(SettingError, match="8000 to"):
        Injection().into(Given(np.zeros((5000, 4)), rate_hz=2500), 0)


def test_on_a_real_recording_noise_costs_accuracy_and_16_bits_cost_none(real_data):
    from probes import load_probe

    codes = np.fromfile(real_data / "locust" / "locust_trial_01.raw", "<i2").reshape(-1, 4)
    real = Given(0.2 * (codes - 2056.0), rate_hz=15_000, probegroup=load_probe("tetrode"))
    _, signal, truth = opened(real, units=4)
    subject = Subject(signal, signal, signal, ground_truth=truth)

    def accuracy(case):
        return Detection().measure(case)["detection"]["accuracy"].mean()

    assert accuracy(cases.digitized(subject, "ideal")) == pytest.approx(
        accuracy(subject), abs=0.005
    )
    noisy = [
        accuracy(cases.digitized(subject, "lna_sar", bits=14, noise_uvrms=uvrms))
        for uvrms in (2, 15, 30, 60)
    ]
    assert (np.diff(noisy) < -0.01).all()


def test_no_neuron_is_added_on_a_dead_channel():
    noise_uv = np.random.default_rng(0).normal(0, 8, (30_000, 4)) * [1, 1, 0, 1]
    needles = ProbeLayout(rows=2, columns=2, pitch_um=400).build()
    hybrid, signal, _ = opened(Given(noise_uv, probegroup=needles), units=12, amplitude_uv=[150])
    assert not signal.read_uv(0, 0, 30_000)[:, 2].any()
    assert "dead channels: 2" in hybrid.notes()[-1]
    neurons = pd.DataFrame(hybrid.neurons(cache()))
    assert list(neurons["peak_uv"]) == pytest.approx([150] * 12)
    dead_um = signal.layout.positions_um[2]
    assert np.hypot(*(neurons[["x_um", "y_um"]] - dead_um).to_numpy().T).min() > 200


def test_further_tissues_are_other_draws_and_leave_the_first_as_it_was():
    real = Given(np.zeros((20_000, 4)))
    draws = Injection(tissues=3).into(real, 0)
    assert [(each.name, each.tissue) for each in draws] == [
        (f"given_tissue{k}", k) for k in range(3)
    ]
    assert len({repr(each.identity()) for each in draws}) == 3
    assert draws[0].identity() == Injection().into(real, 0)[0].identity()


def test_a_preset_gives_its_rates_and_narrower_spikes_of_the_stated_size():
    def width_and_trough(**settings):
        real = Given(np.zeros((150_000, 4)))
        _, signal, truth = opened(real, units=1, amplitude_uv=[100], **settings)
        samples = truth.to_spike_vector()["sample_index"][1:-1, np.newaxis]
        mean_uv = np.median(signal.read_uv(0, 0, 150_000)[samples + np.arange(-5, 60)], axis=0)
        best_uv = mean_uv[:, mean_uv.min(axis=0).argmin()]
        return best_uv[best_uv.argmin() :].argmax(), -best_uv.min()

    firing = {"excitatory_rate_hz": 20, "rate_spread": 0}
    plain, preset = width_and_trough(), width_and_trough(preset="mouse_cortex", firing=firing)
    assert preset[0] < 0.75 * plain[0]
    assert preset[1] == pytest.approx(100, rel=0.15)
    assert Injection(preset="mouse_cortex").firing.rate_spread > 2


@pytest.mark.parametrize(
    ("shape", "words"), [((2 * 10**7, 1), "spikes, and the limit"), ((1000, 384), "pairs of unit")]
)
def test_too_large_an_injection_is_refused(shape, words):
    real = Given(np.broadcast_to(np.float32(0), shape))
    with pytest.raises(SettingError, match=words):
        Injection(units=5000).into(real, 0)


def test_templates_from_a_sorting_are_its_spikes_on_other_contacts(tmp_path):
    times = np.arange(-20, 40)
    spike_uv = 30 * np.exp(-(((times - 12) / 6) ** 2)) - 100 * np.exp(-((times / 3) ** 2))
    traces_uv = np.random.default_rng(0).normal(500, 5, (90_000, 8))
    samples = np.arange(500, 89_000, 700)
    traces_uv[samples[:, np.newaxis] + times, 2:5] += np.outer(spike_uv, [0.3, 1, 0.6])
    (2 * traces_uv).astype("int16").tofile(tmp_path / "rat.dat")
    # As a sorter may, it marks the spikes a little late.
    pd.DataFrame({"unit": "a", "sample": samples + 4}).to_csv(tmp_path / "units.csv", index=False)
    inject = {"units": 1, "amplitude_uv": [200], "templates": "units.csv"}
    keys = BINARY | {"num_channels": 8, "sampling_rate_hz": 30_000}
    [plain], [hybrid] = (find(tmp_path, "rat.dat", **keys, inject=each) for each in (None, inject))

    added_uv = hybrid.open(cache()).read_uv(0, 0, 90_000) - plain.open(cache()).read_uv(
        0, 0, 90_000
    )
    peaks = hybrid.ground_truth(cache()).to_spike_vector()["sample_index"][1:-1, np.newaxis]
    mean_uv = np.median(added_uv[peaks + times], axis=0)
    best = mean_uv.min(axis=0).argmin()
    assert best != 3
    expected_uv = 2 * np.outer(spike_uv, [0.3, 1, 0.6])
    np.testing.assert_allclose(mean_uv[:, best - 1 : best + 2], expected_uv, atol=25)
    with pytest.raises(SettingError, match=r"inject\.templates.*does not exist"):
        find(tmp_path, "rat.dat", **keys, inject={"templates": "lost.csv"})
