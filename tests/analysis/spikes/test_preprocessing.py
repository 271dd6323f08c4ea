import numpy as np
import pytest
from spikeinterface.core import NumpyRecording
from spikeinterface.preprocessing import bandpass_filter, common_reference

from analysis.spikes.preprocessing import Preprocessing, filter_chunks
from analysis.spikes.templates import estimate_templates
from analysis.spikes.trains import Spikes
from recordings.array_signal import ArraySignal

RATE_HZ = 30_000


@pytest.mark.parametrize("reference", ["none", "median"])
def test_chunks_join_into_spikeinterfaces_filter_of_the_whole(reference):
    traces = np.random.default_rng(0).normal(0, 20, (50_000, 5)).astype(np.float32) + 50_000
    view = Preprocessing(common_reference=reference).filtered(ArraySignal(traces, RATE_HZ))
    joined = np.concatenate([view.read_uv(*chunk) for chunk in filter_chunks(view.layout)])
    expected = bandpass_filter(NumpyRecording(traces - 50_000, RATE_HZ), 300, 6000, filter_order=2)
    if reference == "median":
        expected = common_reference(expected)
    np.testing.assert_allclose(joined[500:-500], expected.get_traces()[500:-500], atol=1e-3)
    assert np.abs(joined).max() < 80  # The offset does not ring at the ends.


def test_snr_is_the_peak_over_its_own_channels_noise():
    traces = np.random.default_rng(0).normal(0, [5, 20], (200_000, 2))
    samples, units = np.arange(1000, 199_000, 1000), np.arange(198) % 2
    traces[samples, units] -= 200
    spikes = Spikes.ordered(["a", "b"], 0 * units, samples / RATE_HZ, units)
    snr = estimate_templates(ArraySignal(traces, RATE_HZ), spikes, enough=50).snr
    assert snr == pytest.approx([40, 10], rel=0.05)
