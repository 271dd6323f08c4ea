"""`verify DIR`: reads every byte of an output folder or a store, against its checksums."""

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
    """Returns 1 if a file is missing or damaged, else 0."""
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
            with suppress(OSError):  # The disk itself can spoil a file, with no trace in its times.
                output.stamp(store).unlink()
    for fault in faults[:_MOST_SHOWN]:
        say(console, fault, "red")
    checked = f"Checked {folder}, with {plural(len(stores), 'store')}"
    if faults:
        cure = "Copy them again, or run the experiment again to mend them."
        say(console, f"{checked}: {plural(len(faults), 'file')} not as written. {cure}")
    else:
        say(console, f"{checked}: all is as it was written.")
    return int(bool(faults))


def _stores(output: OutputFolder) -> list[Path]:
    """Those that are there, and those that cases.csv names."""
    there = [*output.path.glob("inputs/*.zarr"), *output.path.glob("digitized/*.zarr")]
    return sorted({*there, *_named(output, "store"), *_named(output, "input_store")})


def _named(output: OutputFolder, column: str) -> list[Path]:
    # If the table cannot be read, that is told elsewhere.
    with suppress(ValueError, OSError, KeyError):
        return [output.path / path for path in load_results(output.path)["cases"][column].dropna()]
    return []


def _folder_faults(output: OutputFolder, console: Console) -> Iterator[str]:
    """Of all but the stores."""
    manifest, ledger = output.read_manifest(), output.ledger
    if not manifest.get("results_fingerprint"):
        say(console, "Its run has not ended. Unfinished stores are checked when it goes on.")
    if manifest and not manifest.get("has_checksums") and not ledger.path.exists():
        say(console, "It is from a release that kept checksums of the stores' samples alone.")
        named = [*map(output.table, manifest.get("tables", ())), *_named(output, "ground_truth")]
        yield from (f"{path} is missing." for path in named if _is_hollow(path))
        return
    if read_sealed(ledger.path) is None:
        yield f"{ledger.path} is {'damaged' if ledger.path.exists() else 'missing'}."
    yield from ledger.faults()
    searched = manifest.get("searches", {}).get("recordings", ())
    recordings = map(output.recording, (*manifest.get("recordings", ()), *searched))
    described = {path for path in recordings if path.exists()}
    described |= {path.parent for path in _named(output, "ground_truth")}
    for result in sorted({*described, *output.results.glob("[!.]*")}):
        yield from folder_faults(result)


def _is_hollow(path: Path) -> bool:
    file = path if path.suffix else path / "spikes.npy"
    return not (file.exists() and file.stat().st_size)
