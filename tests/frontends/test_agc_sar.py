"""Automatic gain control, against its logic in plain Python."""

import numpy as np
import pytest

from analysis.bench.bench import Bench
from frontends.architectures.agc_sar import AgcSar
from frontends.blocks.analog.variable_gain import GainControl
from tests.frontends.one_piece import run_blocks

RATE_HZ = 40e3
TIMES_S = np.arange(8000) / RATE_HZ
GAINS = 10 ** (np.array([47.79, 41.86, 35.89, 29.89, 23.89]) / 20)


def plain_logic(trace_uv, corners_hz, recovery, num_rows):
    """Yields the signal and the state, halving the gain for as long as the comparator says."""
    charge, state, quiet_rows = 0.0, 0, 0
    for row, value in enumerate(map(float, trace_uv)):
        across = value - charge
        charge += across * 2 * np.pi * corners_hz[state] / RATE_HZ
        room = state > 0 and abs(across) * GAINS[state - 1] <= 0.8e6
        quiet_rows = quiet_rows + 1 if room else 0
        due = {"automatic": quiet_rows == num_rows, "periodic": row % num_rows == 0}
        if due.get(recovery):
            state = quiet_rows = 0
        while state < 4 and abs(across) * GAINS[state] > 0.8e6:
            state += 1
        yield across, state


@pytest.mark.parametrize("recovery", ["none", "periodic", "automatic"])
def test_the_kernel_is_the_plain_logic(recovery):
    rng = np.random.default_rng(0)
    sizes_uv = np.repeat(10 ** rng.uniform(2, 4.2, (50, 5)), 40, axis=0)
    traces_uv = (sizes_uv * rng.normal(size=(2000, 5))).astype(np.float32)
    corners_hz = (80.0, 40.0, 20.0, 10.0, 5.0)
    control = GainControl(tuple(0.8e6 / GAINS[:4]), corners_hz, recovery, 30 / RATE_HZ)
    outputs_uv, sides, _ = run_blocks([control], traces_uv, RATE_HZ)
    for channel, trace_uv in enumerate(traces_uv.T):
        expected_uv, states = zip(*plain_logic(trace_uv, corners_hz, recovery, 30), strict=True)
        np.testing.assert_array_equal(sides["gain_state"][:, channel], states)
        np.testing.assert_allclose(outputs_uv[:, channel], expected_uv, atol=0.01)


def pulse_uv(peak_uv, at_s, width_s=2e-4):
    return np.multiply.outer(np.exp(-(((TIMES_S - at_s) / width_s) ** 2)), peak_uv)


def states_of(trace_uv, **parameters):
    return AgcSar(**parameters).digitize(trace_uv, RATE_HZ).side_outputs["gain_state"]


def test_the_gain_halves_where_the_stage_s_output_passes_800_mv():
    peaks_uv = np.outer(0.8e6 / GAINS[:4], [0.98, -1.02]).ravel()
    assert list(states_of(pulse_uv(peaks_uv, 0.01)).max(axis=0)) == [0, 1, 1, 2, 2, 3, 3, 4]


def test_a_pulse_between_two_samples_lowers_the_gain():
    output = AgcSar(output_rate_hz=1e3).digitize(pulse_uv(50e3, 0.0105, 1e-4), RATE_HZ)
    assert np.abs(output.traces_uv).max() < 300
    assert list(output.side_outputs["gain_state"][10:12, 0]) == [0, 4]


@pytest.mark.parametrize(
    ("parameters", "back_ms"),
    [
        ({}, 12.2),
        ({"hold_ms": 5}, 15.2),
        ({"recovery": "periodic", "reset_period_ms": 70}, 70),
        ({"recovery": "none"}, 200),
    ],
)
def test_when_the_gain_comes_back(parameters, back_ms):
    lowered = np.flatnonzero(states_of(pulse_uv(50e3, 0.01), **parameters))
    assert (lowered[-1] + 1) / 20 == pytest.approx(back_ms, abs=0.1)


@pytest.mark.parametrize(("hold_ms", "state"), [(2, 0), (20, 3)])
def test_stimulation_clips_nothing_and_the_hold_sets_the_steps_between_pulses(hold_ms, state):
    artifact_uv = sum(
        pulse_uv(25e3, at_s) - pulse_uv(25e3, at_s + 4e-4) for at_s in np.arange(0.01, 0.2, 1 / 110)
    )
    spike_uv = pulse_uv(-200, 0.105)
    model = AgcSar(hold_ms=hold_ms)
    alone, both = (model.digitize(artifact_uv + each, RATE_HZ) for each in (0, spike_uv))
    assert not both.side_outputs["clipped"].any()
    assert list(both.side_outputs["gain_state"][[2025, 2100], 0]) == [3, state]
    step_uv = 3.6e6 / 1024 / GAINS[state]
    assert (both.traces_uv - alone.traces_uv).min() == pytest.approx(-200, abs=step_uv)


@pytest.mark.parametrize(
    ("correction", "gain"), [("exact", 1.0), ("bit_shift", 16 * GAINS[4] / GAINS[0])]
)
def test_gain_switching_is_undone(correction, gain):
    bench = Bench(AgcSar(ideal_circuit=True, gain_correction=correction), num_samples=2048)
    small, large = (bench.gains(peak_uv, 1e3)[0] for peak_uv in (2e3, 80e3))
    assert large / small == pytest.approx(gain, abs=1e-3)


def test_a_fixed_high_gain_saturates_and_is_flagged():
    output = AgcSar(fixed_gain_state=0).digitize(pulse_uv(25e3, 0.01), RATE_HZ)
    assert not output.side_outputs["gain_state"].any()
    assert output.side_outputs["clipped"].any()
    assert output.traces_uv.max() == pytest.approx(1.8e6 / GAINS[0], rel=0.01)


@pytest.mark.parametrize(
    ("corner", "supply_v", "low_pass_hz"), [("fast", 1.98, 13.04e3), ("slow", 1.62, 8.87e3)]
)
def test_a_process_corner_moves_range_and_bandwidth(corner, supply_v, low_pass_hz):
    bench = Bench(AgcSar(corner=corner, ideal_circuit=True), num_samples=2048)
    assert bench.format.lsb_uv == pytest.approx(2e6 * supply_v / 1024 / GAINS[0], rel=2e-3)
    corner_hz = bench.coherent_hz(9e3) / np.sqrt(abs(bench.gains(2e3, 9e3)[0]) ** -2 - 1)
    assert corner_hz == pytest.approx(low_pass_hz * 10.16 / 10.55, rel=0.01)
    assert bench.model.cost().power_uw is None


def test_a_small_tone_survives_the_paper_s_two_tone_test():
    bench = Bench(AgcSar())
    artifact_uv, tone_hz = bench.sine(80e3, 723), bench.coherent_hz(1035)
    output = bench.drive(artifact_uv + bench.sine(2e3, tone_hz), 4 * artifact_uv)
    (spectrum,) = bench.spectra(output)
    assert spectrum.peak(tone_hz) == pytest.approx(2e3, rel=0.02)
    assert spectrum.peak(2 * bench.coherent_hz(723) - tone_hz) < 20
