"""The estimate on signals whose noise, gain and lost time are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from analysis import NeuronYield, NotApplicableError, Subject
from analysis.neuron_yield.background import measure_background
from analysis.neuron_yield.calibration import SHIPPED_SORTERS, Curve
from analysis.neuron_yield.visibility import Visibility, visibility
from analysis.spikes.preprocessing import Preprocessing
from probes import load_probe
from probes.layout import ProbeLayout
from recordings import ArraySignal, Condition, Signal, as_signal
from recordings.signal import Layout
from recordings.synthetic import virtual
from recordings.synthetic.library import load_cells
from recordings.synthetic.virtual import neurons_at
from tests.analysis.sorting import cases

RATE_HZ = 32_000
PROBE = ProbeLayout(rows=8, columns=2).build()
BAND_PASS = butter(2, (300, 6000), "bandpass", fs=RATE_HZ, output="sos")
IMPULSE = sosfiltfilt(BAND_PASS, np.eye(1, 4001, 2000)[0])
IN_BAND = np.linalg.norm(IMPULSE)
"""What the band-pass leaves of white noise."""


def noise(uvrms, seed=0, channels=16):
    return np.random.default_rng(seed).normal(0, uvrms, (64_000, channels)).astype(np.float32)


def subject_of(output, neural=None, probe=PROBE, response=None, **side_outputs):
    source = ArraySignal(noise(10) if neural is None else neural, RATE_HZ, probegroup=probe)
    signal = ArraySignal(output, RATE_HZ, probegroup=probe, side_outputs=side_outputs)
    return Subject(signal, source, source, response)


def seen(subject):
    contacts_um = subject.neural.layout.positions_um
    somata_um = np.array([[5.0, 80, 25], [20.0, 30, 40]])
    neurons = neurons_at(["L5_TTPC1_cADpyr232_1"] * 2, somata_um, [np.eye(3)] * 2, contacts_um)
    background = measure_background(subject, Preprocessing(), contacts_um)
    return visibility(neurons, background, subject, Preprocessing()), neurons


@pytest.fixture
def estimate(cache_dir):
    def measure(subject, **settings):
        tables = NeuronYield(**settings).measure(replace(subject, cache_dir=cache_dir))
        return tables["neuron_yield"].iloc[0]

    return measure


def test_in_white_noise_the_snr_is_the_filtered_trough_over_the_noise():
    found, neurons = seen(subject_of(noise(10) + noise(7.5, seed=1) + 50_000))
    waveforms = load_cells()["L5_TTPC1_cADpyr232_1"].waveforms
    spikes_uv = np.pad(waveforms.T @ neurons.footprints_uv, ((0, 0), (500, 500), (0, 0)))
    troughs_uv = -sosfiltfilt(BAND_PASS, spikes_uv, axis=1).min(axis=(1, 2))
    np.testing.assert_allclose(found.trough_uv, troughs_uv, rtol=1e-3)
    np.testing.assert_allclose(found.snr, troughs_uv / (12.5 * IN_BAND), rtol=0.04)
    assert not found.lost_share.any()


def test_noise_that_all_channels_share_is_whitened_away():
    alone = seen(subject_of(noise(10)))[0].snr
    shared = seen(subject_of(noise(10) + noise(30, 1, channels=1)))[0].snr
    assert (0.5 * alone < shared).all() and (shared < alone).all()  # unwhitened, it would be 0.32


def test_a_gain_counts_whether_or_not_the_model_declares_it():
    output, whole = 0.5 * noise(10) + noise(5, seed=1), seen(subject_of(noise(10)))[0].snr
    for response in (None, lambda hz: np.full(len(hz), 0.5)):
        halved = seen(subject_of(output, response=response))[0].snr
        np.testing.assert_allclose(halved, whole / 2**0.5, rtol=0.04)


def test_a_multiplexers_skew_is_no_noise():
    skewed = np.roll(noise(10), 1, axis=0)
    np.testing.assert_allclose(
        seen(subject_of(skewed))[0].snr, seen(subject_of(noise(10)))[0].snr, rtol=0.02
    )


@pytest.mark.parametrize("how", ["clipped", "residue"])
def test_time_that_is_lost_costs_its_share_of_the_spikes_and_is_flagged(how, estimate):
    hit = np.repeat(np.arange(64_000) % 3200 < 640, 16).reshape(-1, 16)
    if how == "clipped":
        subject = subject_of(noise(10), clipped=hit.astype(np.uint8))
    else:
        subject = subject_of(noise(10) + hit * noise(500, seed=1))
    whole, cut = estimate(subject_of(noise(10))), estimate(subject)
    # Each of the 10 bursts a second also takes the spikes that reach into it.
    assert 20 < cut["time_lost_percent"] < (21.5 if how == "clipped" else 25)
    assert cut["neurons"] / whole["neurons"] == pytest.approx(
        1 - cut["time_lost_percent"] / 100, abs=0.03
    )
    assert (whole["flag"], cut["flag"]) == ("", "disturbed")


@pytest.mark.parametrize("value", [0, 5000, np.nan])
def test_an_output_without_signal_gives_no_neurons(value, estimate):
    row = estimate(subject_of(np.full((64_000, 16), value, np.float32)))
    assert row["neurons"] < 0.01
    assert "noise" in row["flag"]


def test_real_front_ends_come_in_the_order_of_their_noise(cache_dir, estimate):
    clean = cases.with_traces(
        cases.clean(cache_dir), cases.traces_of(cases.clean(cache_dir).neural)
    )
    chips = [{"bits": 16}, {"bits": 10}, {"bits": 9}, {"bits": 8}]
    neurons = [estimate(cases.digitized(clean, "ideal", **chip))["neurons"] for chip in chips]
    assert neurons[0] == pytest.approx(estimate(clean)["neurons"], rel=1e-3)
    # At 8 bits most samples are stuck on a code, and a median alone would see less noise.
    assert np.diff(neurons).max() < -0.02 * neurons[0]
    assert "bursts" in estimate(cases.digitized(clean, "ideal", bits=6))["flag"]


def test_the_count_follows_the_density_and_the_length_of_the_shanks(estimate, monkeypatch):
    one = estimate(subject_of(noise(10)))
    denser = estimate(subject_of(noise(10)), density_per_mm3=45_000)
    assert 2 < denser["neurons"] / one["neurons"] < 3  # crowded cells merge
    assert (one["density_per_mm3"], denser["flag"]) == (15_000, "density")
    assert one["neurons_per_channel"] == one["neurons"] / 16
    # A quarter of the virtual neurons is enough here. Without a cache, no other test gets them.
    monkeypatch.setattr(virtual, "FEWEST_NEURONS", virtual.FEWEST_NEURONS // 4)
    for probe in (ProbeLayout(rows=32, columns=2), ProbeLayout(rows=8, columns=2, shanks=4)):
        traces = noise(10, channels=64)
        tables = NeuronYield().measure(subject_of(traces, traces, probe.build()))
        larger = tables["neuron_yield"].iloc[0]
        assert larger["neurons_per_mm"] == pytest.approx(one["neurons_per_mm"], rel=0.12)
    assert larger["neurons"] == pytest.approx(4 * one["neurons"], rel=0.1)


def test_what_the_calibration_has_not_seen_is_flagged(estimate):
    traces = noise(10, channels=4)
    tetrode = subject_of(traces, traces, ProbeLayout(rows=4, pitch_um=200).build())
    assert estimate(tetrode)["flag"] == "pitch few_channels"
    quiet = subject_of(noise(10))
    pulsed = Condition(stimulation={"differential_mvpp": 1}).apply(quiet.neural)
    assert estimate(Subject(pulsed, pulsed, quiet.neural))["flag"] == "stimulation"
    assert estimate(subject_of(noise(60, seed=1) + noise(10)))["flag"] == "noise"
    other = {"common_reference": "median", "artifact_removal": "none"}
    assert estimate(subject_of(noise(10)), preprocessing=other)["flag"] == "preprocessing"


def test_it_reads_no_more_of_ten_hours_than_of_a_minute(estimate):
    class Endless(Signal):
        def __init__(self, duration_s):
            lengths = (duration_s * RATE_HZ // 2,) * 2
            self.layout = Layout(RATE_HZ, tuple("abcdefghijklmnop"), lengths, PROBE)
            self.reads = []

        def read_uv(self, segment, start, stop, channels=slice(None)):
            self.reads.append((segment, stop - start))
            return np.random.default_rng(start).normal(0, 10, (stop - start, 16)).astype("f4")

    minute, hours = Endless(60), Endless(36_000)
    rows = [estimate(Subject(signal, signal, signal)) for signal in (minute, hours)]
    assert rows[0]["neurons"] == pytest.approx(rows[1]["neurons"], rel=0.02)
    assert len(hours.reads) == len(minute.reads)
    assert {segment for segment, _ in hours.reads} == {0, 1}
    assert sum(length for _, length in hours.reads) < 12 * RATE_HZ


def test_a_recording_without_geometry_is_a_stated_skip(estimate):
    with pytest.raises(NotApplicableError, match="Give it a `probe`"):
        estimate(subject_of(noise(10), probe=None))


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
    assert 1.02 > kept[0] > 0.95 > kept[1] > kept[2] > 0.2
    assert "few_channels" in rows[0]["flag"]


def test_a_fit_finds_the_curve_that_made_the_data():
    rng = np.random.default_rng(0)
    features = np.exp(rng.normal([[1.5], [3.7], [1.1]], 0.5, (3, 20_000)))
    crowding = rng.uniform(0, 2, 20_000)
    units = Visibility(*features, crowding, np.zeros(20_000))
    logs = np.log(features.T / [4.5, 40, 3])
    chance = 1 / (1 + np.exp(-(1 + logs @ [7, 1, 2] - 1.5 * crowding)))
    accuracy = 0.9 * (rng.random(20_000) < chance)
    curve = Curve.fit(lambda each: each.accuracy(units) - accuracy)
    assert list(dict(curve).values()) == pytest.approx([0.9, 1, 7, 1, 2, -1.5], rel=0.15)


def test_each_shipped_sorter_has_a_fit_of_its_own():
    calibrations = NeuronYield().calibrations
    assert tuple(each.sorter for each in calibrations) == SHIPPED_SORTERS
    assert len({each.curve for each in calibrations}) == 3


def test_an_unknown_sorter_is_told_how_to_get_a_calibration():
    with pytest.raises(ValueError, match="neurafe calibrate kilosort4"):
        NeuronYield(sorters=["Kilosort4"])
