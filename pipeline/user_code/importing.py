"""Imports a user's modules as they are now, however long this process has been running."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import cache_from_source
from pathlib import Path

from _neurafe.identity import fingerprint
from pipeline.user_code import reads
from pipeline.user_code.sources import file_digest, is_theirs, source_files

_imported: dict[str, tuple[Path, str | None]] = {}
"""Each module's file, with its digest at the time."""
_added_folders: list[str] = []


def use_folder(folder: Path) -> None:
    """Make its modules importable, instead of the last experiment's. They hide no others."""
    before = list(sys.path)
    for earlier in _added_folders:
        with suppress(ValueError):
            sys.path.remove(earlier)
    _added_folders[:] = [str(folder)] * (str(folder) not in sys.path)
    sys.path += _added_folders
    importlib.invalidate_caches()
    # Not for each part of one experiment, which would leave the first with a forgotten class.
    if set(sys.path) != set(before):
        forget_if_edited()


def forget_if_edited() -> None:
    """All of them or none, as one may hold what it took from another."""
    importlib.invalidate_caches()
    files, read = source_files(_imported), reads.read_by(_imported)
    now = {name: (file, file_digest(file)) for name, file in files.items()}
    reads.unwatch("__main__")
    if now == _imported and not reads.have_changed(read, Path()):
        return
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if hasattr(module, "__dict__") else None
        if name in _imported or (file in read and is_theirs(name, Path(file))):
            _forget(name, Path(file or ""))
    for name in _imported:
        reads.unwatch(name)
    _imported.clear()


def prepare_import(modules: Iterable[str], folder: Path) -> None:
    """Call it before importing these, so that what they read is seen.

    One in `folder` that the user has imported already is imported anew: it may have been edited.
    """
    files = source_files(modules)
    for name, file in files.items():
        is_suspect = name not in sys.modules or file.is_relative_to(folder)
        if name not in _imported and is_suspect and is_theirs(name, file):
            _forget(name, file)
    digests_as_imported(files)


def digests_as_imported(files: dict[str, Path]) -> dict[str, str | None]:
    for name, file in files.items():
        if name not in _imported:
            _imported[name] = file, file_digest(file)
            reads.watch(name, file)
    return {name: _imported[name][1] for name in files}


def state_of(module: str) -> str | None:
    """A digest of a user's module with all that it has imported and read; None for any other."""
    if module not in _imported:
        return None
    digests = digests_as_imported(source_files([module]))
    return fingerprint(digests, reads.read_by(digests))


def _forget(name: str, file: Path) -> None:
    module = sys.modules.pop(name, None)
    parent, _, last = name.rpartition(".")
    if module and getattr(sys.modules.get(parent), last, None) is module:
        delattr(sys.modules[parent], last)
    # Python trusts its bytecode after an edit that keeps the size and the whole second.
    with suppress(OSError, ValueError):
        compiled = Path(cache_from_source(file))
        if compiled.stat().st_mtime_ns <= file.stat().st_ctime_ns:
            compiled.unlink()
