"""The SAR, against a search in plain Python."""

import numpy as np
import pytest
from scipy import stats

from frontends.blocks.converters.sampler import Multiplexer
from frontends.blocks.converters.sar import Sar, Trim
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import load, store
from frontends.kernels.random import gaussian_pair
from tests.frontends.one_piece import run_blocks


@kernel
def fill_with_draws(keys, draws):
    for position in range(len(draws) // 2):
        first, second = gaussian_pair(load(keys, 0, 0), load(keys, 1, 0), position)
        store(draws, 2 * position, 0, first)
        store(draws, 2 * position + 1, 0, second)


def search(sample_lsb, weights_lsb, noises_lsb):
    code, level = 0, 0.0
    for weight, noise in zip(weights_lsb, noises_lsb, strict=True):
        keep = sample_lsb - noise >= level + weight
        code, level = 2 * code + keep, level + weight * keep
    return code


def test_without_errors_it_rounds_to_nearest_and_flags_what_is_out_of_range():
    traces_uv = np.random.default_rng(0).uniform(-300, 300, (500, 3))
    codes, sides, _ = run_blocks([Sar(8, 2.0, offset_uv=-20.0)], traces_uv, 1e3)
    nearest = np.floor((traces_uv + 20) / 2 + 0.5)
    np.testing.assert_array_equal(codes, np.clip(nearest, -128, 127))
    np.testing.assert_array_equal(sides["clipped"], codes != nearest)


@pytest.mark.parametrize(
    ("noise_lsb", "draw_of_bit"),
    [(0.0, [0] * 6), (0.2, [0, 0, 0, 0, 0, 1]), (0.7, [0, 0, 0, 1, 2, 3]), (9.0, range(6))],
)
def test_every_decision_is_that_of_a_plain_search(noise_lsb, draw_of_bit):
    sar = Sar(6, 1.0, unit_mismatch=0.1, comparator_noise_lsb=noise_lsb, comparator_offset_lsb=1.5)
    traces = np.random.default_rng(1).uniform(-35, 35, (300, 5)).astype(np.float32)
    codes, _, (chip,) = run_blocks([sar], traces, 1e3)
    draws = np.empty((2 * 6 * len(traces), 32), np.float32)
    fill_with_draws(chip["keys"], draws)
    for (row, channel), value in np.ndenumerate(traces):
        own = [draws[2 * (6 * row + draw // 2 * 2) + draw % 2, channel] for draw in draw_of_bit]
        sample_lsb, weights_lsb = value + chip["zeros_lsb"][0, channel], chip["weights_lsb"]
        expected = search(sample_lsb, weights_lsb[:, channel], noise_lsb * np.array(own))
        assert codes[row, channel] == expected - 32


@pytest.mark.parametrize("noise_lsb", [0.2, 0.4, 0.8, 3.0])
@pytest.mark.parametrize("level", [-0.4, 1.0, 3.7])
def test_sharing_a_draw_gives_the_codes_that_a_draw_for_each_decision_gives(noise_lsb, level):
    sar = Sar(8, 1.0, comparator_noise_lsb=noise_lsb)
    ours = run_blocks([sar], np.full((3000, 32), level), 1e3)[0].ravel() + 128
    noises = np.random.default_rng(2).normal(0, noise_lsb, (8, ours.size))
    plain = search(level + 128.5, 2.0 ** np.arange(7, -1, -1), noises)
    counts = np.array([np.bincount(each, minlength=256) for each in (ours, plain)])
    assert stats.chi2_contingency(counts[:, counts.sum(axis=0) > 20]).pvalue > 1e-3


def test_mismatch_makes_the_middle_step_as_uneven_as_theory_says():
    _, _, (chip,) = run_blocks([Sar(8, 1.0, unit_mismatch=0.01)], np.zeros((1, 1024)), 1e3)
    middle_step = chip["weights_lsb"][0] - chip["weights_lsb"][1:].sum(axis=0)
    assert middle_step.std() == pytest.approx(0.01 * np.sqrt(255), rel=0.07)


def chip_of(sar, channels, converters):
    wiring = {"channels": np.array(channels), "converters": np.array(converters)}
    (chip,) = run_blocks([sar], np.zeros((1, len(channels))), 1e3, **wiring)[2]
    return chip["weights_lsb"][0, : len(channels)], chip["zeros_lsb"][0, : len(channels)]


def test_a_converter_s_channels_share_its_capacitors_but_not_their_comparators():
    sar = Sar(8, 1.0, unit_mismatch=0.05, comparator_offset_lsb=1.0)
    capacitors, offsets = chip_of(sar, [0, 1, 2, 3], [7, 3, 7, 3])
    assert capacitors[0] == capacitors[2] != capacitors[1] == capacitors[3]
    assert len(set(offsets)) == 4
    assert chip_of(sar, [1, 3], [0, 0])[0][0] == capacitors[1]  # however the converter is numbered
    assert len(set(chip_of(sar, [0, 0, 0], [0, 1, 2])[0])) == 1  # the bench's "same chip"


def test_multiplexed_channels_share_capacitors_and_comparator():
    sar = Sar(8, 1.0, 0.0, 0.05, 0.0, 1.0, multiplexer=Multiplexer(2, interleave=2))
    for each in chip_of(sar, range(6), range(6)):
        assert each[0] == each[2] != each[1] == each[3] != each[4] != each[0]


def test_trimming_takes_the_nearest_setting_that_it_has():
    offsets = np.array([0.0, 3.4, 3.6, -20.3, 22.13, 30.0, -40.0])
    np.testing.assert_allclose(Trim(3, 7.0).remainder(offsets), [0, 3.4, -3.4, 0.7, 1.13, 9, -12])
