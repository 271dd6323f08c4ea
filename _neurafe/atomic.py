"""Files and folders that appear whole or not at all, whenever the writer or its machine dies."""

from __future__ import annotations

import errno
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_DRAFT_PREFIX = ".draft-"
_DRAFT = re.compile(re.escape(_DRAFT_PREFIX) + r"[0-9a-f]{32}(\..*)?")
_CANNOT_SYNC = {errno.EINVAL, errno.ENOTSUP, errno.EBADF, errno.EACCES}
"""Some file systems, and Windows for a folder, have no such operation."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write a file or a folder, which takes the place of `path` if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafting(path) as draft:
        yield draft
        move_into_place(draft, path)


@contextmanager
def creating_folder(path: Path) -> Iterator[Path]:
    """An empty folder to fill, which becomes `path` unless another writer was first.

    For writers that all make the same content: what is in place may be in use, so it stays.
    """
    with drafting(path) as draft:
        draft.mkdir(parents=True)
        yield draft
        flush(draft)
        try:
            draft.rename(path)
        except OSError:
            if not path.exists():
                raise


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A name beside `path` that no other writer has. What is left under it is deleted."""
    draft = _beside(path)
    try:
        yield draft
    finally:
        remove(draft)


def move_into_place(draft: Path, path: Path) -> None:
    """Rename `draft`, once it is on the disk. A folder in its way is never half deleted."""
    flush(draft)
    old = _beside(path)
    if path.is_dir():
        path.rename(old)
    draft.replace(path)
    _sync(path.parent)
    remove(old)


def keep_strangers(old: Path, draft: Path, is_ours: Callable[[Path], bool]) -> None:
    """Give `draft` the files that others have put into the folder that it will replace.

    They are linked or copied, not moved, as a draft is deleted if its writer is killed.
    """
    for file in files_in(old) if not old.is_symlink() else ():
        place = draft / file
        if not (is_ours(file) or any(map(is_draft, (file, *file.parents))) or place.exists()):
            place.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(old / file, place, follow_symlinks=False)
            except OSError:
                shutil.copy2(old / file, place, follow_symlinks=False)


def files_in(folder: Path) -> list[Path]:
    """From the folder, at any depth, in order. A link counts as a file."""
    found = (each for each in folder.rglob("*") if each.is_symlink() or not each.is_dir())
    return sorted(each.relative_to(folder) for each in found)


def flush(path: Path) -> None:
    """Wait until a file, or all in a folder, is on the disk: a rename may get there first."""
    for each in (*path.rglob("*"), path):
        if not each.is_symlink():
            _sync(each)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there. A link's target is left alone."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def is_draft(path: Path) -> bool:
    return bool(_DRAFT.fullmatch(path.name))


def remove_drafts(folder: Path) -> None:
    """Delete what killed writers have left in `folder`."""
    for draft in filter(is_draft, folder.glob(f"{_DRAFT_PREFIX}*")):
        remove(draft)


def _sync(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC and os.path.lexists(path):
            raise


def _beside(path: Path) -> Path:
    # The suffix stays, since NumPy adds its own to a name without one.
    suffix = "" if path.is_dir() else path.suffix
    return path.with_name(f"{_DRAFT_PREFIX}{uuid.uuid4().hex}{suffix}")
