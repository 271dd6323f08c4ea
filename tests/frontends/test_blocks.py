"""The blocks that all architectures share, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from analysis.bench.spectrum import Spectrum
from frontends.architectures.ideal import Ideal
from frontends.blocks.analog.distortion import Distortion
from frontends.blocks.analog.filters import FirstOrder
from frontends.blocks.analog.input_stage import InputStage
from frontends.blocks.analog.noise import Noise
from frontends.blocks.converters.quantizer import word_bits
from frontends.blocks.converters.sampler import Sample
from frontends.blocks.digital.resampler import decimate, interpolate
from frontends.circuit import Piece
from frontends.kernels.lanes import padded
from frontends.kernels.polyphase import design
from frontends.signals import Wiring


def through(blocks, traces, rate_hz, common_mode_uv=None, **wiring):
    columns = np.reshape(traces, (len(traces), -1))
    connected = Wiring(rate_hz, np.arange(columns.shape[1]), **wiring)
    piece = Piece(padded(columns), rate_hz, connected, common_mode_uv=common_mode_uv)
    for block in blocks:
        piece = block.step(block.start(piece), piece)
    return piece.values[:, : columns.shape[1]].astype(float)


def sine(frequency_hz, rate_hz, num_samples, gain=1.0):
    return (gain * np.exp(2j * np.pi * frequency_hz * np.arange(num_samples) / rate_hz)).imag


@given(st.floats(1e3, 1e5), st.floats(0.3, 12), st.floats(0.01, 0.45))
def test_interpolation_gives_the_same_sine_at_the_new_times(from_hz, ratio, share):
    to_hz = from_hz * ratio
    tone_hz = share * min(from_hz, to_hz)
    result = through(interpolate(from_hz, to_hz), sine(tone_hz, from_hz, 1000), from_hz)[:, 0]
    settled = len(result) // 3
    np.testing.assert_allclose(
        result[settled:], sine(tone_hz, to_hz, len(result))[settled:], atol=1e-5
    )


def test_resampling_keeps_time_after_a_day():
    from_hz, to_hz, start = 30000.0543, 32e3, 32000 * 86400
    fir = design(from_hz, to_hz, 13e3, 17e3)
    low, high = fir.inputs_needed(start, start + 50)
    rows = padded(np.sin(2 * np.pi * 1e3 * np.arange(low, high)[:, np.newaxis] / from_hz))
    np.testing.assert_allclose(
        fir.apply(rows, low, start, start + 50)[:, 0], sine(1e3, to_hz, 50), atol=1e-5
    )


@pytest.mark.parametrize("tone_hz", [22.1e3, 31e3, 57e3, 150e3])
def test_a_decimator_lets_nothing_alias_into_its_band(tone_hz):
    result = through(decimate(320e3, 32e3, 10e3), sine(tone_hz, 320e3, 8000), 320e3)
    assert np.abs(result[200:]).max() < 3e-6


def test_a_sampler_aliases():
    result = through([Sample(25e3)], sine(24e3, 100e3, 400), 100e3)[:, 0]
    np.testing.assert_allclose(result, sine(-1e3, 25e3, 100), atol=1e-6)


@pytest.mark.parametrize("tone_hz", [100, 5e3, 14.4e3])
@pytest.mark.parametrize("gains", [(1, 0), (0, 1)])
@pytest.mark.parametrize("pole_hz", [300, 7.5e3, 50e3])
def test_a_corner_is_that_of_continuous_time_up_to_the_source_s_nyquist(pole_hz, gains, tone_hz):
    pole = 2 * np.pi * pole_hz
    gain = signal.freqs([gains[1], gains[0] * pole], [1, pole], [2 * np.pi * tone_hz])[1][0]
    result = through([FirstOrder(pole_hz, *gains)], sine(tone_hz, 128e3, 2000), 128e3)[:, 0]
    bound = (2 * np.pi * tone_hz / 128e3) ** 4 / 24 + 1e-5  # the remainder of a cubic: 1% at most
    np.testing.assert_allclose(result[1000:], sine(tone_hz, 128e3, 2000, gain)[1000:], atol=bound)


def test_electrode_and_input_form_a_divider():
    s = 2j * np.pi * 40
    electrode_ohm, input_ohm = 1e4 + 1 / (1 / 2e8 + s * 1e-9), 1 / (1 / 2e7 + s * 5e-12)
    result = through(
        [InputStage(resistance_ohm=2e7, capacitance_f=5e-12)],
        sine(40, 2e3, 2000),
        2e3,
        electrode_impedance=np.array([[1e4], [2e8], [1e-9]]),
    )[:, 0]
    expected = sine(40, 2e3, 2000, input_ohm / (input_ohm + electrode_ohm))
    np.testing.assert_allclose(result[1000:], expected[1000:], atol=1e-3)


def test_the_common_mode_leaks_by_the_cmrr():
    result = through([InputStage(cmrr_db=60)], np.zeros(3), 1e3, np.float32([0, 1e6, -5e5]))
    np.testing.assert_allclose(result[:, 0], [0, 1e3, -500], rtol=1e-6)


def test_white_noise_is_gaussian_and_independent():
    draws = through([Noise(2 / 1e3)], np.zeros((50_000, 40)), 1e3)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    assert np.mean(np.abs(draws) > 4) == pytest.approx(2 * stats.norm.sf(4), rel=0.35)
    other_segment = through([Noise(2 / 1e3)], np.zeros((50_000, 4)), 1e3, segment=1)
    everything = np.hstack([draws[1:], draws[:-1, :4], draws[1:, :4] ** 2, other_segment[1:]])
    off_diagonal = np.corrcoef(everything.T)[np.triu_indices(everything.shape[1], 1)]
    assert np.abs(off_diagonal).max() < 4.7 / np.sqrt(len(draws))


@pytest.mark.parametrize("exponent", [1.0, 1.5, 2.0])
def test_flicker_noise_has_its_density(exponent):
    draws = through([Noise(0.0, 50.0, exponent)], np.zeros((2**16, 32)), 4e3)
    frequencies_hz, density = signal.welch(draws, 4e3, nperseg=2**14, axis=0)
    flattened = density.mean(axis=1) * frequencies_hz**exponent
    for low_hz in (2, 10, 50, 200):
        in_octave = (frequencies_hz >= low_hz) & (frequencies_hz < 2 * low_hz)
        assert flattened[in_octave].mean() == pytest.approx(50, rel=0.12)


def test_flicker_noise_is_stationary_from_the_first_sample():
    draws = through([Noise(0.0, 50.0, 1.5)], np.zeros((6000, 1024)), 100)
    assert draws[0].std() == pytest.approx(draws[-1].std(), rel=0.1)


def test_distortion_gives_its_third_harmonic():
    result = through([Distortion(-80, 1e4)], 1e4 * sine(101, 4096, 4096), 4096)
    assert Spectrum.of(result, 4096).tone(101).thd_db == pytest.approx(-80, abs=0.05)


def test_distortion_never_folds_back_nor_straightens_out():
    ramp_uv = np.linspace(-4e6, 4e6, 8001)
    slopes = np.diff(through([Distortion(-97, 1e4)], ramp_uv, 1e3)[:, 0]) / 1e3
    assert slopes.min() > 0.9
    assert np.diff(slopes[4000:]).max() < 1e-3


def test_the_default_word_is_the_shortest_that_adds_under_a_percent():
    def growth(bits):
        return np.hypot(3.0, 1e6 / 2**bits / np.sqrt(12)) / 3.0

    assert growth(word_bits(1e6, 3.0)) < 1.01 < growth(word_bits(1e6, 3.0) - 1)


@pytest.mark.parametrize("bits", [1, 8, 24])
def test_the_ideal_converter_rounds_and_clips(bits):
    traces_uv = np.random.default_rng(0).uniform(-6e3, 6e3, (500, 3)).astype(np.float32)
    output = Ideal(bits=bits, input_range_mvpp=10).digitize(traces_uv, 30e3)
    nearest = np.rint(traces_uv.astype(float) / (1e4 / 2**bits))
    np.testing.assert_array_equal(
        output.codes, nearest.clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    )
    np.testing.assert_array_equal(output.side_outputs["clipped"], output.codes != nearest)


def test_undoing_a_droop_leaves_no_spurs_at_an_odd_ratio_of_rates():
    """Every phase of the filter must have the same gain, or a tone comes out modulated."""
    fir = design(400e3 / 6, 25e3, 5e3, 10e3, shape_s=(1e-6, -2e-10))
    times = np.arange(1 - fir.reach, fir.reach + 1) - np.arange(4)[:, np.newaxis] / fir.num_phases
    gains = np.sum(fir.taps * np.exp(2j * np.pi * 3e3 * 6 / 400e3 * times), axis=1)
    assert fir.num_phases == 3 and np.abs(gains - gains[0]).max() < 3e-6
