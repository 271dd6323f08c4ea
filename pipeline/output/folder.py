"""`OutputFolder` knows where each file of a run lies, and whether a run may write there."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import locket

from _neurafe.identity import fingerprint
from pipeline.caches import is_writable, nearest_existing
from pipeline.errors import ExperimentError
from pipeline.output.json_files import read_json
from pipeline.output.ledger import Ledger

FORMAT = "neurafe-results"
FORMAT_VERSION = 1

_LEFT_BY_FILE_MANAGERS = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}
_PLAIN_NAME = re.compile(r"[A-Za-z0-9]+(?:[._-][A-Za-z0-9]+)*")
_LONGEST_NAME = 60


def file_name(*names: str) -> str:
    """Join names into a file name that is safe on any file system, and that no other names give."""
    return "__".join(map(_safe_name, names))


def _safe_name(name: str) -> str:
    if _PLAIN_NAME.fullmatch(name) and len(name) <= _LONGEST_NAME:
        return name
    words = "_".join(re.findall(r"[A-Za-z0-9]+", name))[:_LONGEST_NAME].rstrip("_")
    return f"{words or 'name'}--{fingerprint(name)[:8]}"


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = path / "manifest.json"
        self.report = path / "report.html"
        self.log = path / "run.log"
        self.job_logs = path / "jobs"
        self.work = path / ".neurafe"
        """The hidden folder for what a rerun needs and a reader does not."""
        self.progress = self.work / "progress.json"
        self.results = self.work / "results"
        """The folder that holds the results of analyses and searches, named by fingerprint."""
        self.scratch = self.work / "scratch"
        """The folder for temporary files, which is emptied before and after each run."""
        self.spare_cache = self.work / "cache"
        """The cache that is used if the user's cache directory cannot be written to."""
        self.ledger = Ledger(path, self.work)
        self._lock = self.work / "lock"

    def stamp(self, store: Path) -> Path:
        """Return the file that notes the sizes and times of a store's files at their last check."""
        return self.work / "checked" / store.parent.name / store.stem

    def read_manifest(self) -> dict[str, Any]:
        """Return the content of manifest.json, or {} if the file is missing or damaged."""
        return {} if self.ledger.is_damaged(self.manifest) else read_json(self.manifest)

    def table(self, name: str) -> Path:
        return self.path / "tables" / f"{name}.csv"

    def recording(self, name: str) -> Path:
        return self.path / "recordings" / file_name(name)

    def fitted_keys(self, entry: str) -> Path:
        return self.path / "fitted" / f"{file_name(entry)}.yaml"

    def input_store(self, *names: str) -> Path:
        return self.path / "inputs" / f"{file_name(*names)}.zarr"

    def digitized_store(self, *names: str) -> Path:
        return self.path / "digitized" / f"{file_name(*names)}.zarr"

    def is_ours(self) -> bool:
        """Return whether neurafe made this folder."""
        is_described = read_json(self.manifest).get("format") == FORMAT
        return self.work.is_dir() or is_described or self.manifest in self.ledger.files()

    def check(self) -> None:
        """Raise `ExperimentError` unless a run may write here."""
        advice = "Name another folder with `output:` or --output."
        existing = nearest_existing(self.path)
        if not existing.is_dir():
            raise ExperimentError(f"output: {existing} is not a folder. {advice}")
        if not is_writable(existing):
            raise ExperimentError(f"output: {existing} cannot be written to. {advice}")
        if existing != self.path:
            return
        if not self.is_ours() and {e.name for e in self.path.iterdir()} - _LEFT_BY_FILE_MANAGERS:
            raise ExperimentError(
                f"output: {self.path} is not empty and was not made by neurafe, so it is left "
                f"as it is. {advice}"
            )
        if self.read_manifest().get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise ExperimentError(
                f"output: {self.path} was made by a newer neurafe. Upgrade, or name another "
                "folder with `output:` or --output."
            )

    @contextmanager
    def claim(self) -> Iterator[bool]:
        """Lock other runs out of the folder. Yield False if the file system has no locks.

        The operating system lets go of the lock when the process dies, however it dies.
        """
        self.check()
        try:
            self.work.mkdir(parents=True, exist_ok=True)
            self._lock.touch()
        except OSError as error:
            raise ExperimentError(f"output: cannot write to {self.path}: {error}") from error
        with ExitStack() as stack:
            try:
                # Long enough to outwait a `status` that is looking at the lock.
                stack.enter_context(locket.lock_file(self._lock, timeout=0.5))
                locked = True
            except locket.LockError:
                owner = read_json(self.progress).get("process", "another process")
                raise ExperimentError(
                    f"output: {self.path} is in use by a run that is still alive ({owner}). "
                    "Wait for it, stop it, or name another folder with --output."
                ) from None
            except OSError:
                locked = False
            yield locked

    def is_claimed(self) -> bool | None:
        """Return whether a run is alive in the folder, or None if the lock cannot be tried."""
        if not self._lock.exists():
            return False
        try:
            with locket.lock_file(self._lock, timeout=0):
                return False
        except locket.LockError:
            return True
        except OSError:
            return None
