import numpy as np
import pytest
from scipy.integrate import solve_ivp

from analysis.bench.bench import Bench
from frontends.architectures.delta_delta_sigma import DeltaDeltaSigma
from frontends.blocks.modulators.delta_delta_loop import (
    CLOCKS_PER_SAMPLE,
    Coefficients,
    DeltaDeltaLoop,
    continuous_gains,
    continuous_loop,
    discrete_loop,
)
from frontends.circuit import Piece
from frontends.kernels.lanes import padded
from frontends.signals import Wiring

# With these, float32 and float64 both round nothing, so decisions must agree for ever.
DYADIC_C_HP = 10 / 1024
LIMITS = (4.0, 8.0, 200)


def thesis_equations(samples, c_hp, observer=False):
    """Eq. 3.5 to 3.9 in plain Python, with integrators that clip. Gives v and x3 at each clock."""
    clocks = np.arange((len(samples) - 1) * CLOCKS_PER_SAMPLE) / CLOCKS_PER_SAMPLE
    x1, x2, x3, v = 0.0, 0.0, round(samples[0] / c_hp), 1
    history = []
    for u in np.interp(clocks, np.arange(len(samples)), samples).tolist():
        x3 += v
        x1 = min(max(x1 + 0.5 * (u - v - c_hp * x3), -LIMITS[0]), LIMITS[0])
        x2 = min(max(x2 + 0.5 * x1 - 0.5 * v * observer, -LIMITS[1]), LIMITS[1])
        x3 = min(max(x3, -LIMITS[2]), LIMITS[2])
        v = 1 if (x2 if observer else x1 + x2) >= 0 else -1
        history.append((v, x3))
    return np.transpose(history)


def run(block, samples):
    piece = Piece(padded(samples), 320e3, Wiring(320e3, np.arange(samples.shape[1])))
    return block.step(block.start(piece), piece)


@pytest.mark.parametrize("observer", [False, True])
def test_the_kernel_decides_as_the_equations_do(observer):
    rows = np.arange(400)[:, np.newaxis]
    # Small; on an offset; too steep; beyond the equalizer's range.
    waves = [0.01, 0.4, 1.5, 3.0] * np.sin(rows * [0.05, 0.1, 0.5, 0.03]) + [0, 1.25, 0, 0]
    samples = np.round(waves * 1024) / 1024
    block = DeltaDeltaLoop(
        discrete_loop(Coefficients(0.5, 0.5, DYADIC_C_HP, observer)), 1.0, LIMITS
    )
    decisions = run(block.undecimated(), samples).values
    triangle = np.convolve(*[np.ones(CLOCKS_PER_SAMPLE) / CLOCKS_PER_SAMPLE] * 2)

    for column in range(4):
        v, x3 = thesis_equations(samples[:, column], DYADIC_C_HP, observer)
        np.testing.assert_array_equal(decisions[:, column], v)
        # Alone, a channel that never clips takes the kernel's quick path.
        restored = run(block, samples[:, [column]])
        expected = DYADIC_C_HP * np.convolve(x3, triangle, "same")[::CLOCKS_PER_SAMPLE]
        np.testing.assert_array_equal(restored.values[1:, 0], expected[1:])
        assert restored.side["clipped"].any() == (column >= 2)


@pytest.mark.parametrize("observer", [False, True])
@pytest.mark.parametrize("x3_ramps", [False, True])
def test_continuous_and_discrete_loops_have_one_pulse_response(observer, x3_ramps):
    design = Coefficients(0.5, 0.5, 0.0098, observer)

    def pulse_response(loop):
        x1 = x2 = x3 = 0.0
        for v in [1.0] + [0.0] * 49:
            d = -loop.c_hp * x3
            x1 = loop.keep * x1 + loop.drive_1 * d - loop.feedback_1 * v
            x2 += loop.couple * x1 + loop.drive_2 * d - loop.feedback_2 * v
            x3 += v
            yield loop.weight * x1 + x2

    discrete = list(pulse_response(discrete_loop(design)))
    np.testing.assert_allclose(
        list(pulse_response(continuous_loop(design, x3_ramps, 0.0))), discrete
    )

    a, b, weight = continuous_gains(design, x3_ramps)

    def circuit(time, x):
        v, x3 = time < 1, min(time, 1) if x3_ramps else 1
        return [-0.5 * (a * v + 0.0098 * x3), 0.5 * x[0] - b * v]

    x1, x2 = solve_ivp(circuit, (0, 50), [0, 0], t_eval=np.arange(1, 51), rtol=1e-10, atol=1e-12).y
    np.testing.assert_allclose(weight * x1 + x2, discrete, rtol=1e-6)


def test_the_mapping_tends_to_the_thesis_s_without_the_equalizer():
    assert continuous_gains(Coefficients(0.5, 0.5, 0.0), True) == pytest.approx((1, 0, 1.25))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loop": "continuous"},
        {"topology": "observer"},
        {"equalizer": "digital", "equalizer_bits": 11},
    ],
)
def test_float32_costs_no_sndr_at_the_largest_offset(options):
    bench = Bench(DeltaDeltaSigma(ideal_circuit=True, **options), (0, 10e3), 4096, 0.01)
    offsets_uv = np.concatenate([np.linspace(-2e4, 2e4, 16), np.linspace(1.11e6, 1.145e6, 16)])
    small, large = np.reshape(
        [tone.sndr_db for tone in bench.tones(78.8e3, 1e3, offsets_uv)], (2, 16)
    )
    assert small.mean() > 108
    assert large.mean() == pytest.approx(small.mean(), abs=0.5)


def test_a_digital_equalizer_spans_its_dac():
    model = DeltaDeltaSigma(equalizer="digital", equalizer_bits=7)
    limit_uv = 2**6 * 0.0098 * 157.6e3
    clipped = model.digitize(np.ones((500, 1)) * [0.95 * limit_uv, 1.05 * limit_uv], 32e3)
    np.testing.assert_array_equal(clipped.side_outputs["clipped"].mean(axis=0), [0, 1])


def test_slope_overload_is_flagged_and_over_at_once():
    times_s = np.arange(960) / 32e3
    burst_uv = 1e6 * np.sin(2 * np.pi * 5e3 * times_s) * np.exp(-(((times_s - 0.01) / 1e-3) ** 2))
    output = DeltaDeltaSigma(ideal_circuit=True).digitize(burst_uv, 32e3)
    assert output.side_outputs["clipped"][315:325].all()
    assert np.abs(output.traces_uv[480:]).max() < 2


def test_the_bitstream_s_mean_is_the_input_s_slope():
    counts_per_clock = 0.25
    ramp_uv = np.arange(-40, 40)[:, np.newaxis] * counts_per_clock * 0.0098 * 157.6e3 * 32
    model = DeltaDeltaSigma(ideal_circuit=True)
    bitstream = model.bitstream(Wiring(320e3, np.arange(1)), ramp_uv)
    assert bitstream.format.rate_hz == 10.24e6
    assert set(bitstream.codes.ravel()) == {-1, 1}
    assert bitstream.codes[800:2000].mean() == pytest.approx(counts_per_clock, abs=0.01)


def test_noise_figures_that_cannot_both_hold_are_refused():
    with pytest.raises(ValueError, match="No mix of white and 1/f"):
        DeltaDeltaSigma(flicker_exponent=1.0)
