"""Chandrakumar's two front ends: each technique is there, and switching it off shows."""

import math

import numpy as np
import pytest

from analysis.bench.bench import Bench
from analysis.bench.papers.chandrakumar import (
    converter_sndr_db,
    input_resistance_ohm,
    servo_corner_hz,
    signal_to_interferer_db,
)
from analysis.bench.spectrum import Spectrum
from frontends.architectures.chopper_delta_sigma import ChopperDeltaSigma
from frontends.architectures.direct_delta_sigma import DirectDeltaSigma
from frontends.model import Cost
from frontends.signals import Wiring

BAND_HZ = (1, 5e3)
QUIET = {"converter_noise_uvrms": 0, "converter_thd_db": -200}


def on_offsets(model, offsets_mv):
    """The gain for a 1 mV tone, the mean in mV and the share of clipped samples, at each offset."""
    bench = Bench(model, num_samples=1024, settle_s=0.01)
    output = bench.drive(bench.sine(1e3, 1e3) + 1e3 * np.array(offsets_mv))
    gains = [spectrum.peak(bench.coherent_hz(1e3)) / 1e3 for spectrum in bench.spectra(output)]
    return gains, output.traces_uv.mean(axis=0) / 1e3, output.side_outputs["clipped"].mean(axis=0)


def test_switching_dwa_off_loses_about_40_db():
    with_dwa, without = (np.median(converter_sndr_db(dwa=dwa, **QUIET)) for dwa in (True, False))
    assert with_dwa - without == pytest.approx(40, abs=5)


def test_the_servo_runs_out_and_300_mv_saturate_the_amplifier():
    gains, means_mv, clipped = on_offsets(ChopperDeltaSigma(), [0, -95, 150, 300, -300])
    np.testing.assert_allclose(gains, [1, 1, 1, 0, 0], atol=0.01)
    np.testing.assert_allclose(means_mv, [0, 0, 50, 127.3, -127.3], atol=0.3)
    np.testing.assert_array_equal(clipped, [0, 0, 0, 1, 1])


def test_a_saturated_servo_winds_at_the_pace_of_the_rail():
    model = ChopperDeltaSigma(ideal_circuit=True)
    pulse_uv = 2e6 * (np.abs(np.arange(3000) - 1000) < 500)
    left_uv = model.digitize(pulse_uv, 1e4).traces_uv[4000, 0]
    assert left_uv == pytest.approx(-127.3e3 * 0.1 * 2 * math.pi * model.high_pass_hz, rel=0.02)


def test_without_chopping_the_capacitors_block_any_offset():
    gains, means_mv, clipped = on_offsets(ChopperDeltaSigma(chopping=False), [300])
    assert (gains[0], means_mv[0], clipped[0]) == pytest.approx((1, 0, 0), abs=0.02)


def test_without_chopping_flicker_noise_returns():
    chopped, unchopped = (
        Bench(ChopperDeltaSigma(chopping=chopping)).noise() for chopping in (True, False)
    )
    assert unchopped.slope_db_per_decade((20, 500)) == pytest.approx(-10, abs=1)
    assert unchopped.rms((10, 200)) > 5 * chopped.rms((10, 200))


def test_switching_cancellation_off_ruins_the_two_tone_test():
    cancelled, bare = ChopperDeltaSigma(), ChopperDeltaSigma(common_mode_cancellation=False)
    assert signal_to_interferer_db(cancelled, 650e3) > signal_to_interferer_db(bare, 650e3) + 30
    assert signal_to_interferer_db(cancelled, 0) == signal_to_interferer_db(bare, 0)


@pytest.mark.parametrize(("cancels", "limit_v"), [(True, 0.97), (False, 0.6)])
def test_a_common_mode_beyond_the_supply_is_flagged(cancels, limit_v):
    common_v = np.linspace(0, 1.5, 2500)
    model = ChopperDeltaSigma(common_mode_cancellation=cancels)
    clipped = model.digitize(np.zeros(2500), 25e3, 1e6 * common_v).side_outputs["clipped"]
    assert common_v[clipped.argmax()] == pytest.approx(limit_v, abs=0.01)


def test_ripple_is_the_op_amp_s_offset_at_the_chopping_frequency():
    def ripple_uv(model):
        bits = model.bitstream(Wiring(25e3, np.arange(256)), np.zeros((300, 256)))
        lsb_uv = 1.1e6 / 10 ** (17.9 / 20) / 63
        return Spectrum.of(bits.codes[-4096:] * lsb_uv, 400e3).peak(25e3)

    rippling = ChopperDeltaSigma(ripple_rejection=False)
    loop = rippling.blocks(25e3)[-4].loop
    gain = abs(loop.signal_gain(np.array([1 / 16]))[0] / (1 + 25j / 12))
    assert ripple_uv(rippling) == pytest.approx(2e3 * 4 / math.pi * gain, rel=0.15)
    assert ripple_uv(ChopperDeltaSigma()) < ripple_uv(rippling) / 20
    assert Bench(rippling).noise().rms(BAND_HZ) == pytest.approx(6.35, rel=0.05)


def test_chunking_does_not_move_the_ripple():
    model, wiring = (
        ChopperDeltaSigma(ripple_rejection=False, chop_hz=23456),
        Wiring(3e4, np.arange(2)),
    )
    first, state = model.step(wiring, {}, np.zeros((137, 2)))
    second, _ = model.step(wiring, state, np.zeros((163, 2)), last=True)
    whole = model.digitize(np.zeros((300, 2)), 3e4)
    np.testing.assert_array_equal(np.concatenate([first.codes, second.codes]), whole.codes)


def test_the_input_impedance_follows_its_components():
    model = ChopperDeltaSigma(auxiliary_path=False, input_capacitance_pf=2, chop_hz=50e3)
    assert input_resistance_ohm(model) == pytest.approx(1 / (2 * 2e-12 * 50e3), rel=0.01)


def test_process_spread_moves_the_corner():
    nominal_hz = servo_corner_hz(ChopperDeltaSigma())
    slow_hz = servo_corner_hz(ChopperDeltaSigma(servo_spread_percent=35))
    assert nominal_hz / slow_hz == pytest.approx(1.35, rel=0.02)


def test_jitter_leaves_white_noise_in_proportion_to_the_dac_s_steps():
    model = DirectDeltaSigma(jitter_ps=25e3, dac_mismatch_percent=0, **QUIET)
    decisions = model.bitstream(Wiring(25e3, np.arange(32)), np.zeros((500, 32))).codes
    step_uvrms = np.diff(decisions, axis=0).std() * 1.1e6 / 63
    expected_uvrms = step_uvrms * 25e-9 * 400e3 / math.sqrt(40)
    assert Bench(model).noise().rms(BAND_HZ) == pytest.approx(expected_uvrms, rel=0.03)


def test_comparator_noise_is_shaped_like_quantization_noise():
    flawless = {"jitter_ps": 0, "dac_mismatch_percent": 0, **QUIET}
    quiet_db, noisy_db = (
        np.median(converter_sndr_db(comparator_noise_lsb=lsb, **flawless)) for lsb in (0.01, 0.5)
    )
    assert quiet_db - noisy_db == pytest.approx(10 * math.log10(1 + 12 * 0.5**2), abs=0.5)


def test_the_modulators_noises_are_independent():
    traces_uv = DirectDeltaSigma().digitize(np.zeros((20000, 32)), 25e3).traces_uv
    assert np.abs(np.corrcoef(traces_uv.T) - np.eye(32)).max() < 0.05


def test_the_bare_converter_absorbs_an_offset_and_its_servo_removes_it():
    gains, means_mv, clipped = on_offsets(DirectDeltaSigma(variant="low_noise"), [150, -350])
    assert (gains[0], means_mv[0]) == pytest.approx((1, 150), rel=0.01)
    np.testing.assert_allclose(clipped, [0, 1], atol=0.01)

    with_servo = DirectDeltaSigma(variant="low_noise", servo=True)
    gains, means_mv, clipped = on_offsets(with_servo, [150, -350])
    np.testing.assert_allclose(gains, 1, atol=0.01)
    np.testing.assert_allclose(means_mv, [0, -150], atol=0.1)
    assert not clipped.any()


def test_the_digital_servo_has_the_stated_response():
    assert servo_corner_hz(DirectDeltaSigma(servo=True)) == pytest.approx(0.1, rel=0.01)
    bench = Bench(DirectDeltaSigma(servo=True, servo_corner_hz=300), num_samples=2048)
    frequencies_hz = [bench.coherent_hz(each) for each in (60, 300, 4e3)]
    stated = bench.model.response(frequencies_hz, bench.source_rate_hz)
    np.testing.assert_allclose(bench.gains(50e3, frequencies_hz), stated, atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"quantizer_bits": 4, "out_of_band_gain": 4, "loop_delay_clocks": 0.9},
        {"quantizer_bits": 8, "out_of_band_gain": 1.5, "loop_delay_clocks": 0},
        {"degeneration": False, "dead_band": False, "buffer_assistance": False},
        {"degeneration": False, "out_of_band_gain": 4, "loop_delay_clocks": 0},
    ],
)
def test_the_loop_returns_from_any_overload_at_once(options):
    rng, times_s = np.random.default_rng(0), np.arange(640)[:, np.newaxis] / 32e3
    bursts = rng.uniform(2, 5, 64) * np.sin(2 * np.pi * rng.uniform(100, 12e3, 64) * times_s)
    traces_uv = 1.1e6 * (bursts * (times_s < 0.01) + np.linspace(-0.6, 0.6, 64))
    clipped = DirectDeltaSigma(**options).digitize(traces_uv, 32e3).side_outputs["clipped"]
    assert clipped[:250].any(axis=0).all()
    assert not clipped[275:].any()


def test_float32_costs_no_sndr_at_the_largest_offset():
    bench = Bench(DirectDeltaSigma(ideal_circuit=True), BAND_HZ, 2048, 0.01)
    offsets_uv = np.concatenate([np.linspace(-5e4, 5e4, 16), np.linspace(8e5, 9e5, 16)])
    small, large = np.reshape([tone.sndr_db for tone in bench.tones(1e5, 1e3, offsets_uv)], (2, 16))
    assert large.mean() == pytest.approx(small.mean(), abs=0.5)


@pytest.mark.parametrize("output_rate_hz", [25e3, 1e3])
def test_the_default_word_adds_under_one_percent_of_noise(output_rate_hz):
    short, long = (
        DirectDeltaSigma(output_rate_hz=output_rate_hz, output_bits=bits)
        .digitize(np.zeros((2000, 32)), 2e3)
        .traces_uv.std()
        for bits in (None, 28)
    )
    assert short / long < 1.01


def test_each_published_variant_has_a_cost_and_no_other():
    assert DirectDeltaSigma(variant="slow_chopping").cost() == Cost(6.33, 0.053, 1.2)
    assert DirectDeltaSigma(variant="low_noise", servo=True).cost() == Cost()
    assert ChopperDeltaSigma(dwa=False).cost() == Cost()


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"band_hz": 50e3}, "clock_hz must be at least"),
        ({"chop_hz": 5e3}, "chop_hz must lie between"),
        ({"servo_resistor_kohm": 1, "servo_capacitance_pf": 0.01}, "The servo's corner"),
    ],
)
def test_parameters_that_contradict_each_other_are_refused(parameters, complaint):
    with pytest.raises(ValueError, match=complaint):
        ChopperDeltaSigma(**parameters)


def test_a_servo_too_fast_for_its_band_is_refused():
    with pytest.raises(ValueError, match="a tenth of band_hz"):
        DirectDeltaSigma(servo=True, servo_corner_hz=300, band_hz=500)
