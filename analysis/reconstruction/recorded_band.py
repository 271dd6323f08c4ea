"""Work out how much of each band a front end records.

The error in a band is measured after the front end's own filters. A chip that filters the band
away therefore has almost no error in it, and this share tells such a chip from a good one.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from analysis.subject import CASE_COLUMNS, REFERENCE

_FREQUENCIES_PER_BAND = 200


def with_recorded_fraction(errors: pd.DataFrame, spectra: pd.DataFrame) -> pd.DataFrame:
    """Return reconstruction.csv with the column `recorded_fraction`, given the spectra too.

    The fraction is the smaller of two shares that the front end's response passes: that of the
    neural signal's power in the band, and that of the band's width. A low-pass can keep the power
    and lose the width, and a high-pass on field potentials does the reverse.
    """
    keys = [*CASE_COLUMNS, "band"]
    whole = errors[(errors["against"] == "neural") & (errors["period"] == "all")]
    passed, given = (
        whole[whole["response"] == response].set_index(keys) for response in ("allowed", "as_is")
    )
    gains, edges_hz = _power_gains(spectra), passed[["low_hz", "high_hz"]].T.to_dict("list")
    width_shares = []
    for (recording, condition, frontend, band), (low_hz, top_hz) in edges_hz.items():
        # A low sampling rate cuts the front end's own band short.
        _, high_hz = edges_hz.get((recording, condition, REFERENCE, band), (low_hz, top_hz))
        frequencies_hz = np.linspace(low_hz, high_hz, _FREQUENCIES_PER_BAND)
        gain = gains.get((recording, condition, frontend), pd.Series([1.0]))
        in_band = np.interp(frequencies_hz, gain.index, gain) * (frequencies_hz <= top_hz)
        width_shares.append(in_band.mean())
    power_shares = (passed["signal_uv"] / given["signal_uv"]) ** 2
    fractions = np.fmin(power_shares, width_shares).clip(upper=1).rename("recorded_fraction")
    return errors.join(fractions[passed["error_uv"].notna()], on=keys)


def _power_gains(spectra: pd.DataFrame) -> dict[tuple[str, ...], pd.Series]:
    """Return each case's squared gain by frequency, taken as 1 where there is no signal."""
    neural = spectra[spectra["against"] == "neural"].set_index([*CASE_COLUMNS, "frequency_hz"])
    passed, given = (
        neural.loc[neural["response"] == response, "signal_uv_per_rthz"]
        for response in ("allowed", "as_is")
    )
    gains = ((passed / given.where(given > 0)) ** 2).fillna(1).clip(upper=1)
    return {case: gain.droplevel(CASE_COLUMNS) for case, gain in gains.groupby(CASE_COLUMNS)}
