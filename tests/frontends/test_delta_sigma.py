"""Xu's modulator: each of its imperfections acts as theory says."""

import math

import numpy as np
import pytest

from analysis.bench.bench import Bench
from frontends.architectures.delta_sigma import DeltaSigma
from frontends.model import Cost
from frontends.signals import Wiring

BAND_HZ = (1, 10e3)
QUIET = {"amplifier": None, "converter_noise_uvrms": 0}
FLAWLESS = {"dac_tolerance_percent": 0, "comparator_offset_lsb": 1e-3, **QUIET}


def sndr_db(**parameters):
    bench = Bench(DeltaSigma(**parameters), BAND_HZ, 2048, 0.005)
    return np.median([tone.sndr_db for tone in bench.chips(0.7e6, 3e3)])


def test_scrambling_the_dac_removes_its_harmonics():
    plain_db = sndr_db(dac_selection="thermometer", **QUIET)
    assert plain_db < 70
    assert sndr_db(dac_selection="dwa", **QUIET) > plain_db + 30


def test_each_flip_of_pseudo_dwa_leaves_one_element_s_error_unshaped():
    bench = Bench(DeltaSigma(pseudo_dwa_clocks=16, dac_tolerance_percent=3, **QUIET), BAND_HZ)
    noise_uv2 = [
        (tone.peak**2 / 2) / 10 ** (tone.sndr_db / 10) for tone in bench.chips(5e5, 3e3, 128)
    ]
    element_uv2 = (0.25e6 * 0.03) ** 2 / 3 * (7 / 8)  # less the mean of the eight
    assert np.mean(noise_uv2) == pytest.approx(element_uv2 / 16 / 32, rel=0.2)


@pytest.mark.parametrize(
    "weakness",
    [
        {"slew_rate_v_per_us": 0.2},
        {"gain_bandwidth_hz": 2e5},
        {"gain_1_db": 20, "gain_2_db": 20},
    ],
)
def test_a_weak_op_amp_costs_resolution(weakness):
    assert sndr_db(**FLAWLESS, **weakness) < sndr_db(**FLAWLESS) - 6


def test_gain_nonlinearity_costs_resolution():
    linear_db, bent_db = (
        sndr_db(gain_1_db=30, gain_loss_percent=loss, **FLAWLESS) for loss in (0, 75)
    )
    assert bent_db < linear_db - 6


def test_correlated_double_sampling_makes_up_for_a_low_gain():
    weak = {"gain_1_db": 20, "gain_2_db": 20, **FLAWLESS}
    assert sndr_db(flicker_removal="cds", **weak) > sndr_db(**weak) + 6


def test_chopping_and_double_sampling_remove_the_op_amp_s_flicker_noise():
    chopped, sampled_twice, neither = (
        Bench(DeltaSigma(amplifier=None, flicker_removal=each), num_samples=2**14).noise()
        for each in ("chopping", "cds", "none")
    )
    band_hz = (4, 100)
    assert sampled_twice.rms(band_hz) == pytest.approx(chopped.rms(band_hz), rel=0.05)
    flicker_uv2 = (17.8**2 - 5.0**2) * math.log(100 / 4) / math.log(1e4)  # Table 2
    added_uv2 = neither.rms(band_hz) ** 2 - chopped.rms(band_hz) ** 2
    assert added_uv2 == pytest.approx(flicker_uv2, rel=0.15)


def test_the_amplifier_brings_its_gain_noise_and_high_pass():
    bare, whole = Bench(DeltaSigma(amplifier=None)), Bench(DeltaSigma())
    assert (bare.full_scale_uv, whole.full_scale_uv) == pytest.approx((1e6, 63.6e3), rel=1e-3)
    band_hz = (200, 10e3)
    expected_uvrms = math.hypot(3.46, bare.noise().rms(band_hz) / 15.72)
    assert whole.noise().rms(band_hz) == pytest.approx(expected_uvrms, rel=0.12)
    means_uv = [
        each.model.digitize(np.full(2000, 3e5), 32e3).traces_uv.mean() for each in (bare, whole)
    ]
    assert means_uv == pytest.approx([3e5, 0], abs=40)


@pytest.mark.parametrize("options", [{}, {"comparator_offset_lsb": 0.2, "slew_rate_v_per_us": 0.5}])
def test_the_loop_returns_from_any_overload_at_once(options):
    rng, times_s = np.random.default_rng(0), np.arange(640)[:, np.newaxis] / 32e3
    bursts = rng.uniform(2, 5, 64) * np.sin(2 * np.pi * rng.uniform(100, 12e3, 64) * times_s)
    traces_uv = 1e6 * (bursts * (times_s < 0.01) + np.linspace(-0.6, 0.6, 64))
    clipped = (
        DeltaSigma(amplifier=None, **options).digitize(traces_uv, 32e3).side_outputs["clipped"]
    )
    assert clipped[:320].any(axis=0).all()
    assert not clipped[352:].any()


def test_the_bitstream_has_nine_levels():
    ramp_uv = np.linspace(-8e5, 8e5, 1000)[:, np.newaxis]
    bitstream = DeltaSigma(amplifier=None).bitstream(Wiring(32e3, np.arange(1)), ramp_uv)
    assert (bitstream.format.rate_hz, len(bitstream.codes)) == (640e3, 20000)
    assert set(bitstream.codes.ravel()) == set(range(-8, 9, 2))


def test_each_published_variant_has_a_cost_and_no_other():
    assert DeltaSigma(amplifier=None).cost() == Cost(13, supply_v=1.0)
    assert DeltaSigma(modulator="A").cost().power_uw == pytest.approx(20 + 1.8 * 1.9)
    assert DeltaSigma(modulator="A", flicker_removal="cds").cost() == Cost()
