"""The amplifier as a circuit, against ngspice on its netlist."""

import itertools
import shutil
import subprocess

import numpy as np
import pytest
from scipy.special import erf

from analysis.bench.bench import Bench
from frontends import Wiring, find_model
from frontends.architectures.lna_sar import LnaSar
from frontends.architectures.presets import IntanRhd2000, IntanRhs2000

# The edges are those of pulses at 32 kHz; that rate would itself leave a ripple of 1e-6 of them.
RATE_HZ, OUTPUT_HZ, SIGMA_S = 64e3, 128e3, 37.5e-6
EDGES_S = 1e-3 + np.array([0, 200e-6, 250e-6, 450e-6])
TIMES_S = np.arange(round(5e-3 * OUTPUT_HZ)) / OUTPUT_HZ
# An edge is complete, to three parts in a million, 4.5 sigmas after its middle.
WATCHED = (EDGES_S[-1] + 4.5 * SIGMA_S + 1e-4 <= TIMES_S) & (TIMES_S < 4e-3)
TONE_UV, TONE_HZ = 20.0, 2e3

CIN, CF, CL, GM, MAX_A, OHM = 20e-12, 100e-15, 5e-12, 48e-6, 3.4e-6, 1.59e12
GAIN, LOAD = CIN / CF, CL + CF * CIN / (CIN + CF)
NETLIST = """* One transconductor with capacitive feedback
Bin in 0 V = {input}
Cin in x {CIN}
Cf x out {CF}
Cl out 0 {CL}
Bota out 0 I = {MAX_A} * tanh({GM} * V(x) / {MAX_A})
Bpseudo out x I = {knee_v} / {OHM} * sinh((V(out) - V(x)) / {knee_v})
Bclamp out 0 I = 0.05 * (max(V(out) - 1, 0) + min(V(out) + 1, 0))
.options reltol=1e-6 abstol=1e-18 vntol=1e-9 chgtol=1e-20 gmin=1e-20 method=gear
.control
set numdgt=12
tran 0.5u 5m 0 0.5u uic
wrdata out.txt V(out)
quit
.endc
.end
"""


def pulse_uv(times_s, mvpp):
    steps = (1 + erf((times_s[:, np.newaxis] - EDGES_S) / (SIGMA_S * np.sqrt(2)))) / 2
    return steps @ [-1, 1, 1, -1] * mvpp * 500


def probes_uv(times_s):
    """None, and a small tone in both phases, from the pulse's end: they give the gain."""
    fade = (1 + erf((times_s - EDGES_S[-1] - 4 * SIGMA_S) / SIGMA_S)) / 2
    phases = 2 * np.pi * TONE_HZ * times_s
    return [0 * fade, TONE_UV * fade * np.sin(phases), TONE_UV * fade * np.cos(phases)]


def by_ngspice(folder, knee_v, mvpp, probe):
    times_s = np.arange(0, 5.1e-3, 2e-6)
    volts = 1e-6 * (pulse_uv(times_s, mvpp) + probes_uv(times_s)[probe])
    points = ", ".join(
        f"{time:.7g}, {volt:.12g}" for time, volt in zip(times_s, volts, strict=True)
    )
    netlist = NETLIST.format(**globals(), knee_v=knee_v, input=f"pwl(time, {points})")
    (folder / "amplifier.cir").write_text(netlist)
    subprocess.run(["ngspice", "-b", "amplifier.cir"], cwd=folder, check=True, capture_output=True)
    return np.interp(TIMES_S, *np.loadtxt(folder / "out.txt").T) * -1e6 / GAIN


def by_the_model(knee_v, mvpp, probe):
    model = LnaSar(
        overload="circuit",
        ideal_circuit=True,
        bits=18,
        output_rate_hz=OUTPUT_HZ,
        gain_db=20 * np.log10(GAIN),
        high_pass_hz=1 / (2 * np.pi * OHM * CF),
        low_pass_hz=GM / (2 * np.pi * LOAD * (GAIN + 1)),
        slew_rate_v_per_us=MAX_A / LOAD / 1e6,
        pseudo_resistor_mv=1e3 * knee_v,
    )
    times_s = np.arange(round(5e-3 * RATE_HZ)) / RATE_HZ
    source_uv = pulse_uv(times_s, mvpp) + probes_uv(times_s)[probe]
    return model.digitize(source_uv, RATE_HZ).traces_uv[:, 0]


def residue_and_gain(simulate):
    residue_uv, sine_uv, cosine_uv = (simulate(probe)[WATCHED] for probe in range(3))
    return residue_uv, np.hypot(sine_uv - residue_uv, cosine_uv - residue_uv) / TONE_UV


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize("mvpp", [10, 50, 150, 400])
@pytest.mark.parametrize("knee_v", [0.05, 0.1, 0.2, 1000])
def test_it_follows_ngspice_from_100_us_after_a_pulse(knee_v, mvpp, tmp_path):
    theirs_uv, their_gain = residue_and_gain(lambda at: by_ngspice(tmp_path, knee_v, mvpp, at))
    ours_uv, our_gain = residue_and_gain(lambda at: by_the_model(knee_v, mvpp, at))
    # Where either passes through zero, a percentage means nothing. A code is 0.04 µV.
    np.testing.assert_allclose(ours_uv, theirs_uv, rtol=0.1, atol=0.1)
    np.testing.assert_allclose(our_gain, their_gain, rtol=0.05, atol=0.002)


def test_a_steep_pseudo_resistor_keeps_a_charge_and_a_linear_one_none():
    steep_uv, linear_uv = (by_the_model(knee_v, 50, 0)[WATCHED][-1] for knee_v in (0.1, 1000))
    assert abs(steep_uv) > 500 > 5 > abs(linear_uv)


def test_the_output_moves_no_faster_than_it_slews():
    model = LnaSar(overload="circuit", slew_rate_v_per_us=0.004, bits=14, output_rate_hz=OUTPUT_HZ)
    output_uv = model.digitize(pulse_uv(TIMES_S, 50), OUTPUT_HZ).traces_uv[:, 0]
    steepest_v_per_us = np.abs(np.diff(output_uv)).max() * model.voltage_gain * OUTPUT_HZ / 1e12
    assert steepest_v_per_us == pytest.approx(0.004, rel=0.03)


@pytest.mark.parametrize("name", ["lna_sar", "sar_ramp", "neuropixels_1", "intan_rhd2000"])
def test_small_signals_and_noise_are_as_without_it(name):
    plain, circuit = (
        Bench(find_model(name)(overload=overload, bits=16), num_samples=4096)
        for overload in ("sticking", "circuit")
    )
    tones_hz = [150, 1e3, 4e3, 8e3]
    # One loop makes both corners, so they move each other by their ratio.
    interplay = plain.model.high_pass_hz / plain.model.low_pass_hz
    gains = circuit.gains(100, tones_hz)
    np.testing.assert_allclose(gains, plain.gains(100, tones_hz), atol=0.005 + interplay)
    stated = circuit.model.response([*map(circuit.coherent_hz, tones_hz)], circuit.source_rate_hz)
    np.testing.assert_allclose(gains, stated, atol=0.005)
    for band_hz in ((300, 3e3), (3e3, 12e3)):
        assert circuit.noise().rms(band_hz) == pytest.approx(plain.noise().rms(band_hz), rel=0.04)


@pytest.mark.parametrize("protection", ["none", "blanking", "soft_reset"])
def test_chunking_and_other_channels_change_nothing(protection):
    model = LnaSar(overload="circuit", protection=protection, pseudo_resistor_mv=80)
    times_s = np.arange(200) / RATE_HZ
    traces_uv = np.column_stack([pulse_uv(times_s, mvpp) + 3e4 for mvpp in (0, 20, 400)])
    whole = model.digitize(traces_uv, RATE_HZ)
    assert whole.side_outputs["clipped"].any(axis=0).tolist() == [False, True, True]
    state, parts = {}, []
    for start, stop in itertools.pairwise([0, 1, 95, 96, 111, 200]):
        part = traces_uv[start:stop, 1:2]
        output, state = model.step(Wiring(RATE_HZ, np.array([1])), state, part, last=stop == 200)
        parts.append(output.codes)
    np.testing.assert_array_equal(np.vstack(parts), whole.codes[:, 1:2])


@pytest.mark.parametrize("protection", ["blanking", "soft_reset"])
def test_protection_removes_the_charge_of_a_short_pulse(protection):
    def left_uv(**settings):
        model = LnaSar(overload="circuit", pseudo_resistor_mv=80, ideal_circuit=True, **settings)
        return abs(model.digitize(pulse_uv(TIMES_S, 50), OUTPUT_HZ).traces_uv[-20, 0])

    assert left_uv(protection=protection) < left_uv() / 20


def test_a_second_order_low_pass_is_refused():
    with pytest.raises(ValueError, match="low_pass_order of 1 or 3"):
        LnaSar(overload="circuit", low_pass_order=2)


def test_intans_fast_settle_is_a_1_khz_high_pass_until_1_ms_after_the_pulse():
    times_s = np.arange(600) / 30e3
    step_uv = 300 * (1 + erf((times_s - 1.9e-3) / 5e-5)) / 2
    source_uv = pulse_uv(times_s, 50)[:, np.newaxis] + np.outer(step_uv, [0, 1])
    settling, plain = (
        kind(ideal_circuit=True).digitize(source_uv, 30e3) for kind in (IntanRhs2000, IntanRhd2000)
    )
    last_s, plain_s = (
        times_s[each.side_outputs["clipped"][:, 0] > 0][-1] for each in (settling, plain)
    )
    assert last_s - EDGES_S[-1] == pytest.approx(1e-3, abs=1e-4)
    assert plain_s > last_s + 3e-3
    seen_uv = np.diff(settling.traces_uv, axis=1)[:, 0]
    assert np.log(seen_uv[66] / seen_uv[72]) / 2e-4 == pytest.approx(2e3 * np.pi, rel=0.1)


@pytest.mark.parametrize("peak_uv", [5e4, 1e7])
@pytest.mark.parametrize(
    "extreme",
    [{}, {"high_pass_hz": 2e3, "low_pass_hz": 1e5, "gain_db": 80}, {"slew_rate_v_per_us": 1e3}],
)
def test_the_stiffest_circuits_come_to_rest(extreme, peak_uv):
    model = LnaSar(overload="circuit", pseudo_resistor_mv=50, ideal_circuit=True, **extreme)
    times_s = np.arange(2000) / RATE_HZ
    burst_uv = peak_uv * np.sign(np.sin(2e3 * np.pi * times_s)) * (abs(times_s - 3e-3) < 2e-3)
    assert np.abs(np.diff(model.digitize(burst_uv, RATE_HZ).codes[-300:, 0])).max() <= 1
