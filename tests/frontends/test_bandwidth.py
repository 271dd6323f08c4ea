"""Band, skew and aliased noise at the converter's own rate, against continuous time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from analysis.bench.spectrum import Spectrum, coherent_hz
from frontends.architectures.lna_sar import LnaSar
from frontends.architectures.multiplexed_sar import MultiplexedSar

FINE = {"bits": 18, "comparator_noise_lsb": 0, "capacitor_mismatch_percent": 0}


def analog_gain(model, frequencies_hz):
    low = signal.butter(model.low_pass_order, model.low_pass_hz, analog=True)
    high = signal.butter(1, model.high_pass_hz, "highpass", analog=True)
    return signal.freqs(*low, frequencies_hz)[1] * signal.freqs(*high, frequencies_hz)[1]


@given(
    source_hz=st.floats(8e3, 1e5),
    rate_hz=st.floats(2e3, 6e4),
    high_pass_hz=st.floats(100, 1900),
    low_pass_hz=st.floats(2e3, 1e5),
    order=st.integers(1, 3),
    share=st.floats(0.005, 0.45),
)
def test_each_sample_is_the_analog_output_at_its_instant_aliased_or_not(
    source_hz, rate_hz, high_pass_hz, low_pass_hz, order, share
):
    model = MultiplexedSar(
        bits=18, ideal_circuit=True, mean_code=2**17, cluster_size=3, output_rate_hz=rate_hz,
        high_pass_hz=high_pass_hz, low_pass_hz=low_pass_hz, low_pass_order=order,
    )  # fmt: skip
    tone_hz = share * source_hz
    sine_uv = 1e3 * np.sin(2 * np.pi * tone_hz * np.arange(0.04 * source_hz) / source_hz)
    traces_uv = model.digitize(np.tile(sine_uv[:, np.newaxis], 3), source_hz).traces_uv
    rows = np.arange(round(0.02 * rate_hz), round(0.03 * rate_hz))
    instants_s = (rows[:, np.newaxis] + np.arange(3) / 3) / rate_hz
    gain = analog_gain(model, [tone_hz])[0]
    expected_uv = 1e3 * (gain * np.exp(2j * np.pi * tone_hz * instants_s)).imag
    np.testing.assert_allclose(traces_uv[rows], expected_uv, atol=2)
    assert model.response([tone_hz], source_hz)[0] == pytest.approx(gain, abs=2e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("low_pass_hz", [10, 300, 1e5])
@pytest.mark.parametrize("rate_hz", [100, 30e3, 1e6])
def test_extreme_corners_keep_their_response_and_bear_an_offset(order, low_pass_hz, rate_hz):
    model = LnaSar(
        ideal_circuit=True, low_pass_hz=low_pass_hz, low_pass_order=order, output_rate_hz=rate_hz
    )
    tones_hz = np.geomspace(0.1, 13e3, 30)
    np.testing.assert_allclose(
        model.response(tones_hz, 30e3), analog_gain(model, tones_hz), atol=2e-3
    )
    assert not model.digitize(np.full(1000, 1e5), 30e3).codes.any()


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("source_hz", "rate_hz"), [(1e3, 30e3), (32e3, 20e3), (32e3, 4e3)])
def test_the_noise_has_the_analog_spectrum_folded(order, source_hz, rate_hz):
    model = LnaSar(**FINE, low_pass_order=order, output_rate_hz=rate_hz, flicker_corner_hz=0)
    silence = np.zeros((round(source_hz * 2**14 / rate_hz), 32))
    spectrum = Spectrum.of(model.digitize(silence, source_hz).traces_uv, rate_hz)

    frequencies_hz = np.arange(5.0, 1e7, 10)
    power = np.abs(analog_gain(model, frequencies_hz)) ** 2
    aliases_hz = np.abs((frequencies_hz + rate_hz / 2) % rate_hz - rate_hz / 2)
    shares, edges_hz = np.histogram(aliases_hz, 5, (0, rate_hz / 2), weights=power / power.sum())
    ours_uv = [spectrum.rms(edges_hz[band : band + 2]) for band in range(5)]
    np.testing.assert_allclose(ours_uv, model.noise_uvrms * np.sqrt(shares), rtol=0.02)


def test_the_noise_is_all_there_from_the_start_and_no_more():
    traces_uv = LnaSar(**FINE).digitize(np.zeros((3000, 256)), 30e3).traces_uv
    assert np.sqrt(np.mean(traces_uv**2)) == pytest.approx(3.0, rel=0.04)


@pytest.mark.parametrize("bits", [8, 12, 16])
@pytest.mark.parametrize("source_hz", [20e3, 30000.0543])
def test_the_source_s_images_do_not_show_in_the_sndr(bits, source_hz):
    tone_hz = coherent_hz(0.44 * source_hz, 40e3, 8192)
    model = LnaSar(ideal_circuit=True, bits=bits, output_rate_hz=40e3, high_pass_hz=300)
    sine_uv = 4900 * np.sin(2 * np.pi * tone_hz * np.arange(0.25 * source_hz) / source_hz)
    codes = model.digitize(sine_uv, source_hz).codes[1500 : 1500 + 8192]
    tone = Spectrum.of(codes, 40e3).tone(tone_hz)
    assert tone.sndr_db == pytest.approx(10 * np.log10(12 * tone.peak**2 / 2), abs=0.3)
