"""These functions make up for what the output folders of earlier releases lack."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from _neurafe.checksums import SEAL
from _neurafe.identity import deciding_values, fingerprint
from analysis.reconstruction.recorded_band import with_recorded_fraction
from analysis.sorting.sorters import sorter_versions
from analysis.spikes.preprocessing import Preprocessing
from analysis.subject import CASE_COLUMNS, REFERENCE
from pipeline.output.folder import OutputFolder
from pipeline.output.tables import SORTING_COLUMNS
from recordings.conditions.condition import Condition
from recordings.store import read_attrs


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


def earlier_sortings(
    folder: OutputFolder, manifest: dict[str, Any], cases: pd.DataFrame, counts: pd.DataFrame
) -> pd.DataFrame:
    """Return sortings.csv for a folder of the first two releases, which did not write it.

    A sorting's folder is named by its fingerprint, so this works that out as those releases did.
    """
    experiment, found = manifest["experiment"], []
    settings = experiment["analyses"].get("sorting", {})
    inputs = cases.drop_duplicates(CASE_COLUMNS[:2]).assign(frontend=REFERENCE)
    stores = pd.concat([cases, inputs.assign(store=inputs["input_store"])])
    for row in counts.merge(stores, on=CASE_COLUMNS).itertuples():
        names = (row.recording, row.condition, row.frontend)
        job = {
            "sorter": row.sorter,
            "repeat": row.repeat,
            "parameters": settings["parameters"].get(row.sorter, {}),
            "preprocessing": deciding_values(Preprocessing(**settings["preprocessing"])),
        }
        job |= {"noise_floor": floor} if (floor := settings.get("noise_floor", 1)) != 1 else {}
        signal = _signal_fingerprint(folder, manifest, row)
        for versions, lacks_identity in product(_versions(manifest, row.sorter), (True, False)):
            stage = fingerprint(1, job | {"versions": versions})
            digest = fingerprint(names, experiment["seed"], signal, lacks_identity, stage)
            if (file := folder.results / digest / "spikes.npz").exists():
                path = file.relative_to(folder.path).as_posix()
                found.append((*names, row.sorter, row.repeat, path, math.nan))
                break
    return pd.DataFrame(found, columns=SORTING_COLUMNS)


def _signal_fingerprint(folder: OutputFolder, manifest: dict[str, Any], case: Any) -> str | None:
    if pd.notna(case.store):
        return (read_attrs(folder.path / case.store) or {}).get("fingerprint")
    # The undigitized signal of a file has no store.
    described = manifest["recordings"][case.recording]
    neural = fingerprint(described["identity"])
    with suppress(ValueError):  # A user's part of a condition would need the user's code.
        condition = Condition.model_validate(manifest["experiment"]["conditions"][case.condition])
        seed = described.get("condition_seed", manifest["seeds"]["conditions"])
        return fingerprint(neural, condition, seed) if condition.parts() else neural
    return None


def _versions(manifest: dict[str, Any], sorter: str) -> list[dict[str, str]]:
    """Return what a sorting's fingerprint may have held of the versions of its packages."""
    known, packages = manifest["versions"], ("spikeinterface", sorter, sorter.rstrip("0123456789_"))
    versions = {name: known[name] for name in packages if name in known}
    return [versions, versions | {"setup": "2"}, sorter_versions(sorter) | versions]
