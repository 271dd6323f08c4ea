"""The files that a user's modules read are noted here, through Python's audit events.

Files are noted for the module and not for the task, as a module may read once and keep the data.
"""

from __future__ import annotations

import ast
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any, TypeAlias

from _neurafe.identity import is_our_module
from pipeline.user_code.sources import file_digest, is_in_library, syntax_tree

Reads: TypeAlias = dict[str, str | None]
"""Each file's path maps to its digest when it was read, or to None if it was not there."""

_EVENTS = {"open", "os.listdir", "os.scandir"}
_INCONSISTENT = "changed while it was in use"
"""This stands for the digest of a file that was read with two contents, and matches neither."""
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/etc/", "/usr/lib/", "/usr/share/")
_READ_FOR_THE_CALLER = ("probes", "_neurafe")
_OPENED_UNSEEN = (".h5", ".hdf5", ".nwb", ".nc", ".parquet", ".feather")
"""Libraries open such files in C, with no event. So one counts as read wherever it is named."""

_read: dict[str, Reads] = {}
_written: dict[str, set[str]] = defaultdict(set)


def watch(module: str, file: Path | None = None) -> None:
    """Start to note what a module reads, beginning with the files that its source names."""
    _listen()
    if module not in _read:
        _read[module] = {}
        if file:
            nodes = ast.walk(syntax_tree(file))
            texts = [node.value for node in nodes if isinstance(node, ast.Constant)]
            _read[module] |= named_files(texts, file.parent)


def unwatch(module: str) -> None:
    _read.pop(module, None)


def read_by(modules: Iterable[str]) -> Reads:
    """Return the files that these modules have read so far in this process."""
    return merged(*(_read.get(module, {}) for module in modules))


def named_files(values: Iterable[Any], folder: Path) -> Reads:
    """Return the files that these values name, if opening them would raise no audit event."""
    names = [str(each) for each in values if str(each).lower().endswith(_OPENED_UNSEEN)]
    paths = (start / os.path.expanduser(name) for name in names for start in (folder, Path.cwd()))
    return {str(path): digest for path in paths if (digest := file_digest(path))}


def merged(*several: Mapping[str, str | None]) -> Reads:
    reads: Reads = {}
    for each in several:
        for path, digest in list(each.items()):  # another thread may be adding to it
            _add(reads, path, digest)
    return dict(sorted(reads.items()))


def have_changed(reads: Mapping[str, str | None], folder: Path) -> bool:
    """Return whether any of the files has changed. Relative paths start at `folder`."""
    return any(file_digest(folder / path) != digest for path, digest in reads.items())


def _add(reads: Reads, path: str, digest: str | None) -> None:
    reads[path] = digest if reads.get(path, digest) == digest else _INCONSISTENT


@cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and _read and not isinstance(arguments[0], int):
        with suppress(Exception):  # an error here would be raised by the user's `open`
            caller = sys._getframe(1)
            is_import = "importlib" in caller.f_code.co_filename
            if (event == "open" or not is_import) and (module := _reader(caller)):
                path = os.path.abspath(os.fsdecode(arguments[0] or "."))  # noqa: PTH100
                _note(module, path, arguments[2] if event == "open" else os.O_RDONLY)


def _reader(innermost: FrameType) -> str | None:
    """Return the user's module that is opening a file, or None if the file is not opened for it.

    Our code, numba and a library that is being imported open files for their own purposes.
    """
    frames = _callers(innermost)
    for module, function in frames:
        if module in _read:
            # What a script reads shows in its variables, so only its parts' methods count.
            is_called = module != "__main__" or any(is_our_module(name) for name, _ in frames)
            return module if is_called else None
        is_ours = is_our_module(module) and not module.startswith(_READ_FOR_THE_CALLER)
        is_library_import = function == "<module>" and _is_library(module)
        if is_ours or is_library_import or module.startswith("numba"):
            return None
    return None


def _callers(frame: FrameType | None) -> Iterator[tuple[str, str]]:
    while frame:
        yield frame.f_globals.get("__name__", ""), frame.f_code.co_name
        frame = frame.f_back


def _is_library(module: str) -> bool:
    return is_in_library(Path(getattr(sys.modules.get(module), "__file__", None) or ""))


def _note(module: str, path: str, flags: int) -> None:
    """Record that a module opened a file, unless the file is a library's, a cache or an output."""
    if path.endswith(".pyc"):
        with suppress(ValueError):  # a compiled module that was shipped without its source
            path = source_from_cache(path)
    if "__pycache__" in path:
        return
    module_folder = Path(getattr(sys.modules.get(module), "__file__", None) or path).parent
    is_packaged = is_in_library(Path(path)) and not (
        "." in module and Path(path).is_relative_to(module_folder)
    )
    caches = filter(None, map(os.environ.get, ("MPLCONFIGDIR", "NUMBA_CACHE_DIR")))
    if (
        is_packaged
        or path.startswith((*_SYSTEM_FOLDERS, *caches))
        or ".neurafe" in Path(path).parts
    ):
        return
    reads = _read[module]
    if flags & _WRITING:
        # A file that the module writes, such as its log or its cache, is not an input.
        _written[module].add(path)
        reads.pop(path, None)
    elif path not in _written[module]:
        _add(reads, path, file_digest(Path(path)))
