"""A user's modules are imported as they are now, however long this process has been running."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import cache_from_source
from pathlib import Path

from _neurafe.identity import fingerprint
from pipeline.user_code import reads
from pipeline.user_code.sources import file_digest, is_user_module, source_files

_imported: dict[str, tuple[Path, str | None]] = {}
"""The file of each of the user's modules, with its digest at the time of the import."""
_added_folders: list[str] = []


def use_folder(folder: Path) -> None:
    """Make a folder's modules importable, instead of those of the previous experiment's folder.

    The folder comes last on the path, so that its modules hide no installed ones.
    """
    before = list(sys.path)
    for earlier in _added_folders:
        with suppress(ValueError):
            sys.path.remove(earlier)
    _added_folders[:] = [] if str(folder) in sys.path else [str(folder)]
    sys.path += _added_folders
    importlib.invalidate_caches()
    # Forgetting between two parts of one experiment would leave the first with an outdated class.
    if set(sys.path) != set(before):
        forget_if_edited()


def forget_if_edited() -> None:
    """Have the user's modules imported anew if any of them, or a file that it read, has changed.

    All are forgotten together, as one module may hold what it took from another.
    """
    importlib.invalidate_caches()
    files, read = source_files(_imported), reads.read_by(_imported)
    now = {name: (file, file_digest(file)) for name, file in files.items()}
    reads.unwatch("__main__")
    if now == _imported and not reads.have_changed(read, Path()):
        return
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if hasattr(module, "__dict__") else None
        if name in _imported or (file in read and is_user_module(name, Path(file))):
            _forget(name, Path(file or ""))
    for name in _imported:
        reads.unwatch(name)
    _imported.clear()


def prepare_import(modules: Iterable[str], folder: Path) -> None:
    """Start to note the files that these modules read. Call this before importing them.

    A module in `folder` that the user imported earlier is imported anew: it may have been edited.
    """
    files = source_files(modules)
    for name, file in files.items():
        may_be_stale = name not in sys.modules or file.is_relative_to(folder)
        if name not in _imported and may_be_stale and is_user_module(name, file):
            _forget(name, file)
    digests_as_imported(files)


def digests_as_imported(files: dict[str, Path]) -> dict[str, str | None]:
    """Return the digest that each module had when it was first seen, and watch the new ones."""
    for name, file in files.items():
        if name not in _imported:
            _imported[name] = file, file_digest(file)
            reads.watch(name, file)
    return {name: _imported[name][1] for name in files}


def module_digest(module: str) -> str | None:
    """Return a digest of a module with all that it imports and reads; None if not the user's."""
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
