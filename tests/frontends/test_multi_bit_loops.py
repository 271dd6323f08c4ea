"""The two multi-bit kernels against plain models of their circuits."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from frontends.blocks.modulators import ciff_loop, switched_capacitor_loop
from frontends.blocks.modulators.ciff_loop import CiffLoop, synthesize
from frontends.blocks.modulators.switched_capacitor_loop import OpAmp, SwitchedCapacitorLoop
from frontends.blocks.modulators.unit_dac import UnitDac
from frontends.circuit import Piece
from frontends.kernels.lanes import padded
from frontends.signals import Wiring

CLOCKS_PER_SAMPLE = 4
SELECTIONS = ["thermometer", "dwa", "pseudo_dwa"]
# In DAC steps. Nearer to a threshold than this, float32's rounding decides.
TIE = 1e-3


def stimulus(num_elements):
    """In DAC steps: a small sine, one on an offset, a large one, and one that overloads."""
    rows = np.arange(500)[:, np.newaxis]
    shares = [0.01, 0.1, 0.7, 1.6] * np.sin(rows * [0.05, 0.2, 0.07, 0.03]) + [0, -0.5, 0, 0]
    return (shares * num_elements / 2).astype(np.float32)


def as_piece(samples, first=0):
    return Piece(padded(samples), 1e5, Wiring(1e5, np.arange(samples.shape[1]), seed=5), first)


def in_steps(loop_class, dac, **constants):
    """A loop in which one step of the DAC is 1 µV."""
    return loop_class(
        dac=dac,
        full_scale_uv=dac.num_elements / 2,
        clocks_per_sample=CLOCKS_PER_SAMPLE,
        **constants,
    )


class Elements:
    """A DAC that picks its elements one by one, and its comparators."""

    def __init__(self, dac, state, column):
        self.dac, self.pointer, self.clock = dac, 0, 0
        self.sizes = 1 + np.diff(state["summed_errors"][:, column].astype(float))
        self.thresholds = np.arange(dac.num_elements) - (dac.num_elements - 1) / 2
        if dac.comparator_offset_lsb:
            self.thresholds = state["thresholds"][:, column]

    def output(self, count):
        total = self.dac.num_elements
        chosen = [(self.pointer + step) % total for step in range(count)]
        self.clock += 1
        if self.dac.selection != "thermometer":
            self.pointer = (self.pointer + count) % total
        if self.dac.selection == "pseudo_dwa" and self.clock % self.dac.flip_clocks == 0:
            self.pointer ^= 1
        return sum(self.sizes[chosen]) - sum(self.sizes) / 2


class CiffCircuit:
    """Three integrators in continuous time, with the DAC switching part-way through the clock."""

    def __init__(self, block):
        self.block, self.weights = block, np.array(block.loop.weights)
        chain = np.eye(4, k=-1)  # e -> x1 -> x2 -> x3
        self.spans = expm(chain * block.loop.delay), expm(chain * (1 - block.loop.delay))
        self.half = block.dac.num_elements / 2

    def take(self, memory):
        _, self.old, self.new, *weighted = memory
        self.x = weighted / self.weights[1:]

    def quantizer_input(self, u):
        for span, dac in zip(self.spans, (self.old, self.new), strict=True):
            self.x = (span @ [u - dac, *self.x])[1:]
        step = self.old - self.new
        loss = self.block.glitch_loss * (step / self.half) ** 2
        self.x[0] -= step * min(loss, ciff_loop.MAX_GLITCH_LOSS / self.weights[1])
        limits = ciff_loop.SWING * self.half / self.weights[1:]
        self.x = np.clip(self.x, -limits, limits)
        return self.weights @ [u - self.new, *self.x]

    def feed_back(self, u, level, dac):
        droop = level * self.block.reference_droop * (level / self.half) ** 2
        self.old, self.new = self.new, dac - droop

    def memory(self):
        return [self.old, self.new, *(self.x * self.weights[1:])]


class SwitchedCapacitorCircuit:
    def __init__(self, block):
        self.op_amps = block.op_amps
        self.swing = switched_capacitor_loop.SWING * block.dac.num_elements / 2

    def take(self, memory):
        self.x = list(memory[1:])

    def quantizer_input(self, u):
        return u + np.dot(switched_capacitor_loop.WEIGHTS, self.x)

    def feed_back(self, u, level, dac):
        x1, _, x3, x4 = self.x
        self.integrate(0, u - dac)
        self.integrate(1, x1)
        self.integrate(2, self.x[1] - switched_capacitor_loop.RESONATOR * x4)
        self.integrate(3, x3)

    def integrate(self, stage, drive):
        op_amp, gain = self.op_amps[stage], switched_capacitor_loop.INTEGRATOR_GAINS[stage]
        left = abs(gain * drive)
        if op_amp.bandwidth == math.inf:
            left = 0.0
        else:
            tau = (1 + gain) / op_amp.bandwidth
            slewing = min(max(left / op_amp.slew_uv - tau, 0), 1)
            left = (left - slewing * op_amp.slew_uv) * math.exp(-(1 - slewing) / tau)
        x = np.clip(
            self.x[stage] + gain * drive - math.copysign(left, drive), -self.swing, self.swing
        )
        open_loop_gain = op_amp.gain / (1 + op_amp.gain_loss * (x / self.swing) ** 2)
        self.x[stage] = x * (1 - 1 / open_loop_gain)

    def memory(self):
        return self.x


def check_every_decision(block, circuit_class):
    """The loop is chaotic, so after each sample the plain model takes over the kernel's state."""
    block, samples = block.undecimated(), stimulus(block.dac.num_elements)
    state = block.start(as_piece(samples))
    dacs = [Elements(block.dac, state, column) for column in range(4)]
    circuit, half = circuit_class(block), block.dac.num_elements / 2
    decided, num_ties = [], 0
    for row in range(len(samples)):
        before = state["memory"].astype(float)
        # Counted from 4, so that the first sample shows its clocks too; 16 clocks are one flip.
        decisions = block.step(state, as_piece(samples[[row]], first=row + 4)).values
        decided.append(decisions)
        for column, dac in enumerate(dacs):
            circuit.take(before[:, column])
            line = np.linspace(before[0, column], samples[row, column], CLOCKS_PER_SAMPLE + 1)
            for u, level in zip(line[1:], decisions[:, column] / 2, strict=True):
                margins = circuit.quantizer_input(u) - dac.thresholds
                if np.sum(margins >= 0) != level + half:
                    assert np.abs(margins).min() < TIE
                    num_ties += 1
                circuit.feed_back(u, level, dac.output(round(level + half)))
            np.testing.assert_allclose(state["memory"][1:, column], circuit.memory(), atol=1e-4)
    assert num_ties <= 2
    assert np.ptp(np.concatenate(decided)[:, 3]) == 4 * half


@pytest.mark.parametrize(("selection", "delay"), list(zip(SELECTIONS, [0, 0.5, 0.9], strict=True)))
def test_the_ciff_kernel_decides_as_its_circuit_does(selection, delay):
    dac = UnitDac(63, 0.01, selection, flip_clocks=16)
    loop = synthesize(2.5, delay)
    check_every_decision(
        in_steps(CiffLoop, dac, loop=loop, reference_droop=0.02, glitch_loss=0.4), CiffCircuit
    )


@pytest.mark.parametrize(
    ("selection", "offset_lsb", "op_amp"),
    [
        ("thermometer", 0.0, OpAmp()),
        ("dwa", 0.2, OpAmp(gain=100, gain_loss=0.5, bandwidth=8, slew_uv=1.0)),
        ("pseudo_dwa", 0.4, OpAmp(gain=1000, gain_loss=0.1, bandwidth=24, slew_uv=6.0)),
    ],
)
def test_the_switched_capacitor_kernel_decides_as_its_circuit_does(selection, offset_lsb, op_amp):
    dac = UnitDac(8, 0.005, selection, flip_clocks=16, comparator_offset_lsb=offset_lsb)
    block = in_steps(SwitchedCapacitorLoop, dac, op_amps=(op_amp,) * 4)
    check_every_decision(block, SwitchedCapacitorCircuit)


@pytest.mark.parametrize("gains", [(math.inf,) * 4, (30, 100, 50, 1000)])
def test_the_switched_capacitor_circuit_has_the_paper_s_noise_transfer_function(gains):
    p1, p2, p3, p4 = 1 - 1 / np.array(gains)
    z = np.poly1d([1, 0])
    resonator = (z - p3) * (z - p4) + 0.0067 * p3 * p4
    numerator = (z - p1) * (z - p2) * resonator
    denominator = ((z + 0.75 * p1) * (z - p2) + 0.8 * p1 * p2) * resonator
    denominator += z * (z * 1.5 - 1.333 * p4) * (0.24 * p1 * p2 * p3)  # Eq. 3

    op_amps = tuple(OpAmp(gain) for gain in gains)
    circuit = SwitchedCapacitorCircuit(in_steps(SwitchedCapacitorLoop, UnitDac(8), op_amps=op_amps))
    circuit.take(np.zeros(5))
    errors, outputs = signal.unit_impulse(60), []
    for error in errors:
        outputs.append(circuit.quantizer_input(0) + error)
        circuit.feed_back(0, None, outputs[-1])
    np.testing.assert_allclose(outputs, signal.lfilter(numerator, denominator, errors), atol=1e-12)


@pytest.mark.parametrize("delay", [0, 0.5, 0.9])
@pytest.mark.parametrize("out_of_band_gain", [1.5, 2.5, 4])
def test_continuous_and_discrete_loops_have_one_pulse_response(out_of_band_gain, delay):
    loop = synthesize(out_of_band_gain, delay)
    zeros = [1, -3, 3, -1]
    frequencies, shaping = signal.freqz(zeros, loop.denominator, 4096)
    corner = np.interp(out_of_band_gain / math.sqrt(2), np.abs(shaping), frequencies)
    np.testing.assert_allclose(
        signal.butter(3, corner / np.pi, "high")[1], loop.denominator, atol=1e-5
    )
    assert np.abs(shaping).max() == pytest.approx(out_of_band_gain)

    def pulse(time):
        return float(delay < time <= delay + 1)

    clocks = np.arange(1, 13)
    states = solve_ivp(
        lambda time, x: [pulse(time), x[0], x[1]],
        (0, 12),
        [0, 0, 0],
        t_eval=clocks,
        rtol=1e-11,
        atol=1e-12,
    ).y
    sampled = np.dot(loop.weights, [[pulse(clock) for clock in clocks], *states])
    discrete = signal.lfilter(np.subtract(loop.denominator, zeros), zeros, signal.unit_impulse(13))
    np.testing.assert_allclose(sampled, discrete[1:], rtol=1e-6)


@pytest.mark.parametrize("clocks_per_sample", [1, 2, 5, 8])
@pytest.mark.parametrize(
    "block",
    [
        in_steps(CiffLoop, UnitDac(63, 0.01), loop=synthesize(2.5, 0.5), thermal_uv=0.01),
        in_steps(SwitchedCapacitorLoop, UnitDac(8, 0.005)),
    ],
)
def test_the_output_is_the_centred_average_of_the_bitstream(block, clocks_per_sample):
    block = replace(block, clocks_per_sample=clocks_per_sample)
    piece = as_piece(stimulus(block.dac.num_elements))
    averaged, decided = (
        each.step(each.start(piece), piece) for each in (block, block.undecimated())
    )
    sinc = reduce(np.convolve, [np.ones(clocks_per_sample) / clocks_per_sample] * block.sinc_order)
    for column in range(4):
        expected = np.convolve(decided.values[:, column] / 2, sinc, "same")[::clocks_per_sample]
        np.testing.assert_allclose(averaged.values[3:490, column], expected[3:490], atol=2e-5)
    overloads = np.abs(piece.values[:490, 3]) > 1.5 * block.full_scale_uv
    assert averaged.side["clipped"][:490, 3][overloads].all()
    assert not averaged.side["clipped"][:, :3].any()
