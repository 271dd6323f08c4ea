"""The amplifier's overload and its protections, alone and in the conventional chain."""

import math

import numpy as np
import pytest

from frontends.architectures.lna_sar import LnaSar
from frontends.blocks.analog.amplifier import Amplifier
from tests.frontends.one_piece import run_blocks

RATE_HZ = 30e3
TIMES_S = np.arange(15000) / RATE_HZ


def plain_amplifier(amplifier, trace_uv):
    """Yields the output and whether it is clipped."""

    def share(seconds):
        return 1 - math.exp(-1 / (seconds * RATE_HZ))

    centre, limit = amplifier.centre_uv, amplifier.limit_uv
    charge, stuck, rows_left, was_beyond = float(trace_uv[0]), 0.0, 0, False
    for value in map(float, trace_uv):
        across, speed = value - charge, share(1 / (2 * math.pi * amplifier.high_pass_hz))
        beyond = abs(across * (1 - speed / 2) - centre) > limit
        rows_left = max(rows_left - 1, 0)
        if beyond and not was_beyond and amplifier.protection != "none":
            rows_left = round(amplifier.protection_s * RATE_HZ)
        was_beyond = beyond
        if rows_left and amplifier.protection == "blanking":
            across = 0.0
        elif rows_left:
            speed = share(1 / (2 * math.pi * amplifier.reset_corner_hz))
        wanted = across * (1 - speed / 2)
        limited = min(max(wanted, centre - limit), centre + limit)
        charge += speed * across + share(amplifier.discharge_s) * (wanted - limited)
        stuck *= 1 - share(amplifier.recovery_s)
        if wanted != limited:
            side, depth = math.copysign(1, wanted - limited), abs(wanted - limited) / limit
            stuck = side * max(side * stuck, 2 * min(depth, 1) - 1)
        stuck = 0.0 if rows_left else stuck
        rail = centre + math.copysign(limit, stuck)
        yield limited + abs(stuck) * (rail - limited), beyond or rows_left > 0 or abs(stuck) > 0.1


@pytest.mark.parametrize("protection", ["none", "blanking", "soft_reset"])
def test_the_kernel_is_the_plain_model(protection):
    rng = np.random.default_rng(0)
    traces_uv = rng.normal(5e4, 200, (3000, 6)).astype(np.float32)
    for start in (100, 130, 400, 2500):
        traces_uv[start : start + 50] += np.outer(np.hanning(50), rng.normal(0, 3e3, 6))
    traces_uv[1000:1010, 0] += 1e5
    amplifier = Amplifier(20.0, 1e3, -300.0, recovery_s=1e-3, protection=protection)
    outputs_uv, sides, _ = run_blocks([amplifier], traces_uv, RATE_HZ)
    for channel, trace_uv in enumerate(traces_uv.T):
        expected_uv, clipped = zip(*plain_amplifier(amplifier, trace_uv), strict=True)
        np.testing.assert_allclose(outputs_uv[:, channel], expected_uv, atol=2e-3)
        np.testing.assert_array_equal(sides["clipped"][:, channel], clipped)


def pulses_uv(peak_uv, starts_s, biphasic=True):
    phases = (TIMES_S[:, np.newaxis] - starts_s) / 5e-4
    shape = np.sin(2 * np.pi * phases) if biphasic else np.sin(np.pi * phases)
    return peak_uv * (shape * ((phases > 0) & (phases < 1))).sum(axis=1)


def digitize(trace_uv, **parameters):
    output = LnaSar(ideal_circuit=True, bits=16, **parameters).digitize(trace_uv, RATE_HZ)
    return output.traces_uv[:, 0], output.side_outputs["clipped"][:, 0]


def test_a_shallow_overload_only_clips():
    sine_uv = 6e3 * np.sin(2 * np.pi * 500 * TIMES_S)
    ours_uv, _ = digitize(sine_uv)
    unlimited_uv, _ = digitize(sine_uv, converter_range_vpp=8)
    np.testing.assert_allclose(ours_uv, np.clip(unlimited_uv, -5012, 5012), atol=60)


@pytest.mark.parametrize("recovery_ms", [1.0, 4.0])
def test_after_a_deep_overload_the_gain_returns_with_the_recovery_time(recovery_ms):
    pulse_uv, tone_uv = pulses_uv(25e3, 0.01), 200 * np.sin(2 * np.pi * 3e3 * TIMES_S)
    alone_uv, clipped = digitize(pulse_uv, recovery_ms=recovery_ms)
    passed_uv = digitize(pulse_uv + tone_uv, recovery_ms=recovery_ms)[0] - alone_uv
    for times in (0.5, 1, 2):
        rows = round((0.0105 + times * recovery_ms / 1e3) * RATE_HZ) + np.arange(-5, 5)
        gain = passed_uv[rows].std() / digitize(tone_uv)[0][rows].std()
        assert gain == pytest.approx(1 - math.exp(-times), abs=0.04)
    assert 1e3 * clipped.sum() / RATE_HZ == pytest.approx(
        0.5 + math.log(10) * recovery_ms, abs=0.15
    )


def test_an_unbalanced_overload_leaves_an_offset_that_fades_with_the_high_pass():
    trace_uv, _ = digitize(pulses_uv(50e3, 0.01, biphasic=False))
    early_uv, late_uv = trace_uv[[3000, 3000 + round(RATE_HZ / (2 * np.pi))]]
    assert early_uv < -500
    assert late_uv / early_uv == pytest.approx(1 / math.e, rel=0.01)


def test_blanking_lets_no_charge_in():
    trace_uv, clipped = digitize(pulses_uv(50e3, 0.01, biphasic=False), protection="blanking")
    assert clipped.sum() == 30
    assert not trace_uv[clipped == 1].any()
    assert np.abs(trace_uv[340:]).max() < 3


def test_a_lasting_step_does_not_keep_the_input_blanked():
    trace_uv, clipped = digitize(50e3 * (TIMES_S > 0.01), protection="blanking")
    assert not clipped[6000:].any()
    assert 0 < trace_uv[-1] < trace_uv[6000] < 5e3


def test_a_soft_reset_takes_up_a_step_within_its_window():
    step_uv = np.interp(TIMES_S, [0.01, 0.0102], [0, 50e3])
    assert np.abs(digitize(step_uv, protection="soft_reset")[0][340:]).max() < 20
    assert digitize(step_uv)[0][340:3000].min() > 3e3


@pytest.mark.parametrize(
    ("protection", "least", "most"),
    [("none", 0.4, 0.7), ("blanking", 0.1, 0.2), ("soft_reset", 0.1, 0.2)],
)
def test_stimulation_costs_the_spikes_that_follow_each_pulse(protection, least, most):
    artifact_uv = pulses_uv(25e3, np.arange(0.005, 0.5, 1 / 110))
    rows = np.arange(200, 14800, 73)
    spikes_uv = -150 * np.exp(-(((np.arange(15000)[:, np.newaxis] - rows) / 5) ** 2)).sum(axis=1)
    alone_uv, clipped = digitize(artifact_uv, protection=protection)
    # Even the artifact taken out exactly does not bring them back.
    left_uv = digitize(artifact_uv + spikes_uv, protection=protection)[0] - alone_uv
    depths = np.diff(left_uv[rows[:, np.newaxis] + [-12, 0]])[:, 0] / digitize(spikes_uv)[0].min()
    assert least < np.mean(depths < 0.85) < most
    assert least < clipped.mean() < most
