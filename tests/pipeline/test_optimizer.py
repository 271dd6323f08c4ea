"""The optimizer and its ranges, on problems whose answer is known."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from pipeline.experiment.ranges import Range
from pipeline.search.optimizer import History, promising, spread_out

RANGES = [Range("noise", 1, 20, False), Range("bits", 4, 14, True)]


def cost_and_error(noise, bits):
    return 100 / noise**2 + 2**bits / 100, np.hypot(noise, 2000 / 2**bits)


@pytest.mark.parametrize("has_a_hole", [False, True])
def test_it_comes_within_two_percent_of_the_closed_form(has_a_hole):
    """With an error of at most 6, each number of bits leaves one best noise."""
    least = min(cost_and_error(np.sqrt(36 - (2000 / 2**b) ** 2), b)[0] for b in range(9, 15))
    tried, anywhere = list(itertools.islice(spread_out(RANGES, 1), 8)), spread_out(RANGES, 1)
    with threadpool_limits(1):
        while True:
            costs, errors = np.transpose([cost_and_error(**each) for each in tried])
            if has_a_hole:
                costs[[each["noise"] > 8 for each in tried]] = np.nan
            if len(tried) == 32:
                break
            points = np.array([[r.share(each[r.parameter]) for r in RANGES] for each in tried])
            history = History(points, costs, (6 - errors[:, np.newaxis]) / 0.6, np.array([True]))
            for some in itertools.islice(promising(RANGES, history, len(tried), 1), 8):
                tried.append(next(x for x in itertools.chain(some, anywhere) if x not in tried))
    assert least <= np.nanmin(costs[errors <= 6]) < 1.02 * least


@given(st.floats(0, 1))
def test_a_place_in_a_range_is_found_again(share):
    others = [
        Range("gain_db", 20, 60, False),
        Range("x", -1, 1, False),
        Range("y", 9.99, 10, False),
    ]
    for each in (*RANGES, *others):
        assert each.low <= (value := each.value(share)) <= each.high
        assert each.share(value) == pytest.approx(each.snapped(np.array(share)), abs=6e-3)


def test_the_middle_is_geometric_but_for_decibels_and_whole_numbers():
    ranges = (Range("a_hz", 1, 100, False), Range("a_db", 1, 99, False), Range("bits", 1, 99, True))
    assert [each.value(0.5) for each in ranges] == [10, 50, 50]
