"""Notes the files that a user's modules read, through Python's audit events.

They are noted for the module and not for the task, as a module may read once and keep the data.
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
"""The digest of each file when it was read, or None if it was not there."""

_EVENTS = {"open", "os.listdir", "os.scandir"}
_VARIED = "changed while it was in use"
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_OF_THE_SYSTEM = ("/proc/", "/sys/", "/etc/", "/usr/lib/", "/usr/share/")
_OPENED_UNSEEN = (".h5", ".hdf5", ".nwb", ".nc", ".parquet", ".feather")
"""Their libraries open them in C, with no event. They count as read wherever they are named."""

_read: dict[str, Reads] = {}
_written: dict[str, set[str]] = defaultdict(set)


def watch(module: str, file: Path | None = None) -> None:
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
    """So far, in this process."""
    return merged(*(_read.get(module, {}) for module in modules))


def named_files(values: Iterable[Any], folder: Path) -> Reads:
    """Those of the values that name a file whose opening would go unseen."""
    names = [str(each) for each in values if str(each).lower().endswith(_OPENED_UNSEEN)]
    paths = (start / os.path.expanduser(name) for name in names for start in (folder, Path.cwd()))
    return {str(path): digest for path in paths if (digest := file_digest(path))}


def merged(*parts: Mapping[str, str | None]) -> Reads:
    reads: Reads = {}
    for path, digest in (item for part in parts for item in list(part.items())):
        reads[path] = digest if reads.get(path, digest) == digest else _VARIED
    return dict(sorted(reads.items()))


def have_changed(reads: Mapping[str, str | None], folder: Path) -> bool:
    """Relative paths start at `folder`."""
    return any(file_digest(folder / path) != digest for path, digest in reads.items())


@cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and _read and not isinstance(arguments[0], int):
        with suppress(Exception):  # which would otherwise be raised by the user's `open`
            caller = sys._getframe(1)
            is_import = "importlib" in caller.f_code.co_filename
            if (event == "open" or not is_import) and (module := _reader(caller)):
                path = os.path.abspath(os.fsdecode(arguments[0] or "."))  # noqa: PTH100
                _note(module, path, arguments[2] if event == "open" else os.O_RDONLY)


def _reader(innermost: FrameType) -> str | None:
    """The user's module that is opening a file, unless we or a library do so for our own ends."""
    frames = _outward(innermost)
    for module, function in frames:
        if module in _read:
            # A script's own reading shows in its variables; ours is that of its parts' methods.
            is_called = module != "__main__" or any(is_our_module(name) for name, _ in frames)
            return module if is_called else None
        is_ours = is_our_module(module) and not module.startswith(
            ("probes", "_neurafe.text", "_neurafe.delim")
        )
        if (
            is_ours
            or module.startswith("numba")
            or (function == "<module>" and _is_library(module))
        ):
            return None
    return None


def _outward(frame: FrameType | None) -> Iterator[tuple[str, str]]:
    while frame:
        yield frame.f_globals.get("__name__", ""), frame.f_code.co_name
        frame = frame.f_back


def _is_library(module: str) -> bool:
    return is_in_library(Path(getattr(sys.modules.get(module), "__file__", None) or ""))


def _note(module: str, path: str, flags: int) -> None:
    if "__pycache__" in path:
        if not path.endswith(".pyc"):
            return
        path = source_from_cache(path)
    own_folder = Path(getattr(sys.modules.get(module), "__file__", None) or path).parent
    is_packaged = is_in_library(Path(path)) and not (
        "." in module and Path(path).is_relative_to(own_folder)
    )
    caches = filter(None, map(os.environ.get, ("MPLCONFIGDIR", "NUMBA_CACHE_DIR")))
    if is_packaged or path.startswith((*_OF_THE_SYSTEM, *caches)) or ".neurafe" in Path(path).parts:
        return
    reads = _read[module]
    if flags & _WRITING:
        # Such as its log or its own cache: a result, not an input.
        _written[module].add(path)
        reads.pop(path, None)
    elif path not in _written[module]:
        digest = file_digest(Path(path))
        reads[path] = digest if reads.get(path, digest) == digest else _VARIED
