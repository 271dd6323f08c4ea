import numpy as np
import pytest

from analysis.correlation import Correlation
from analysis.subject import NotApplicableError
from tests.analysis.subjects import (
    band_passed,
    coded,
    column,
    equally_correlated,
    noise,
    row,
    rows,
    undigitized,
)


def correlations(tables, band):
    return rows(tables["correlation_pairs"], band=band)["correlation"].to_numpy()


def at_once(traces):
    return np.corrcoef(traces.T)[np.triu_indices(traces.shape[1], 1)]


def test_gaussian_channels_give_their_true_correlation():
    table = Correlation().measure(undigitized(equally_correlated(150_000, 6, 0.76)))["correlation"]
    for band, tolerance in (("full", 0.004), ("ap", 0.006), ("lfp", 0.02)):
        assert row(table, band=band).neighbour_correlation == pytest.approx(0.76, abs=tolerance)
        assert row(table, band=band).flag == ""


@pytest.mark.parametrize("offset_uv", [0, 1e5])
def test_streaming_equals_all_at_once_whatever_the_offset(offset_uv):
    traces = equally_correlated(100_001, 5, 0.5) + offset_uv * np.linspace(-1, 1, 5)
    traces = traces.astype(np.float32).astype(float)
    tables = Correlation().measure(undigitized(traces))
    np.testing.assert_allclose(correlations(tables, "full"), at_once(traces), atol=1e-6)
    in_band = band_passed(traces, 300, 6000)
    np.testing.assert_allclose(correlations(tables, "ap"), at_once(in_band[::2]), atol=1e-6)
    np.testing.assert_allclose(correlations(tables, "ap"), at_once(in_band), atol=2e-3)
    slow = band_passed(traces, 1, 300)
    np.testing.assert_allclose(correlations(tables, "lfp"), at_once(slow), atol=2e-3)
    rms_uv = rows(tables["correlation_channels"], band="full")["rms_uv"]
    np.testing.assert_allclose(rms_uv, traces.std(axis=0), rtol=1e-6)


def test_each_band_sees_its_own_part():
    shared_slow = band_passed(noise(80_000, 1, 500, seed=1), 5, 50)
    table = Correlation().measure(undigitized(noise(80_000, 3, 5) + shared_slow))["correlation"]
    assert row(table, band="lfp").mean_correlation > 0.99
    assert abs(row(table, band="ap").mean_correlation) < 0.02


def test_correlation_falls_with_distance_as_the_field_does():
    distances_um = 20.0 * np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    traces = noise(60_000, 8) @ np.linalg.cholesky(np.exp(-distances_um / 50)).T
    tables = Correlation(matrix_channels=4).measure(undigitized(traces, probegroup=column(8)))
    curve = rows(tables["correlation_distance"], band="full")
    assert curve["pairs"].sum() == 28
    np.testing.assert_allclose(curve["correlation"], np.exp(-curve["distance_um"] / 50), atol=0.015)
    listed = tables["correlation_pairs"]
    assert set(listed["channel_a"]) | set(listed["channel_b"]) == {2, 3, 4, 5}
    neighbours = row(tables["correlation"], band="full").neighbour_correlation
    assert neighbours == pytest.approx(np.exp(-20 / 50), abs=0.01)


def test_a_step_in_offset_between_segments_is_not_correlation():
    segments = [noise(20_000, 2, seed=1) + 1e4, np.empty((0, 2)), noise(20_000, 2, seed=2) - 1e4]
    table = Correlation().measure(undigitized(segments))["correlation"]
    assert abs(row(table, band="full").mean_correlation) < 0.02
    assert abs(row(table, band="ap").mean_correlation) < 0.03


def test_bad_channels_are_flagged_and_left_out():
    traces = equally_correlated(40_000, 8, 0.5)
    traces[:, 1] = 123.4
    traces[:, 3] = -2 * traces[:, 0]
    traces[:, 4] = traces[:, 4].clip(-20, 20)
    traces[777, 6] = np.nan
    tables = Correlation().measure(undigitized(traces))
    for band in ("full", "lfp", "ap"):
        flags = list(rows(tables["correlation_channels"], band=band)["flag"])
        assert flags == ["", "dead", "", "duplicate", "saturated", "", "not_finite", ""]
    summary = row(tables["correlation"], band="full")
    assert summary.channels_used == 5
    assert summary.mean_correlation == pytest.approx(0.5, abs=0.02)
    assert summary.flag == "dead duplicate not_finite saturated"


def test_the_clip_flag_decides_saturation_where_there_is_one():
    clipped = np.zeros((5000, 3), np.uint8)
    clipped[:100, 0] = clipped[:, 2] = 1
    codes = noise(5000, 3, 0.3) * [1, 1, 0]
    tables = Correlation().measure(coded(codes, side_outputs={"clipped": clipped}))
    flags = rows(tables["correlation_channels"], band="full")["flag"]
    assert list(flags) == ["saturated", "", "saturated"]


@pytest.mark.parametrize(("shape", "reason"), [((999, 1), "two channels"), ((20, 4), "too short")])
def test_what_cannot_be_measured_is_skipped_with_its_reason(shape, reason):
    with pytest.raises(NotApplicableError, match=reason):
        Correlation().measure(undigitized(noise(*shape)))
