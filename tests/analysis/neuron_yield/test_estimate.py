"""The estimate on signals whose noise is known, through chips whose faults are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, sosfiltfilt

from analysis import NeuronYield, NotApplicableError, Subject
from analysis.neuron_yield.calibration import SHIPPED_SORTERS, shipped_calibration
from analysis.neuron_yield.curve import FORM, HELPFUL, Curve, terms
from analysis.neuron_yield.fitting import calibrate
from analysis.neuron_yield.injection import excerpts
from analysis.neuron_yield.probing import probe
from analysis.spikes.preprocessing import Preprocessing
from probes import load_probe
from probes.layout import ProbeLayout
from recordings import ArraySignal, Condition, Signal, as_signal
from recordings.signal import Layout
from recordings.tissue import Tissue
from tests.analysis.sorting import cases
from tests.release.releases import FIXTURES

RATE_HZ = 32_000
PROBE = ProbeLayout(rows=16, columns=2, pitch_um=35).build()
TISSUE = Tissue.in_front_of(PROBE.probes[0].contact_positions, 70, (10, 80), 15_000)
BAND_PASS = butter(2, (300, 6000), "bandpass", fs=RATE_HZ, output="sos")
IN_BAND = np.linalg.norm(sosfiltfilt(BAND_PASS, np.eye(1, 4001, 2000)[0]))
"""What the band-pass leaves of white noise."""


def noise(uvrms, seed=0, channels=32, samples=64_000):
    return np.random.default_rng(seed).normal(0, uvrms, (samples, channels)).astype(np.float32)


def through(chip=None, neural=None, probe=PROBE):
    """A chip is any function of an array. The estimate is told nothing else about it."""
    source = ArraySignal(noise(12) if neural is None else neural, RATE_HZ, probegroup=probe)

    def front_end(signal):
        lengths = enumerate(signal.layout.segment_lengths)
        return ArraySignal([chip(signal.read_uv(k, 0, n)) for k, n in lengths], RATE_HZ)

    if chip is None:
        return Subject(source, source, source)
    return Subject(front_end(source), source, source, front_end=front_end)


def with_noise(uvrms):
    return lambda x: x + noise(uvrms, 1, x.shape[1], len(x))


def times_s(x):
    return np.arange(len(x))[:, np.newaxis] / RATE_HZ


@pytest.fixture(scope="module")
def estimate(cache_dir):
    def measure(subject, **settings):
        tables = NeuronYield(**settings).measure(replace(subject, cache_dir=cache_dir))
        return tables["neuron_yield"].iloc[0]

    return measure


@pytest.fixture(scope="module")
def whole(estimate):
    return estimate(through())


@pytest.fixture(scope="module")
def seen(cache_dir):
    return lambda subject: probe(replace(subject, cache_dir=cache_dir), Preprocessing(), TISSUE)


def test_in_white_noise_the_snr_is_the_filtered_trough_over_the_noise(seen):
    found = seen(through(lambda x: with_noise(9)(x) + 50_000))
    assert np.median(found.snr / found.trough_uv) == pytest.approx(1 / (15 * IN_BAND), rel=0.02)
    assert found.noise_uv[0] == pytest.approx(15 * IN_BAND, rel=0.03)
    large = found[found.snr > 6]
    # What scatter there is comes from the tails of other virtual spikes.
    assert large.lost.mean() < 0.01 and (large.scatter / large.snr).median() < 0.02


def test_noise_that_all_channels_share_is_whitened_away(seen):
    alone = seen(through()).snr
    shared = seen(through(lambda x: x + noise(36, 1, 1, len(x)))).snr
    assert 0.6 < np.median(shared / alone) < 1  # unwhitened, it would be 0.32


@pytest.mark.parametrize(
    "chip", [lambda x: 0.3 * x, lambda x: np.roll(x, 3, axis=0)], ids=["gain", "skew"]
)
def test_what_a_sorter_does_not_mind_costs_little(chip, estimate, whole):
    assert estimate(through(chip))["neurons"] == pytest.approx(whole["neurons"], rel=0.1)


FAULTS = {
    "clipping": lambda x, k: x.clip(-70 / k, 70 / k),
    "narrow band": lambda x, k: sosfiltfilt(butter(3, 800 / k, fs=RATE_HZ, output="sos"), x, 0),
    "coarse steps": lambda x, k: 40 * k * np.round(x / (40 * k)),
    "blanking": lambda x, k: x * (times_s(x) % 0.011 > 0.002 * k),
    "noise": lambda x, k: with_noise(10 * k)(x),
}


@pytest.mark.parametrize("name", FAULTS)
def test_more_of_a_fault_keeps_fewer_neurons(name, estimate, whole):
    mild, severe = (estimate(through(lambda x, k=k: FAULTS[name](x, k)))["neurons"] for k in (1, 2))
    assert severe < 0.92 * mild and mild < 0.98 * whole["neurons"]


def test_the_share_of_spikes_that_are_blanked_is_measured(estimate):
    row = estimate(through(lambda x: x * (times_s(x) % 0.1 > 0.02)))
    assert row["time_lost_percent"] == pytest.approx(20, abs=4)


@pytest.mark.parametrize(
    ("chip", "flag"),
    [
        (with_noise(60), "noise"),
        (lambda x: x * (times_s(x) % 0.1 > 0.05), "disturbed"),
        (lambda x: np.roll(x, 20, axis=0), "late"),
        (lambda x: -x, "late"),
    ],
    ids=["noise", "half blanked", "undeclared delay", "inverted"],
)
def test_a_plainly_bad_chip_keeps_few_and_is_flagged(chip, flag, estimate, whole):
    row = estimate(through(chip))
    assert flag in row["flag"] and row["neurons"] < 0.6 * whole["neurons"]


@pytest.mark.parametrize("value", [0, 5000, np.nan])
def test_an_output_without_signal_gives_no_neurons(value, estimate):
    row = estimate(through(lambda x: np.full_like(x, value)))
    assert row["neurons"] < 0.01 and "noise" in row["flag"]


def test_a_flat_recording_is_a_stated_skip(estimate):
    with pytest.raises(NotApplicableError, match="flat"):
        estimate(through(neural=noise(0)))


@pytest.mark.parametrize("flaw", ["averaged", "interpolated", "bridged", "grounded"])
def test_a_fine_chip_loses_nothing_of_a_file_with_flawed_channels(flaw, estimate):
    traces = noise(12)
    if flaw == "averaged":
        traces -= traces.mean(axis=1, keepdims=True)
    else:
        weights = {"interpolated": (0.5, 0.5), "bridged": (0, 1), "grounded": (0, 0)}[flaw]
        traces[:, 3::8] = weights[0] * traces[:, 2::8] + weights[1] * traces[:, 4::8]
    fine, none = (estimate(through(chip, traces))["neurons"] for chip in (with_noise(1), None))
    assert fine == pytest.approx(none, rel=0.03)


def test_noise_does_not_help_by_hiding_a_busy_files_own_spikes(estimate):
    busy = noise(12)
    for offset, depth_uv in enumerate(55 * np.hanning(14)):
        busy[offset::700, ::2] -= depth_uv
    kept = [
        estimate(through(with_noise(12), each))["neurons"]
        / estimate(through(None, each))["neurons"]
        for each in (busy, noise(12))
    ]
    assert kept[0] == pytest.approx(kept[1], abs=0.05)


def test_few_spikes_give_fewer_neurons(estimate, whole):
    longer = estimate(through(neural=noise(12, samples=20 * RATE_HZ)))
    assert whole["neurons"] < 0.7 * longer["neurons"]
    assert (whole["flag"], longer["flag"]) == ("few_spikes", "")


def test_without_the_chip_itself_its_linear_response_is_used_and_flagged(estimate, whole):
    subject = replace(through(lambda x: 0.5 * x + noise(6, 1)), front_end=None)
    row = estimate(replace(subject, response=lambda hz: np.full(len(hz), 0.5)))
    alike = estimate(through(lambda x: 0.5 * with_noise(12)(x)))
    assert row["neurons"] == pytest.approx(alike["neurons"], rel=0.05) and "linear" in row["flag"]


def test_the_count_follows_the_density_and_the_length_of_the_shanks(estimate, whole):
    denser = estimate(through(), density_per_mm3=45_000)
    assert 1.5 < denser["neurons"] / whole["neurons"] < 3  # crowded cells merge
    assert whole["neurons_per_channel"] == whole["neurons"] / 32
    two = ProbeLayout(rows=16, columns=2, pitch_um=35, shanks=2, shank_pitch_um=400).build()
    larger = estimate(through(neural=noise(12, channels=64), probe=two))
    assert larger["neurons_per_mm"] == pytest.approx(whole["neurons_per_mm"], rel=0.15)
    assert larger["neurons"] == pytest.approx(2 * whole["neurons"], rel=0.15)


def test_the_excerpts_have_the_recordings_share_of_pulses_and_start_outside_them():
    neural = ArraySignal(np.zeros((20 * RATE_HZ, 1), np.float32), RATE_HZ)
    pulsed = Condition(stimulation={}).apply(neural)
    [pulses] = pulsed.events()
    chunks = np.array(excerpts(Subject(pulsed, pulsed, neural), 4, RATE_HZ))[:, 1:] / RATE_HZ
    inside = np.diff(np.searchsorted(pulses.onsets_s, chunks)).sum()
    assert inside == pytest.approx(len(pulses.onsets_s) / 5, rel=0.05)
    since_s = chunks[:, :1] - pulses.onsets_s
    assert not ((since_s > 0) & (since_s < 5e-3)).any()


def test_it_reads_no_more_of_ten_hours_than_of_a_minute(estimate):
    class Endless(Signal):
        def __init__(self, duration_s):
            lengths = (duration_s * RATE_HZ // 2,) * 2
            self.layout = Layout(RATE_HZ, tuple(map(str, range(32))), lengths, PROBE)
            self.reads = []

        def read_uv(self, segment, start, stop, channels=slice(None)):
            self.reads.append((segment, stop - start))
            return noise(12, start, samples=stop - start)

    minute, hours = Endless(60), Endless(36_000)
    rows = [estimate(Subject(signal, signal, signal)) for signal in (minute, hours)]
    assert rows[0]["neurons"] == pytest.approx(rows[1]["neurons"], rel=0.03)
    assert hours.reads == minute.reads and {segment for segment, _ in hours.reads} == {0, 1}


def test_a_recording_without_geometry_is_a_stated_skip(estimate):
    with pytest.raises(NotApplicableError, match="Give it a `probe`"):
        estimate(through(probe=None))


def test_a_real_recording_with_a_probe(real_data, estimate):
    from spikeinterface.core import read_binary

    path = real_data / "locust" / "locust_trial_01.raw"
    recording = read_binary(path, 15_000, "int16", 4, gain_to_uV=0.2, offset_to_uV=-0.2 * 2056)
    traces_uv = as_signal(recording).read_uv(0, 0, 150_000)
    real = ArraySignal(traces_uv, 15_000, probegroup=load_probe("tetrode"))
    subject = Subject(real, real, real)
    rows = [
        estimate(cases.digitized(subject, "lna_sar", bits=14, low_pass_hz=5e4, noise_uvrms=uvrms))
        for uvrms in (1, 10, 30)
    ]
    kept = [row["neurons"] / estimate(subject)["neurons"] for row in rows]
    assert 1.05 > kept[0] > 0.96 and kept[0] > kept[1] > kept[2] > 0.2


def test_a_fit_finds_the_curve_that_made_the_data(seen):
    rng, start = np.random.default_rng(0), shipped_calibration("tridesclous2").curve
    truth = start.model_copy(update={"intercept": -1.0, "snr": 5.0})
    chips = {"reference": None, "noisy": with_noise(15)}
    units = pd.concat([seen(through(c)).assign(frontend=name) for name, c in chips.items()] * 40)
    units = units.reset_index(drop=True).assign(entry="e", recording="r", condition="c")
    units = units.assign(rate_hz=rng.uniform(2, 60, len(units)), unit=units.index)
    units["accuracy"] = rng.random(len(units)) < truth.accuracy(terms(units))
    ranges = units[["recording", "condition", "frontend", "noise_uv"]]
    fitted = calibrate(units, ranges, "tridesclous2", {}).curve
    errors = [
        abs(each.accuracy(terms(units)) - truth.accuracy(terms(units))).mean()
        for each in (fitted, start)
    ]
    assert errors[0] < 0.015 and errors[1] > 0.1


@pytest.mark.parametrize("sorter", SHIPPED_SORTERS)
def test_no_shipped_calibration_rewards_a_fault(sorter):
    factors = shipped_calibration(sorter).curve.factors()
    weights = [(term, factors[name][term]) for name in FORM for term in FORM[name]]
    assert all(w >= 0 if term in HELPFUL else w <= 0 for term, w in weights if term != "constant")


def test_a_calibration_of_the_last_release_still_works_and_is_flagged(estimate):
    path = FIXTURES / "release_2" / "calibrations" / "tridesclous2.json"
    quiet, noisy = (estimate(through(c), calibrations=[str(path)]) for c in (None, with_noise(12)))
    assert 0.5 < noisy["neurons"] / quiet["neurons"] < 0.9 and "old_calibration" in quiet["flag"]
    with pytest.raises(ValueError, match="does not know"):
        Curve(weights={"found": {"luck": 1}})


def test_an_unknown_sorter_is_told_how_to_get_a_calibration():
    with pytest.raises(ValueError, match="neurafe calibrate kilosort4"):
        NeuronYield(sorters=["Kilosort4"])
