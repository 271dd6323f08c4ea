"""These functions make up for what the output folders of earlier releases lack."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from _neurafe.checksums import SEAL
from analysis.reconstruction.recorded_band import with_recorded_fraction


def is_whole_unsealed_sorting(result: Path) -> bool:
    """Return whether a job's folder holds an undamaged sorting of the first release.

    That release kept no checksums of results. A sorting is one zip file, which has its own. Other
    results cannot be checked, as nothing would show that one of their tables is missing.
    """
    if (result / SEAL).exists():
        return False
    with suppress(Exception):  # a damaged zip file raises errors of many kinds
        (file,) = result.iterdir()
        with zipfile.ZipFile(file) as archive:
            return archive.testzip() is None
    return False


def cases_with_later_columns(
    cases: pd.DataFrame, read_experiment: Callable[[], dict[str, Any]]
) -> pd.DataFrame:
    """Return cases.csv, with the columns that the first release did not write worked out."""
    if "data_rate_kbps" not in cases and "bits" in cases:
        cases["data_rate_kbps"] = cases["rate_hz"] * cases["bits"] / 1e3
    if "entry" not in cases:
        # That release named the recordings of a list of pitches <entry>_<pitch>um.
        stems = cases["recording"].str.replace(r"_[^_]+um$", "", regex=True)
        cases["entry"] = stems.where(cases["pitch_um"].notna(), cases["recording"])
        cases[["tissue", "density_per_mm3"]] = math.nan
    if "compared_power_uw" not in cases:
        entries = read_experiment().get("frontends", {}).items()
        given = [name for name, entry in entries if "power_uw" in entry.get("cost", ())]
        cases["compared_power_uw"] = cases.get("power_uw", math.nan)
        cases["power_basis"] = cases["frontend"].isin(given).map({True: "yours", False: "quoted"})
        cases[["estimated_power_uw", "estimated_power_best_uw"]] = math.nan
    return cases


def errors_with_later_columns(
    errors: pd.DataFrame, read_spectra: Callable[[], pd.DataFrame]
) -> pd.DataFrame:
    """Return reconstruction.csv with `recorded_fraction`, which the first two releases lack."""
    if "recorded_fraction" in errors:
        return errors
    return with_recorded_fraction(errors, read_spectra())
