import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from analysis.bands import Band, BandFilter, BandSettings
from recordings.signal import Layout
from tests.analysis.subjects import RATE_HZ, band_passed, noise

AP, LFP = Band("ap", 300, 6000), Band("lfp", 1, 300)


@pytest.mark.parametrize(("band", "tolerance_uv"), [(AP, 1e-4), (LFP, 0.02)])
def test_filter_is_scipys_butterworth_whatever_the_offset(band, tolerance_uv):
    traces = (noise(50_000, 35, 20) + 1e5).astype(np.float32)
    band_filter = BandFilter(band, RATE_HZ, traces)
    expected = band_passed(traces, band.low_hz, band.high_hz)[:: band_filter.step]
    np.testing.assert_allclose(band_filter(traces), expected, atol=tolerance_uv)


@given(cuts=st.lists(st.integers(0, 3000), max_size=6), band=st.sampled_from([AP, LFP]))
def test_cutting_the_input_changes_nothing(cuts, band):
    traces = noise(3000, 3, 20).astype(np.float32)
    whole = BandFilter(band, RATE_HZ, traces)(traces)
    band_filter = BandFilter(band, RATE_HZ, traces)
    parts = [band_filter(part) for part in np.split(traces, sorted(cuts))]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_bands_are_cut_to_the_slowest_signal():
    def bands(rate_hz, duration_s):
        slow = Layout(rate_hz, ("0",), (round(rate_hz * duration_s),))
        fast = Layout(RATE_HZ, ("0",), (round(RATE_HZ * duration_s),))
        return {band.name: band for band in BandSettings().bands(fast, slow)}

    assert bands(2500, 2)["ap"] == Band("ap", 300, 1125)
    assert bands(500, 2)["ap"].flag == "rate_too_low"
    assert bands(500, 2)["lfp"] == Band("lfp", 1, 225)
    assert bands(2500, 0.5)["lfp"].flag == "too_short"


@pytest.mark.parametrize(
    ("bands_hz", "message"),
    [
        ({"full": (1, 2)}, "another name"),
        ({"ap": (600, 300)}, "lower edge"),
        ({"dc": (0, 1)}, "0.01"),
    ],
)
def test_bad_bands_are_refused(bands_hz, message):
    with pytest.raises(ValidationError, match=message):
        BandSettings(bands_hz=bands_hz)
