"""Files and folders appear whole or not at all, even if the writer or its machine dies.

Each is first written under a temporary name, as a *draft*, and then renamed.
"""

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
"""These errors mean that fsync is not offered, as on some file systems or for a Windows folder."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path at which to write a file or a folder. It replaces `path` unless that fails."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafting(path) as draft:
        yield draft
        move_into_place(draft, path)


@contextmanager
def creating_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder to fill, which becomes `path` unless another writer was first.

    Use this where all writers make the same content. An existing folder may be in use, so it stays.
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
    """Yield a unique path beside `path`, and afterwards delete whatever is left there."""
    draft = _draft_path(path)
    try:
        yield draft
    finally:
        remove(draft)


def move_into_place(draft: Path, path: Path) -> None:
    """Flush `draft` and rename it to `path`. A folder that was there is never left half deleted."""
    flush(draft)
    old = _draft_path(path)
    if path.is_dir():
        path.rename(old)
    draft.replace(path)
    _sync(path.parent)
    remove(old)


def keep_user_files(old: Path, draft: Path, is_ours: Callable[[Path], bool]) -> None:
    """Add to `draft` the files that the user has put into `old`, the folder that it will replace.

    The files are linked or copied, not moved, as a draft is deleted if its writer is killed.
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
    """Return the sorted relative paths of all files below a folder. A link counts as a file."""
    found = (each for each in folder.rglob("*") if each.is_symlink() or not each.is_dir())
    return sorted(each.relative_to(folder) for each in found)


def flush(path: Path) -> None:
    """Wait until a file or a whole folder is on the disk, which a rename might reach first."""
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
    """Delete the drafts that killed writers have left in `folder`."""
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


def _draft_path(path: Path) -> Path:
    # The suffix stays, since NumPy adds its own to a name without one.
    suffix = "" if path.is_dir() else path.suffix
    return path.with_name(f"{_DRAFT_PREFIX}{uuid.uuid4().hex}{suffix}")
