import numpy as np
import pytest
from scipy import signal, stats

from tests.recordings.synthetic.making import RATE_HZ, recordings, traces_uv


def noise_uv(rows=8, pitch_um=25, **settings):
    settings = {"lfp": None, "background": None, "duration_s": 2} | settings
    probe = {"rows": rows, "pitch_um": pitch_um}
    return traces_uv(recordings(probe=probe, units=0, **settings)[0]).astype(float)


def lfp_uv(rows=8, pitch_um=2000, **lfp):
    return noise_uv(rows, pitch_um, lfp=lfp, duration_s=40, sampling_rate_hz=8000)


def spectrum(traces):
    hz, power = signal.welch(traces, 8000, nperseg=16_000, axis=0)
    return hz, power.mean(axis=1)


@pytest.mark.parametrize("exponent", [1, 1.5, 2])
def test_the_lfp_has_its_size_and_slope_and_stays_out_of_the_spike_band(exponent):
    traces = lfp_uv(exponent=exponent, amplitude_uvrms=200)
    assert np.sqrt(np.mean(traces**2)) == pytest.approx(200, rel=0.05)
    hz, power = spectrum(traces)
    band = (hz >= 5) & (hz <= 200)
    assert np.polyfit(np.log(hz[band]), np.log(power[band]), 1)[0] == pytest.approx(
        -exponent, abs=0.03
    )
    assert np.sqrt(power[hz > 600].sum() * hz[1]) < 0.2


def test_the_lfp_is_coherent_over_its_distance():
    traces = lfp_uv(rows=41, pitch_um=75, coherence_um=300, exponent=1)
    correlation = np.corrcoef(traces.T)
    assert np.diagonal(correlation, 1).mean() > 0.94
    assert np.diagonal(correlation, 4).mean() == pytest.approx(0.5, abs=0.03)
    assert np.diagonal(correlation, 16).mean() == pytest.approx(0, abs=0.03)
    hz, coherence = signal.coherence(traces[:, :-4], traces[:, 4:], 8000, nperseg=1024, axis=0)
    assert coherence[hz < 250].mean() == pytest.approx(0.5**2, abs=0.03)


def test_a_rhythm_has_its_frequency_width_and_size():
    rhythm = {"frequency_hz": 40, "amplitude_uvrms": 30, "bandwidth_hz": 10}
    traces = lfp_uv(amplitude_uvrms=0, rhythms=[rhythm])
    hz, power = spectrum(traces)
    assert traces.std() == pytest.approx(30, rel=0.03)
    assert np.average(hz, weights=power) == pytest.approx(40, abs=0.3)
    assert np.ptp(hz[power > power.max() / 2]) == pytest.approx(10, abs=1.5)


def test_the_lfp_is_one_function_of_time_at_any_rate():
    slow, fast = (noise_uv(lfp={}, sampling_rate_hz=rate_hz) for rate_hz in (10_000, 30_000))
    np.testing.assert_allclose(fast[::3], slow, atol=1e-3)


def test_thermal_noise_is_white_gaussian_and_never_repeats():
    traces = noise_uv(rows=40, background={"thermal_uvrms": 7, "biological_uvrms": 0})
    np.testing.assert_allclose(traces.std(axis=0), 7, rtol=0.015)
    assert abs(stats.kurtosis(traces.ravel())) < 0.02
    chance = 6 / np.sqrt(len(traces))
    assert np.abs(np.corrcoef(traces.T) - np.eye(40)).max() < chance
    lagged = signal.correlate(traces[:, 0], traces[:, 0])[len(traces) :] / (49 * len(traces))
    assert np.abs(lagged).max() < chance


def test_biological_noise_has_its_level_band_and_correlation():
    background = {"thermal_uvrms": 0, "biological_uvrms": 6, "correlation_um": 30}
    traces = noise_uv(rows=64, pitch_um=10, background=background)
    np.testing.assert_allclose(traces.std(axis=0), 6, rtol=0.03)
    assert np.diagonal(np.corrcoef(traces.T), 3).mean() == pytest.approx(0.5, abs=0.03)
    hz, power = signal.welch(traces, RATE_HZ, nperseg=512, detrend=False, axis=0)
    relative = power.mean(axis=1) / power[2].mean()
    assert hz[np.argmax(relative[2:] < 0.5) + 2] == pytest.approx(1800, abs=150)


def test_the_covariance_is_valid_at_5_um():
    (recording,) = recordings(pitch_um=5, units=0, lfp=None, duration_s=2)
    traces = traces_uv(recording).astype(float)
    np.testing.assert_allclose(traces.std(axis=0), np.hypot(5, 4), rtol=0.02)
    # The shared part adds no negative variance, so no direction has less than the thermal noise.
    assert np.linalg.eigvalsh(np.cov(traces.T)).min() > 0.95 * 5**2
    assert np.corrcoef(traces.T)[0, 1] == pytest.approx(4**2 / (4**2 + 5**2), abs=0.02)
