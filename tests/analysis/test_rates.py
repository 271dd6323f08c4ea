import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.rates import at_rate, read_held
from recordings.array_signal import ArraySignal
from tests.analysis.subjects import RATE_HZ, noise


@pytest.mark.parametrize("rate_hz", [20_000, 25_000, 30_000.37, 96_000])
def test_a_sine_keeps_its_size_and_timing(rate_hz):
    def sine(count, at_hz):
        return 5e4 + 100 * np.sin(2 * np.pi * 5100 * np.arange(count) / at_hz)

    view = at_rate(ArraySignal(sine(4000, RATE_HZ), RATE_HZ), rate_hz)
    (length,) = view.layout.segment_lengths
    assert length == np.ceil(4000 * rate_hz / RATE_HZ)
    error_uv = view.read_uv(0, 0, length)[:, 0] - sine(length, rate_hz)
    assert np.abs(error_uv[200:-200]).max() < 0.02


@given(st.integers(0, 625), st.integers(0, 625))
def test_a_sample_does_not_depend_on_the_read(one, other):
    view = at_rate(ArraySignal(noise(1000, 3), RATE_HZ), 20_000)
    start, stop = sorted([one, other])
    part = view.read_uv(0, start, stop, slice(1, 3))
    np.testing.assert_array_equal(part, view.read_uv(0, 0, 625)[start:stop, 1:])


@pytest.mark.parametrize(("start", "stop"), [(-2, 2), (1, 6), (-5, -2), (7, 9), (-1, 5), (1, 1)])
def test_the_ends_hold(start, stop):
    held = read_held(ArraySignal(np.arange(4.0), RATE_HZ), 0, start, stop)
    np.testing.assert_array_equal(held[:, 0], np.arange(start, stop).clip(0, 3))
