"""The coder's count is the length of a stream that decodes to the codes."""

import numpy as np
import pytest

from frontends import Wiring, find_model
from frontends.registry import builtin_models
from frontends.signals import BITS_SENT
from tests.frontends.bit_stream import Stream

RATE_HZ = 30e3
FRAME = 1024


class History:
    """What both ends know of one channel, as docs/readouts.md describes it."""

    def __init__(self, word_bits, predicted_from):
        self.word_bits, self.predicted_from, self.total = word_bits, predicted_from, 0

    @property
    def order(self):
        return min(max((self.total // 16).bit_length() - 1, 0), self.word_bits - 1)

    @property
    def prediction(self):
        return (0, self.last, 2 * self.last - self.earlier)[self.predicted_from]

    def restart(self, code, order):
        self.last, self.earlier, self.total = code, code, 24 * 2**order

    def folded(self, code):
        error = code - self.prediction
        return 2 * error if error >= 0 else -2 * error - 1

    def learn(self, code):
        self.total += self.folded(code) - self.total // 16
        self.last, self.earlier = code, self.last


def encode(codes, word_bits, predicted_from):
    stream, lengths = Stream(), np.zeros(codes.shape, int)
    histories = [History(word_bits, predicted_from) for _ in codes.T]
    for (row, channel), code in np.ndenumerate(codes):
        code, history, before = int(code), histories[channel], len(stream)
        order = history.order
        if row % FRAME == 0:
            stream.write(code, word_bits)
            stream.write(order, 5)
            history.restart(code, order)
        else:
            ones, rest = divmod(history.folded(code), 2**order)
            if ones < word_bits:
                stream.write(2 ** (ones + 1) - 2, ones + 1)
                stream.write(rest, order)
            else:
                stream.write(2**word_bits - 1, word_bits)
                stream.write(code, word_bits)
            history.learn(code)
        lengths[row, channel] = len(stream) - before
    return stream, lengths


def decode(stream, num_channels, word_bits, predicted_from, row=0):
    codes, histories = [], [History(word_bits, predicted_from) for _ in range(num_channels)]
    while not stream.is_at_its_end:
        for history in histories:
            if row % FRAME == 0:
                history.restart(stream.read(word_bits, signed=True), stream.read(5))
            else:
                ones = 0
                while ones < word_bits and stream.read(1):
                    ones += 1
                if ones == word_bits:
                    history.learn(stream.read(word_bits, signed=True))
                else:
                    folded = ones * 2**history.order + stream.read(history.order)
                    error = -(folded + 1) // 2 if folded % 2 else folded // 2
                    history.learn(history.prediction + error)
            codes.append(history.last)
        row += 1
    return np.reshape(codes, (-1, num_channels))


def hard_signal_uv():
    """Silence, noise, noise on a wander, and jumps from rail to rail."""
    rng = np.random.default_rng(0)
    traces_uv = rng.normal(0, [0, 20, 300], (2500, 3))
    traces_uv[:, 1] += np.cumsum(rng.normal(0, 30, 2500))
    traces_uv[1500:1560] = 3e5 * rng.choice([-1, 1], (60, 3))
    return traces_uv


@pytest.mark.parametrize("predicted_from", [0, 1, 2])
@pytest.mark.parametrize(
    ("name", "settings"),
    [("ideal", {"bits": 2}), ("ideal", {"bits": 24}), ("lna_sar", {}), ("agc_sar", {})],
)
def test_the_count_is_the_length_of_a_stream_that_decodes(name, settings, predicted_from):
    model = find_model(name)(**settings, lossless_order=predicted_from)
    output = model.digitize(hard_signal_uv(), RATE_HZ)
    word_bits = output.format.stored_bits or output.format.bits
    stream, lengths = encode(output.codes, word_bits, predicted_from)

    np.testing.assert_array_equal(output.side_outputs[BITS_SENT], lengths)
    np.testing.assert_array_equal(decode(stream, 3, word_bits, predicted_from), output.codes)
    stream.place = int(lengths[:FRAME].sum())
    joined_late = decode(stream, 3, word_bits, predicted_from, row=FRAME)
    np.testing.assert_array_equal(joined_late, output.codes[FRAME:])


@pytest.mark.parametrize("sigma_codes", [3, 10, 40, 500])
def test_white_noise_takes_little_more_than_its_entropy(sigma_codes):
    """A Rice code is best for Laplace noise, and spends about 0.2 bits more on Gaussian."""
    noise = np.random.default_rng(1).normal(0, sigma_codes, (20_000, 4))
    entropy_bits = np.log2(sigma_codes * np.sqrt(2 * np.pi * np.e))
    # Each difference doubles the variance of white noise, and the second makes it six times.
    for predicted_from, variance in enumerate((1, 2, 6)):
        model = find_model("ideal")(input_range_mvpp=65.536, lossless_order=predicted_from)
        bits = model.digitize(noise, RATE_HZ).side_outputs[BITS_SENT].mean()
        assert 0.05 < bits - entropy_bits - np.log2(variance) / 2 < 0.3


@pytest.mark.parametrize("name", builtin_models())
def test_any_sampling_front_end_can_have_it_and_keeps_its_codes(name):
    plain, coded = find_model(name)(), find_model(name)(lossless_order=1)
    if BITS_SENT in plain.output_format(RATE_HZ).side_outputs:
        with pytest.raises(ValueError, match="Remove lossless_order"):
            coded.coded_format(RATE_HZ)
        return
    traces_uv, wiring = hard_signal_uv()[:1700], Wiring(RATE_HZ, np.arange(3))
    whole = coded.digitize(traces_uv, RATE_HZ)
    np.testing.assert_array_equal(whole.codes, plain.digitize(traces_uv, RATE_HZ).codes)

    first, state = coded.step(wiring, {}, traces_uv[:777])
    second, _ = coded.step(wiring, state, traces_uv[777:], last=True)
    joined = np.vstack([part.side_outputs[BITS_SENT] for part in (first, second)])
    np.testing.assert_array_equal(joined, whole.side_outputs[BITS_SENT])
