import pickle

import numpy as np
import probeinterface
import pytest
import spikeinterface as si

from recordings.array_signal import ArraySignal
from recordings.signal import Coding
from recordings.spikeinterface_adapter import as_recording, as_signal

CODES = np.random.default_rng(0).integers(0, 120, (500, 5))


@pytest.mark.parametrize("codes", [False, True])
def test_a_signal_becomes_a_recording_that_survives_pickling_and_saving(codes, tmp_path):
    probegroup = probeinterface.ProbeGroup()
    probegroup.add_probe(probeinterface.generate_linear_probe(6))
    probegroup.set_global_device_channel_indices([3, -1, 0, 4, 2, 1])
    segments = [CODES.astype(np.int16), CODES[:7].astype(np.int16)]
    signal = ArraySignal(segments, 2e4, probegroup=probegroup, coding=Coding(0.5, 1.0, 8))
    recording = pickle.loads(pickle.dumps(as_recording(signal, codes=codes)))
    for each in (recording, recording.save(folder=tmp_path / "saved", progress_bar=False)):
        assert each.dtype == (np.int16 if codes else np.float32)
        traces_uv = each.get_traces(1, channel_ids=["4", "0"], return_in_uV=True)
        np.testing.assert_array_equal(traces_uv, CODES[:7, [4, 0]] * 0.5 + 1)
        np.testing.assert_array_equal(each.get_channel_locations()[:, 1], [40, 100, 80, 0, 60])
    np.testing.assert_array_equal(
        as_signal(recording).layout.positions_um, signal.layout.positions_um
    )


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<u2", ">u2", "<i4", "<u4", "<f4", "<f8"])
@pytest.mark.parametrize("gain", [0.195, np.array([1, 2, -3, 4, 0.5])])
def test_a_recording_reads_in_microvolts(dtype, gain):
    recording = si.NumpyRecording([CODES.astype(dtype)], 2e4)
    recording.set_channel_gains(gain)
    recording.set_channel_offsets(-7.0)
    signal = as_signal(recording)
    for channels in (slice(None), slice(4, 0, -2), np.array([3, 1, 1]), slice(0)):
        expected_uv = (CODES * gain - 7)[3:99, channels]
        np.testing.assert_allclose(signal.read_uv(0, 3, 99, channels), expected_uv, atol=1e-4)
    if signal.coding:
        codes = signal.read_codes(0, 0, 500)
        assert codes.dtype.kind == "i"
        scaled_uv = codes * signal.coding.lsb_uv + signal.coding.offset_uv
        np.testing.assert_allclose(scaled_uv, CODES * gain - 7, atol=1e-6)
    assert (signal.coding is not None) == ("f" not in dtype and np.isscalar(gain))


def test_integers_without_a_gain_are_refused():
    with pytest.raises(ValueError, match="set_channel_gains"):
        as_signal(si.NumpyRecording([CODES.astype(np.int16)], 2e4))
