"""manifest.json says which experiment made an output folder, and whether its run has ended."""

from __future__ import annotations

import json
import os
import platform
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path, PurePosixPath
from typing import Any

from pipeline.output.folder import FORMAT, FORMAT_VERSION, OutputFolder, file_name
from pipeline.output.guard import named_files
from pipeline.output.json_files import json_bytes

_PACKAGES = (
    *("neurafe", "numpy", "scipy", "numba", "pandas", "zarr", "dask", "distributed"),
    *("MEArec", "LFPykit", "probeinterface", "neo", "spikeinterface", "mountainsort5"),
    *("kilosort", "torch"),
)
_SECTIONS = ("recordings", "conditions", "frontends", "analyses", "identities")


def manifest_header(folder: OutputFolder, experiment_file: Path | None) -> dict[str, Any]:
    """Return the keys that name the format, the experiment's file and the packages' versions."""
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "has_checksums": True,
        "experiment_file": relative_path(experiment_file, folder),
        "versions": _versions(),
    }


def written_tables(folder: OutputFolder) -> set[Path]:
    """Return the tables that runs have written, without the user's files that lie beside them."""
    listed = folder.read_manifest().get("tables", [])
    tables = {folder.table(name) for name in listed if file_name(name) == name}
    return tables | {file for file in folder.ledger.files() if file.suffix == ".csv"}


def recorded_inputs(folder: OutputFolder, beside: Path) -> list[Path]:
    """Return what a folder's run has read. `named_files` says what `beside` is for."""
    manifest = folder.read_manifest()
    if (listed := manifest.get("inputs")) is not None:
        folders = filter(Path.is_dir, (folder.path / name for name in listed))
        return [*folders, *named_files(listed, folder.path, beside)]
    # The first two releases kept no list, so their settings must tell.
    start = (folder.path / (manifest.get("experiment_file") or "../unnamed")).parent
    return [*named_files([manifest.get("experiment"), manifest.get("recordings")], start, beside)]


def has_outputs(folder: OutputFolder, results_fingerprint: str) -> bool:
    """Return whether a run with this fingerprint has ended, and its tables and report are whole."""
    manifest = folder.read_manifest()
    return (
        manifest.get("results_fingerprint") == results_fingerprint
        and "opening" in manifest  # The first two releases did not keep it.
        and {folder.report, *written_tables(folder)} <= set(folder.ledger.files())
        and not any(folder.ledger.faults())
    )


def other_experiment(
    folder: OutputFolder, experiment_file: Path | None, identities: Iterable[dict[str, Any]] = ()
) -> str | None:
    """Return the name of the experiment that made the folder, or None if that is this one.

    An experiment's file stays the same experiment when it is edited or moved. So it does under
    a new name, if it still has one of its recordings, whose `identities` are given.
    """
    asking = relative_path(experiment_file, folder)
    # The first release did not name the file, so its folders belong to whoever asks.
    manifest = folder.read_manifest()
    owner = manifest.get("experiment_file", asking)
    if owner == asking:
        return None
    if not owner:
        return "an experiment run from Python"
    has_same_name = experiment_file and PurePosixPath(owner).name == experiment_file.name
    earlier = [each["identity"] for each in manifest["recordings"].values()]
    has_same_recording = any(json.loads(json_bytes(each)) in earlier for each in identities if each)
    has_moved = (has_same_name or has_same_recording) and not (folder.path / owner).exists()
    return None if has_moved else str((folder.path / owner).resolve())


def is_covered_by(
    folder: OutputFolder, experiment: dict[str, Any], identities: dict[str, Any]
) -> bool:
    """Return whether a resolved experiment would give again every row of the folder's tables.

    `identities` holds the identity of each of that experiment's recordings.
    """
    manifest = folder.read_manifest()
    new = json.loads(json_bytes(experiment | {"identities": identities}))
    old = manifest["experiment"] | {
        "identities": {name: each["identity"] for name, each in manifest["recordings"].items()}
    }
    return old["seed"] == new["seed"] and all(
        new[section].get(name) == entry
        for section in _SECTIONS
        for name, entry in old[section].items()
    )


def relative_path(file: Path | None, folder: OutputFolder) -> str | None:
    """Return a file's path from the output folder, so that the manifest names no user's home."""
    if file is None:
        return None
    with suppress(ValueError):  # on another drive
        return Path(os.path.relpath(file, folder.path.resolve())).as_posix()
    return str(file)


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions
