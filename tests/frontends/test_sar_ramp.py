"""The shared converters, against the thesis's procedures run step by step in plain Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frontends.architectures.multiplexed_sar import MultiplexedSar
from frontends.architectures.ramp import Ramp
from frontends.architectures.sar_ramp import SarRamp
from frontends.architectures.shared_sar import SharedSar
from frontends.architectures.subranging_sar_ramp import SubrangingSarRamp
from frontends.signals import Wiring
from tests.frontends.one_piece import run_blocks

RATE_HZ = 32e3


class Cluster:
    """Held samples, a comparator for each, and one DAC. It counts what is asked of them."""

    def __init__(self, samples_lsb, weights_lsb):
        self.samples_lsb, self.weights_lsb = samples_lsb, weights_lsb
        self.everyone, self.top = list(range(len(samples_lsb))), 2 ** len(weights_lsb)
        self.codes, self.comparisons = [None for _ in samples_lsb], [0 for _ in samples_lsb]
        self.dac_steps = 0

    def step(self, code, channels):
        """Set the DAC, and give those of the channels that are at or above it."""
        self.dac_steps += 1
        for channel in channels:
            self.comparisons[channel] += 1
        if code in (0, self.top):  # the ends of the range catch all that lies beyond them
            return list(channels) if code == 0 else []
        level = sum(w for bit, w in enumerate(self.weights_lsb[::-1]) if code >> bit & 1)
        return [channel for channel in channels if self.samples_lsb[channel] >= level]

    def ramp(self, low, high, direction):
        waiting = self.everyone
        for code in range(high - 1, low - 1, -1) if direction == "down" else range(low, high):
            above = self.step(code + (direction == "up"), waiting)
            resolved = above if direction == "down" else set(waiting) - set(above)
            for channel in resolved:
                self.codes[channel] = code
            waiting = [channel for channel in waiting if channel not in resolved]
            if not waiting:
                return

    def binary(self, channels, low, high, width=1):
        """Search on, for each group that agrees, until the interval is `width` wide."""
        if not channels:
            return
        if high - low == width:
            for channel in channels:
                self.codes[channel] = low
            return
        middle = (low + high) // 2
        above = self.step(middle, channels)
        self.binary(above, middle, high, width)
        self.binary([each for each in channels if each not in above], low, middle, width)


def sar_ramp(cluster, model):
    low, high = 0, cluster.top
    while high - low > 1:
        middle = (low + high) // 2
        above = cluster.step(middle, cluster.everyone)
        if above and above != cluster.everyone:
            return cluster.ramp(low, high, model.ramp_direction)
        low, high = (middle, high) if above else (low, middle)
    cluster.codes = [low for _ in cluster.everyone]


def ramp(cluster, model):
    cluster.ramp(0, cluster.top, model.ramp_direction)


def shared_sar(cluster, model):
    cluster.binary(cluster.everyone, 0, cluster.top)


def multiplexed_sar(cluster, model):
    for channel in cluster.everyone:
        cluster.binary([channel], 0, cluster.top)


def subranging_sar_ramp(cluster, model):
    width = 2 ** (model.bits // 2)
    for channel in cluster.everyone:
        cluster.binary([channel], 0, cluster.top, width)
    coarse, steps, cluster.codes = cluster.codes, cluster.dac_steps, [0 for _ in cluster.everyone]
    for fine in range(width):
        for channel in cluster.everyone:
            if cluster.step(coarse[channel] + fine, [channel]):
                cluster.codes[channel] = coarse[channel] + fine
    cluster.dac_steps = steps + width  # one ramp, added to every channel's coarse level


PROCEDURES = [
    (SarRamp, {}, sar_ramp),
    (Ramp, {}, ramp),
    # Only a DAC whose levels rise with the code gives an upward ramp the SAR's codes.
    (SarRamp, {"ramp_direction": "up", "capacitor_mismatch_percent": 1}, sar_ramp),
    (Ramp, {"ramp_direction": "up", "capacitor_mismatch_percent": 1}, ramp),
    (SharedSar, {}, shared_sar),
    (MultiplexedSar, {}, multiplexed_sar),
    (SubrangingSarRamp, {}, subranging_sar_ramp),
]


@pytest.mark.parametrize(("kind", "parameters", "procedure"), PROCEDURES)
@given(bits=st.integers(2, 8), size=st.integers(1, 7), seed=st.integers(0, 1000))
def test_codes_and_counts_are_those_of_the_procedure(kind, parameters, procedure, bits, size, seed):
    defaults = {"capacitor_mismatch_percent": 15, "trim_bits": 0, "mean_code": 2 ** (bits - 1)}
    model = kind(bits=bits, cluster_size=size, **defaults | parameters)
    rng = np.random.default_rng(seed)
    converters = np.arange(11) // size
    if model.clusters_by_geometry:
        converters = rng.permutation(converters)
    spreads = 2 ** rng.uniform(-3, bits - 2, (12, 1))
    levels = rng.uniform(-0.55, 0.55, (12, 1)) * 2**bits + spreads * rng.normal(size=(12, 11))
    blocks, traces_uv = model.blocks(RATE_HZ)[-2:], levels * model.lsb_uv
    codes, sides, (chip, _) = run_blocks(blocks, traces_uv, 25e3, converters=converters, seed=seed)

    for converter in set(converters):
        members = np.flatnonzero(converters == converter)
        for row, held in enumerate(levels + chip["zeros_lsb"][:, :11]):
            cluster = Cluster(held[members], chip["weights_lsb"][:, members[0]])
            procedure(cluster, model)
            assert list(codes[row, members] + 2 ** (bits - 1)) == cluster.codes
            assert list(sides["comparisons"][row, members]) == cluster.comparisons
            assert sides["dac_steps"][row, members[0]] == cluster.dac_steps
            assert not sides["dac_steps"][row, members[1:]].any()


@pytest.mark.parametrize("kind", [SarRamp, Ramp, SharedSar, SubrangingSarRamp])
def test_a_scattered_cluster_does_not_depend_on_the_rest_of_its_block(kind):
    model, rng = kind(capacitor_mismatch_percent=2), np.random.default_rng(0)
    traces_uv, converters = rng.normal(0, 60, (400, 70)), rng.permutation(np.arange(70) // 4)
    wiring = Wiring(RATE_HZ, np.arange(70), converters=converters)
    whole, _ = model.step(wiring, {}, traces_uv, last=True)
    own = np.flatnonzero(np.isin(converters, [3, 17]))  # the second is short
    wiring = Wiring(RATE_HZ, own, converters=converters[own] == 3)
    part, _ = model.step(wiring, {}, traces_uv[:, own], last=True)
    np.testing.assert_array_equal(part.codes, whole.codes[:, own])
    for name, rows in part.side_outputs.items():
        np.testing.assert_array_equal(rows, whole.side_outputs[name][:, own])


@pytest.mark.parametrize(
    ("parameters", "code"), [({}, 166 - 128), ({"bits": 10}, 664 - 512), ({"mean_code": 80}, -48)]
)
def test_a_still_input_sits_at_the_mean_code_and_reads_zero(parameters, code):
    output = SarRamp(ideal_circuit=True, **parameters).digitize(np.full(100, 5e4), RATE_HZ)
    assert (output.codes == code).all()
    np.testing.assert_allclose(output.traces_uv, 0, atol=1e-9)


def test_the_range_is_uneven_about_the_mean():
    pulse = np.concatenate([np.zeros(50), np.hanning(100), np.zeros(50)])
    output = SarRamp().digitize(np.outer(pulse, [1000, 1200, -1900, -2200]), RATE_HZ)
    assert list(output.side_outputs["clipped"].any(axis=0)) == [False, True, False, True]


def test_comparator_offsets_cost_comparisons_and_trimming_wins_them_back():
    common_uv = np.tile(300 * np.sin(np.arange(3000) / 30)[:, np.newaxis], 64)

    def comparisons(**parameters):
        model = SarRamp(noise_uvrms=0, converter_noise_uvrms=0, **parameters)
        return model.digitize(common_uv, RATE_HZ).side_outputs["comparisons"].mean()

    assert comparisons(comparator_offset_mv=0) == 8
    assert 8 < comparisons() < 8 + (comparisons(trim_bits=0) - 8) / 2


def test_a_multiplexer_samples_each_channel_in_its_turn():
    model = MultiplexedSar(bits=16, ideal_circuit=True, cluster_size=5)
    sine_uv = 500 * np.sin(2 * np.pi * 5e3 * np.arange(3200) / RATE_HZ)
    codes = model.digitize(np.tile(sine_uv[:, np.newaxis], 7), RATE_HZ).codes[500:2000]
    tones = np.exp(-2j * np.pi * np.arange(1500) / 5) @ codes
    periods = np.angle(tones / tones[0]) * 5 / (2 * np.pi)
    np.testing.assert_allclose(periods, [0, 0.2, 0.4, 0.6, 0.8, 0, 0.2], atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "parameters", "complaint"),
    [
        (SarRamp, {"bits": 4, "mean_code": 166}, "mean_code must be below 16"),
        (SarRamp, {"high_pass_hz": 500, "low_pass_hz": 300}, "must be below low_pass_hz"),
        (SubrangingSarRamp, {"fine_bits": 8}, "fine_bits must be below bits"),
    ],
)
def test_parameters_that_contradict_each_other_are_refused(kind, parameters, complaint):
    with pytest.raises(ValueError, match=complaint):
        kind(**parameters)
