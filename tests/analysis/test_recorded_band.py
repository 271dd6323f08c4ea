"""The share of a band that a front end records, against the closed forms of its filters."""

import numpy as np
import pandas as pd
import pytest

from analysis import Reconstruction
from frontends import find_model
from recordings import ArraySignal
from tests.analysis.subjects import RATE_HZ, band_passed, noise, row, through, undigitized


def recorded(band, traces_uv, **parameters):
    chip = through(find_model("lna_sar")(bits=14, **parameters), ArraySignal(traces_uv, RATE_HZ))
    analysis, case = Reconstruction(), {"recording": "r", "condition": "c"}
    measured = {
        "chip": analysis.measure(chip),
        "reference": analysis.measure(undigitized(traces_uv)),
    }
    tables = {
        name: pd.concat(
            [each[name].assign(frontend=frontend, **case) for frontend, each in measured.items()],
            ignore_index=True,
        )
        for name in measured["chip"]
    }
    table = analysis.compare(tables, pd.DataFrame())["reconstruction"]
    where = {"against": "neural", "response": "allowed", "period": "all", "band": band}
    assert row(table, frontend="reference", **where)["recorded_fraction"] == pytest.approx(1)
    return row(table, frontend="chip", **where)["recorded_fraction"]


@pytest.mark.parametrize("corner_hz", [700, 3000, 7500])
def test_a_low_pass_records_its_noise_bandwidth_however_slow_the_signal(corner_hz):
    slow_uv = band_passed(noise(60_000, 2, 100), 100, 500) + noise(60_000, 2, 1, seed=2)
    expected = corner_hz * np.diff(np.arctan(np.array([300, 6000]) / corner_hz))[0] / 5700
    assert recorded("ap", slow_uv, low_pass_hz=corner_hz) == pytest.approx(expected, abs=0.02)


def test_a_low_sampling_rate_cuts_the_band():
    assert recorded("ap", noise(60_000, 2, 10), output_rate_hz=4000) < (2000 - 300) / 5700


def test_a_high_pass_that_leaves_most_of_the_width_still_loses_the_field_potential():
    lfp_uv = band_passed(noise(120_000, 2, 4000), 1, 10) + noise(120_000, 2, 1, seed=2)
    assert recorded("lfp", lfp_uv, high_pass_hz=60) < 0.05
    assert recorded("lfp", lfp_uv, high_pass_hz=0.5) > 0.9
