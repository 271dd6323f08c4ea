import neo
import numpy as np
import pytest
import quantities as pq
import spikeinterface as si
import xarray as xr

from frontends.registry import find_model
from pipeline import ExperimentError, digitize

RATE_HZ = 20_000
TRACES_UV = np.random.default_rng(0).normal(0, 300, (3000, 35)).astype(np.float32)


def test_an_array_gives_the_models_own_codes():
    common_mode_uv = 1e5 * np.sin(np.arange(3000) / 20, dtype=np.float32)
    model = find_model("lna_sar")()
    expected = model.digitize(TRACES_UV, RATE_HZ, common_mode_uv, seed=3)
    recording = digitize(
        TRACES_UV, model, sampling_rate_hz=RATE_HZ, common_mode_uv=common_mode_uv, seed=3
    )
    assert recording.sampling_frequency == expected.format.rate_hz
    np.testing.assert_array_equal(recording.get_traces(), expected.codes)
    np.testing.assert_allclose(recording.get_traces(return_in_uV=True), expected.traces_uv, 1e-6)


def test_parameters_probe_and_clipping():
    traces_uv = TRACES_UV[:, :32]
    recording = digitize(
        traces_uv, "ideal", sampling_rate_hz=RATE_HZ, probe="Neuronexus-32", input_range_mvpp=1
    )
    assert recording.get_channel_locations().shape == (32, 2)
    beyond_range = np.mean(np.abs(traces_uv) > 500, axis=0)
    np.testing.assert_allclose(recording.get_property("clipped_fraction"), beyond_range, atol=1e-3)


def test_neo_signals_bring_their_unit_and_rate():
    signal = neo.AnalogSignal(TRACES_UV / 1000, units="mV", sampling_rate=20 * pq.kHz)
    recording = digitize([signal, signal[:100]], "ideal", bits=20)
    assert recording.sampling_frequency == RATE_HZ
    for segment, expected_uv in enumerate([TRACES_UV, TRACES_UV[:100]]):
        traces_uv = recording.get_traces(segment, return_in_uV=True)
        np.testing.assert_allclose(traces_uv, expected_uv, atol=0.006)


def test_a_recording_streams_into_a_store_and_keeps_what_describes_it(tmp_path):
    source = si.NumpyRecording([TRACES_UV.astype(np.int16)], RATE_HZ, t_starts=[12.0])
    source.set_channel_gains(0.5)
    source.set_dummy_probe_from_locations(np.c_[np.zeros(35), np.arange(35) * 20.0])
    source.set_property("brain_area", ["CA1"] * 35)
    stored = digitize(source, "lna_sar", folder=tmp_path / "a b.zarr", workers=2)
    in_memory = digitize(source, "lna_sar", workers=1)
    for recording in (stored, in_memory):
        codes = recording.get_traces(channel_ids=source.channel_ids)
        np.testing.assert_array_equal(codes, xr.open_zarr(tmp_path / "a b.zarr").traces_seg0)
        np.testing.assert_equal(recording.get_channel_locations(), source.get_channel_locations())
        assert recording.get_property("brain_area")[0] == "CA1"
        assert recording.get_start_time() == 12


def test_only_a_store_is_overwritten_and_only_on_request(tmp_path):
    folder = tmp_path / "store.zarr"
    first = digitize(TRACES_UV, "ideal", sampling_rate_hz=RATE_HZ, folder=folder)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        digitize(first, "ideal", folder=folder)
    with pytest.raises(FileExistsError, match="not a neurafe store"):
        digitize(first, "ideal", folder=tmp_path, overwrite=True)
    second = digitize(first, "ideal", bits=12, folder=folder, overwrite=True)
    np.testing.assert_allclose(second.get_traces(return_in_uV=True), TRACES_UV, atol=1.3)
    assert list(tmp_path.iterdir()) == [folder]


@pytest.mark.parametrize(
    ("source", "options", "error", "message"),
    [
        (TRACES_UV, {"sampling_rate_hz": None}, ValueError, "sampling_rate_hz"),
        (TRACES_UV.T, {}, ValueError, "Transpose"),
        (TRACES_UV[:0], {}, ValueError, "shape"),
        (TRACES_UV * np.nan, {}, ValueError, "NaN"),
        ("data.rhd", {}, TypeError, "SpikeInterface recording"),
        (TRACES_UV, {"common_mode_uv": [1, 2]}, ValueError, "as long as"),
        (TRACES_UV, {"probe": "tetrode"}, ValueError, "4 contacts"),
        (TRACES_UV, {"bitz": 8}, ExperimentError, "bits"),
    ],
)
def test_bad_input_is_explained(source, options, error, message):
    with pytest.raises(error, match=message):
        digitize(source, "ideal", **{"sampling_rate_hz": RATE_HZ} | options)
