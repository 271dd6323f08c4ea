"""`modulator` against plain models in exact arithmetic, closed forms, and PyDSM's figures."""

import itertools
import math
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import signal

from analysis.bench.bench import Bench
from analysis.bench.datasheet import DataSheet
from analysis.bench.papers import textbook
from analysis.bench.spectrum import Spectrum
from frontends import Wiring
from frontends.architectures.modulator import Modulator
from frontends.blocks.modulators.loop_filter import synthesize
from frontends.blocks.modulators.unit_dac import UnitDac
from frontends.specification import Bitstream
from pipeline.cli import main

RATE_HZ = 30e3
# Boser and Wooley's loop: two delaying integrators with a gain of a half, each fed by the DAC.
BOSER_WOOLEY = [[1, 0, 0.5, -0.5], [0.5, 1, 0, -0.5], [0, 1, 0, 0]]


def differences(order):
    return [(-1) ** k * math.comb(order, k) for k in range(order + 1)]


def feedback_chain(feedbacks, input_gain=1.0):
    """Delaying integrators that the DAC feeds. Only the first takes the input, so it comes late."""
    order = len(feedbacks)
    abcd = np.zeros((order + 1, order + 2))
    abcd[:, :order] = np.eye(order + 1, order) + np.eye(order + 1, order, k=-1)
    abcd[:order, -1], abcd[0, -2] = np.negative(feedbacks), input_gain * feedbacks[0]
    return abcd.tolist()


# Denominators less (z - 1)^order, in rising powers of z - 1, as fractions that floats hold exactly.
FEEDBACKS = {
    1: [3 / 4],
    2: [7 / 32, 3 / 4],
    3: [3 / 64, 9 / 32, 13 / 16],
    4: [3 / 512, 1 / 16, 5 / 16, 13 / 16],
    5: [5 / 8192, 5 / 512, 9 / 128, 5 / 16, 13 / 16],
}


def denominator_of(order):
    return np.poly1d([1, *FEEDBACKS[order][::-1]])(np.poly1d([1, -1])).coefficients


def nearest_level(y, levels):
    """Among -(levels - 1), ..., levels - 1 in steps of 2; a tie goes up."""
    return max(range(1 - levels, levels, 2), key=lambda level: (-abs(level - y), level))


def by_error_feedback(numerator, denominator, levels, inputs):
    """Solves denominator × (v - u) = numerator × (v - y), with no integrator in sight."""
    errors, shaped = [0] * len(numerator), [0] * len(denominator)
    for u in map(Fraction, inputs):
        y = u + sum(Fraction(each) * errors[-k] for k, each in enumerate(numerator) if k)
        y -= sum(Fraction(each) * shaped[-k] for k, each in enumerate(denominator) if k)
        v = nearest_level(y, levels)
        errors.append(v - y)
        shaped.append(v - u)
        yield v


def by_matrix(abcd, levels, inputs, limits=None):
    *rows, last = [list(map(Fraction, row)) for row in abcd]
    states = [0] * len(rows)
    for u in map(Fraction, inputs):
        v = nearest_level(np.dot(last, [*states, u, 0]), levels)
        states = [np.dot(row, [*states, u, v]) for row in rows]
        if limits:
            states = [
                max(min(x, Fraction(top)), Fraction(-top))
                for x, top in zip(states, limits, strict=True)
            ]
        yield v


def exact_sine(peak):
    return np.round(256 * peak * np.sin(np.arange(1000) / 50)) / 256


def decisions(inputs, levels, **loop):
    """With a source at the clock's rate, and 1024 µV to the toolbox's unit, nothing rounds."""
    model = Modulator(
        levels=levels, input_range_mvpp=2.048 * (levels - 1), ideal_circuit=True, **loop
    )
    wiring = Wiring(model.clock_hz, np.arange(1))
    return model.bitstream(wiring, 1024 * inputs[:, np.newaxis]).codes[:, 0].tolist()


@pytest.mark.parametrize("levels", [2, 9])
@pytest.mark.parametrize("order", FEEDBACKS)
def test_every_decision_is_that_of_a_plain_model(order, levels):
    inputs = exact_sine(0.4 * (levels - 1))
    numerator, denominator = differences(order), denominator_of(order).tolist()
    assert decisions(inputs, levels, ntf_numerator=numerator, ntf_denominator=denominator) == list(
        by_error_feedback(numerator, denominator, levels, inputs)
    )
    abcd = feedback_chain(FEEDBACKS[order])
    assert decisions(inputs, levels, abcd=abcd) == list(by_matrix(abcd, levels, inputs))


def test_zeros_away_from_dc_are_realized():
    """A resonator adds digits at every clock, so this is exact only until float64 is full."""
    numerator, denominator = [1, -2 + 2**-8, 1], [1, -0.5, 0.125]
    inputs = exact_sine(3)[:200]
    assert decisions(inputs, 9, ntf_numerator=numerator, ntf_denominator=denominator) == list(
        by_error_feedback(numerator, denominator, 9, inputs)
    )


def test_integrators_clip_at_their_limits():
    inputs, limits = exact_sine(0.95), [1.75, 1.75]
    ours = decisions(inputs, 2, abcd=BOSER_WOOLEY, integrator_limits=limits, overload_reset=False)
    assert ours == list(by_matrix(BOSER_WOOLEY, 2, inputs, limits))
    assert ours != list(by_matrix(BOSER_WOOLEY, 2, inputs))


@pytest.mark.parametrize("scale", [1 / 64, 32])
def test_the_scale_of_a_lone_comparator_s_input_does_not_matter(scale):
    plain, scaled = (
        Modulator(abcd=[*BOSER_WOOLEY[:2], [0, each, 0, 0]], levels=2) for each in (1, scale)
    )
    assert scaled.valid_range() == plain.valid_range()
    noise_uv = np.random.default_rng(0).normal(0, 1e3, 300)
    np.testing.assert_array_equal(
        scaled.digitize(noise_uv, RATE_HZ).codes, plain.digitize(noise_uv, RATE_HZ).codes
    )


# As PyDSM 0.15.2 gives them, with its own synthesis, on the sines of `benchmarks/modulators.py`.
PYDSM_SQNR_DB = {
    (2, 1.5): (45.83, 63.80, 77.85, 88.03, 95.51),
    (9, 2.5): (60.76, 81.47, 104.85, 122.83, 137.72),
}


@pytest.mark.parametrize(("levels", "gain"), PYDSM_SQNR_DB)
@pytest.mark.parametrize("order", range(1, 6))
def test_the_sqnr_is_pydsm_s(order, levels, gain):
    model = Modulator(order=order, out_of_band_gain=gain, levels=levels, ideal_circuit=True)
    count, bin_hz = 2**16, model.clock_hz / 2**16
    phases = 2 * np.pi * 51 * np.arange(9 * count // 8)[:, np.newaxis] / count
    sines = np.linspace(0.3, 0.45, 32) * np.sin(phases + np.pi * np.arange(32) / 32)
    stream = model.bitstream(Wiring(model.clock_hz, np.arange(32)), 1e5 * sines)
    tones = (
        Spectrum.of(each, model.clock_hz).tone(51 * bin_hz, (1.5 * bin_hz, model.band_hz))
        for each in stream.codes[-count:].T
    )
    sqnr_db = np.mean([tone.sndr_db for tone in tones])
    assert sqnr_db == pytest.approx(PYDSM_SQNR_DB[levels, gain][order - 1], abs=1)


def test_the_codes_have_the_textbook_s_sqnr():
    assert [value.verdict for value in textbook.modulator_values()] == ["pass"] * 5


@pytest.mark.parametrize("output_rate_hz", [30e3, 32e3, 40e3, 200e3])
def test_the_codes_floor_lies_145_db_below_full_scale(output_rate_hz):
    model = Modulator(
        order=5, out_of_band_gain=4, levels=65, ideal_circuit=True, output_rate_hz=output_rate_hz
    )
    (tone,) = Bench(model, band_hz=(50, model.band_hz)).tones(5e4, 1e3)
    assert tone.sndr_db + 6 > 145


def test_synthesis_gives_the_toolbox_s_second_order_loop():
    cycles = np.linspace(0.001, 0.5, 50)
    known = signal.freqz([1, -2, 1], [1, -1.22515, 0.44152], cycles, fs=1)[1]
    np.testing.assert_allclose(synthesize(2, 1.5).noise_gain(cycles), known, rtol=1e-4)


@pytest.mark.parametrize(("order", "gained_db"), [(1, 0), (2, 3.5), (3, 8), (4, 12.8), (5, 17.9)])
def test_optimized_zeros_gain_what_legendre_polynomials_do(order, gained_db):
    plain, spread = (synthesize(order, 1.5, band) for band in (0.0, 1 / 256))
    assert abs(spread.noise_gain(0.5)) == pytest.approx(1.5, rel=1e-6)
    ratio = plain.noise_share(1 / 256) / spread.noise_share(1 / 256)
    assert 10 * math.log10(ratio) == pytest.approx(gained_db, abs=0.1)


LATE_LOOPS = [
    {"abcd": feedback_chain(FEEDBACKS[5])},
    {"abcd": feedback_chain(FEEDBACKS[3], input_gain=-0.5), "clock_hz": 640e3},
    {"abcd": feedback_chain(FEEDBACKS[4]), "levels": 2, "clock_hz": 2.56e6},
    {"abcd": BOSER_WOOLEY, "levels": 2, "clock_hz": 2.56e6},
]


@pytest.mark.parametrize("loop", LATE_LOOPS)
def test_the_loop_s_delay_and_gain_are_not_in_the_codes(loop):
    bench = Bench(Modulator(ideal_circuit=True, **loop), num_samples=2048)
    frequencies_hz = [bench.coherent_hz(each) for each in (300, 2e3, 5e3, 9e3)]
    measured = bench.gains(2e4, frequencies_hz)
    np.testing.assert_allclose(measured, 1, atol=0.015)  # one clock is 0.02 or more at 9 kHz
    stated = bench.model.response(frequencies_hz, bench.source_rate_hz)
    np.testing.assert_allclose(measured, stated, atol=0.01)


@pytest.mark.parametrize("loop", LATE_LOOPS)
def test_a_feedback_loop_starts_at_rest(loop):
    output = Modulator(ideal_circuit=True, **loop).digitize(np.full(300, 3.1e4), RATE_HZ)
    assert not output.side_outputs["clipped"].any()
    np.testing.assert_allclose(output.traces_uv, 3.1e4, atol=400)  # a 60th of a DAC step


@pytest.mark.parametrize("loop", [LATE_LOOPS[0], {"order": 5, "levels": 2}])
def test_chunking_changes_nothing_in_a_late_or_overloaded_loop(loop):
    model, wiring = Modulator(**loop), Wiring(RATE_HZ, np.arange(35))
    traces_uv = np.linspace(0, 2e5, 35) * np.sin(np.arange(400)[:, np.newaxis] / 20)
    whole, state, parts = model.step(wiring, {}, traces_uv, last=True)[0], {}, []
    for start, stop in itertools.pairwise([0, 1, 47, 48, 49, 120, 400]):
        output, state = model.step(wiring, state, traces_uv[start:stop], last=stop == 400)
        parts.append(np.stack([output.codes, output.side_outputs["clipped"]]))
    np.testing.assert_array_equal(np.hstack(parts), [whole.codes, whole.side_outputs["clipped"]])
    np.testing.assert_array_equal(
        model.digitize(traces_uv[:, :3], RATE_HZ).codes, whole.codes[:, :3]
    )


def after_an_overload(**loop):
    """Offsets of a third of full scale, with a step to nine tenths: the flags and the errors."""
    traces_uv = np.tile(np.linspace(-3.3e4, 3.3e4, 32), (1500, 1))
    traces_uv[300:700] = 9e4
    output = Modulator(levels=2, **loop).digitize(traces_uv, RATE_HZ)
    return output.side_outputs["clipped"], np.abs(output.traces_uv - traces_uv)


@pytest.mark.parametrize("loop", [{"order": 4}, {"order": 5}, LATE_LOOPS[0]])
def test_instability_within_full_scale_is_flagged_and_ends(loop):
    clipped, errors_uv = after_an_overload(**loop)
    assert clipped[320:680].all()
    assert not clipped[:250].any()
    assert not clipped[800:].any()
    assert errors_uv[800:].max() < 100


def test_without_a_reset_it_can_last_and_is_still_flagged():
    clipped, errors_uv = after_an_overload(order=5, overload_reset=False, integrator_headroom=30)
    assert (errors_uv[1400:].max(axis=0) > 1e4).all()
    assert clipped[1400:].all()
    assert not after_an_overload(order=5, integrator_headroom=30)[0][1400:].any()


@pytest.mark.parametrize(
    "loop",
    [{"order": 3, "levels": 2}, {"order": 5, "levels": 2}, {"order": 5, "out_of_band_gain": 4}],
)
def test_the_valid_range_ends_a_little_before_the_loop_does(loop):
    model = Modulator(**loop)
    offsets_uv = 1e3 * model.valid_range().offset_mv * np.repeat([1, -1, 1.5, -1.5], 8)
    clipped = model.digitize(np.tile(offsets_uv, (6000, 1)), RATE_HZ).side_outputs["clipped"]
    assert clipped.any(axis=0).tolist() == [False] * 16 + [True] * 16


def test_the_noise_in_the_band_is_that_of_the_elements_that_were_picked():
    wiring, times = Wiring(1.28e6, np.arange(1), seed=5), np.arange(2**13)
    steps = 2 * np.sin(2 * np.pi * 7 * times / len(times))
    sizes = 1 + np.diff(UnitDac(8, 0.01).summed_errors(wiring)[:, 0].astype(float))

    def in_band(errors):
        return Spectrum.of(errors, 1.28e6).rms((400, 10e3))

    noise = {}
    for dwa in (True, False):
        model = Modulator(order=5, noise_uvrms=0, dac_mismatch_percent=1, dwa=dwa)
        counts = model.bitstream(wiring, 25e3 * steps[:, np.newaxis]).codes[:, 0] // 2 + 4
        pointers = dwa * (np.cumsum(counts) - counts)
        picked = [np.roll(sizes, -at)[:n].sum() for at, n in zip(pointers, counts, strict=True)]
        noise[dwa] = in_band(counts - steps)
        assert in_band(picked - steps) < noise[dwa] / 5
    assert noise[True] < noise[False] / 30


@pytest.mark.parametrize(
    ("loop", "within_bits"),
    # The linear model takes the quantizer's noise for white, which one bit's is far from.
    [({}, 0.05), ({"noise_uvrms": 1, "levels": 17}, 0.2), (LATE_LOOPS[3], 0.6)],
)
def test_the_specification_has_the_noise_that_is_measured(loop, within_bits):
    model = Modulator(dac_mismatch_percent=0, **loop)
    (tone,) = Bench(model, band_hz=(10, model.band_hz)).tones(2.5e4, 1e3)
    specification = model.specification(RATE_HZ)
    assert specification.effective_bits == pytest.approx(tone.enob + 2, abs=within_bits)
    assert model.model_copy(update={"ideal_circuit": True}).specification(1e3) == specification


def test_the_specification_names_the_bitstream():
    specification = Modulator(abcd=BOSER_WOOLEY, levels=3, band_hz=5e3).specification(RATE_HZ)
    assert specification.bitstream == Bitstream(1.28e6, levels=3, order=2)
    assert (specification.noise_uvrms, specification.conversions_hz) == (5, 10e3)


@pytest.mark.parametrize(
    "loop", [{}, {"order": 2}, {"ntf_numerator": [1, -1]}, {"abcd": BOSER_WOOLEY}]
)
def test_resolved_settings_validate_again(loop):
    model = Modulator(**loop)
    assert Modulator(**model.model_dump(mode="json")) == model


@pytest.mark.parametrize(
    ("loop", "complaint"),
    [
        ({"ntf_numerator": [1, -1], "order": 1}, "ntf_numerator and order each describe"),
        ({"abcd": BOSER_WOOLEY, "optimize_zeros": True}, "abcd and optimize_zeros each"),
        ({"ntf_denominator": [1, -0.5]}, "needs ntf_numerator"),
        ({"ntf_numerator": []}, "of order 0"),
        ({"ntf_numerator": differences(6)}, "of order 6"),
        ({"ntf_numerator": [2, -2]}, "not causal"),
        ({"ntf_numerator": [0, 1, -1]}, "not causal"),
        ({"ntf_numerator": [1, -1], "ntf_denominator": []}, "not causal"),
        ({"ntf_numerator": [1, 0, 1]}, "does not lower the quantization noise"),
        ({"ntf_numerator": [1, -2, 1], "ntf_denominator": [1, -2.5, 1]}, r"pole at \|z\| = 2,"),
        ({"abcd": []}, "0 rows"),
        ({"abcd": [[1, 1, -1], [1, 0]]}, "2 rows of 2 or 3 numbers"),
        ({"abcd": np.zeros((7, 8)).tolist()}, "7 rows of 8 numbers"),
        ({"abcd": [[1, 1, -1], [1, 0, -1]]}, "not causal"),
        ({"abcd": [[1, 1, 1], [1, 0, 0]]}, "sign of the DAC's column"),
        ({"abcd": [[1, 1, 1], [1, 0, 0]], "levels": 2}, "sign of the DAC's column"),
        ({"abcd": [[1, 0, -1], [1, 0, 0]]}, "passes no signal"),
        ({"abcd": feedback_chain([1 / 64]), "clock_hz": 640e3}, "off a plain delay"),
        ({"order": 4, "out_of_band_gain": 3, "levels": 2}, "ran away.* gain, which is 3 "),
        ({"ntf_numerator": differences(3), "levels": 2}, "ran away.* gain, which is 8 "),
        ({"integrator_limits": [1, 1]}, "each of the loop's 3 integrators"),
        ({"integrator_limits": [0.1, 0.1, 0.1]}, "Raise integrator_limits"),
        ({"integrator_headroom": 0.01}, "Raise integrator_headroom"),
        ({"clock_hz": 100e3}, "at least 16 times"),
    ],
)
def test_a_bad_loop_is_refused(loop, complaint):
    with pytest.raises(ValueError, match=complaint):
        Modulator(**loop)


def test_an_unstable_loop_stops_a_run_before_any_work(tmp_path, capsys):
    entry = {"model": "modulator", "order": 5, "levels": 2, "sweep": {"out_of_band_gain": [1.5, 3]}}
    experiment = {"recordings": {"cortex": {"source": "mearec"}}, "frontends": {"loop": entry}}
    path = tmp_path / "experiment.yaml"
    path.write_text(yaml.safe_dump(experiment), "utf-8")
    assert main(["run", str(path)]) == 2
    assert "unstable" in "".join(capsys.readouterr())
    assert list(tmp_path.iterdir()) == [path]


def test_the_manual_s_own_block_counts_as_a_modulator():
    page = (Path(__file__).parents[2] / "docs" / "adding-a-front-end.md").read_text("utf-8")
    names = {"__name__": __name__}
    for sample in re.findall(r"^```python\n(.*?)^```", page, re.M | re.S):
        exec(sample, names)
    model = names["OneBit"](ideal_circuit=True)

    inputs = exact_sine(0.7)
    stream = model.bitstream(Wiring(640e3, np.arange(1)), 2048 * inputs[:, np.newaxis])
    assert stream.format.rate_hz == 640e3
    assert stream.codes[:, 0].tolist() == list(by_error_feedback([1, -1], [1], 2, inputs))
    sheet = DataSheet(model)
    assert sheet.has_modulator
    assert sheet.top_hz == 5e3
    assert model.specification(RATE_HZ).bitstream == Bitstream(640e3, levels=2, order=1)
