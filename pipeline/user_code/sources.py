"""These functions find the source files behind a user's module, without running any of them."""

from __future__ import annotations

import ast
import hashlib
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import requires
from importlib.util import resolve_name
from pathlib import Path

from _neurafe.identity import fingerprint, is_our_module

_LARGEST_HASHED_BYTES = 2**26
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


def source_files(roots: Iterable[str]) -> dict[str, Path]:
    """Return the file of each of these modules, and of each user's module that they import.

    An installed package counts as the user's only if one of `roots` belongs to it.
    """
    waiting = list(roots)
    packages = {name.partition(".")[0] for name in waiting}
    files: dict[str, Path] = {}
    seen = {"", "__main__"}
    while waiting:
        if (name := waiting.pop()) in seen or is_our_module(name):
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        spec = _find(name)
        if spec and spec.origin and spec.has_location:
            file = Path(spec.origin)
            if name.partition(".")[0] in packages or is_user_module(name, file):
                files[name] = file
                waiting += _imports(syntax_tree(file), spec.parent or "")
    return dict(sorted(files.items()))


def is_user_module(module: str, file: Path) -> bool:
    """Return whether a module is neither ours nor a library's."""
    is_requirement = module.partition(".")[0].lower() in _requirements()
    return not (is_our_module(module) or is_requirement or is_in_library(file))


def is_in_library(file: Path) -> bool:
    is_installed = {"site-packages", "dist-packages"}.intersection(file.parts)
    return bool(is_installed) or file.is_relative_to(_STANDARD_LIBRARY)


def file_digest(path: Path) -> str | None:
    """Return a digest of a file's content, or None if the file cannot be read.

    A large file is known by its size and time instead, and a folder by the names in it.
    """
    try:
        if path.is_dir():
            return fingerprint(sorted(each.name for each in path.glob("[!._]*")))
        stat = path.stat()
        if stat.st_size > _LARGEST_HASHED_BYTES:
            return f"{stat.st_size} bytes at {stat.st_mtime_ns}"
        return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    except (OSError, ValueError):
        return None


def syntax_tree(file: Path) -> ast.Module:
    """Parse a module. The tree is empty for a compiled one, or one whose import will fail."""
    with suppress(OSError, SyntaxError, ValueError):
        return _parsed(file.read_bytes())
    return ast.Module([], [])


@lru_cache(maxsize=256)
def _parsed(source: bytes) -> ast.Module:
    return ast.parse(source)


def _imports(tree: ast.Module, package: str) -> Iterator[str]:
    """Yield every module that the code may import. In `from a import b`, b may be a module too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _find(name: str) -> ModuleSpec | None:
    """Return where an import would find a module now, whatever has been imported so far."""
    parent, _, last = name.rpartition(".")
    if parent:
        folders = (above := _find(parent)) and above.submodule_search_locations
        spec = PathFinder.find_spec(last, list(folders)) if folders else None
        if spec:
            spec.name = name
        return spec
    return next(filter(None, (finder.find_spec(name, None) for finder in sys.meta_path)), None)


@cache
def _requirements() -> set[str]:
    """Return the libraries that we need. A developer may have one outside site-packages."""
    names = (re.split(r"[^\w-]", line)[0] for line in requires("neurafe") or ())
    return {name.lower().replace("-", "_") for name in names}
