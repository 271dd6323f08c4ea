"""The command `verify` checks every byte of an output folder or store against its checksums."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rich.console import Console

from _neurafe.checksums import folder_faults, read_sealed
from _neurafe.wording import plural
from pipeline.cli.terminal import say
from pipeline.errors import ExperimentError
from pipeline.output.folder import OutputFolder
from pipeline.results import load_results
from recordings.store import store_faults

_MOST_SHOWN = 50


def verify(folder: Path, console: Console) -> int:
    """Print the files that are missing or damaged. Return 1 if there are any, else 0."""
    output = OutputFolder(folder.absolute())
    if output.is_ours():
        stores, faults = _stores(output), list(_folder_faults(output, console))
    elif (folder / "traces_seg0").exists():
        stores, faults = [folder], []
    else:
        raise ExperimentError(f"{folder} is neither the output folder of a run nor a store.")
    for store in stores:
        found = list(store_faults(store, thorough=True))
        faults += found
        if found and store != folder:
            # A disk can spoil a file without changing its times, so make the next run read it.
            with suppress(OSError):
                output.stamp(store).unlink()
    for fault in faults[:_MOST_SHOWN]:
        say(console, fault, "red")
    checked = f"Checked {folder}, with {plural(len(stores), 'store')}"
    if faults:
        fix = "Copy them again, or run the experiment again to mend them."
        say(console, f"{checked}: {plural(len(faults), 'file')} not as written. {fix}")
    else:
        say(console, f"{checked}: all is as it was written.")
    return int(bool(faults))


def _stores(output: OutputFolder) -> list[Path]:
    """Return the stores that are on disk, and those that cases.csv names."""
    on_disk = [*output.path.glob("inputs/*.zarr"), *output.path.glob("digitized/*.zarr")]
    return sorted(
        {*on_disk, *_paths_in_cases(output, "store"), *_paths_in_cases(output, "input_store")}
    )


def _paths_in_cases(output: OutputFolder, column: str) -> list[Path]:
    # An unreadable table is reported with the folder's other faults.
    with suppress(ValueError, OSError, KeyError):
        return [output.path / path for path in load_results(output.path)["cases"][column].dropna()]
    return []


def _folder_faults(output: OutputFolder, console: Console) -> Iterator[str]:
    """Yield a sentence for each missing or damaged file outside the stores."""
    manifest, ledger = output.read_manifest(), output.ledger
    if not manifest.get("results_fingerprint"):
        say(console, "Its run has not ended. Unfinished stores are checked when it goes on.")
    if manifest and not manifest.get("has_checksums") and not ledger.path.exists():
        say(console, "It is from a release that kept checksums of the stores' samples alone.")
        named = [
            *map(output.table, manifest.get("tables", ())),
            *_paths_in_cases(output, "ground_truth"),
        ]
        yield from (f"{path} is missing." for path in named if _is_missing_or_empty(path))
        return
    if read_sealed(ledger.path) is None:
        yield f"{ledger.path} is {'damaged' if ledger.path.exists() else 'missing'}."
    yield from ledger.faults()
    searched = manifest.get("searches", {}).get("recordings", ())
    recordings = map(output.recording, (*manifest.get("recordings", ()), *searched))
    folders = {path for path in recordings if path.exists()}
    folders |= {path.parent for path in _paths_in_cases(output, "ground_truth")}
    for result in sorted({*folders, *output.results.glob("[!.]*")}):
        yield from folder_faults(result)


def _is_missing_or_empty(path: Path) -> bool:
    file = path if path.suffix else path / "spikes.npy"
    return not (file.exists() and file.stat().st_size)
