"""The ledger lists the checksums of an output folder's manifest, tables and report.

With it, a damaged file is never read, and a file that the user has made or changed is never lost.
"""

from __future__ import annotations

import codecs
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TypeAlias

import locket

from _neurafe.atomic import drafting, move_into_place, replacing
from _neurafe.checksums import SEAL, file_checksum, read_sealed, write_sealed
from pipeline.errors import ExperimentError
from pipeline.output.json_files import read_json

Content: TypeAlias = bytes | Callable[[Path], None]
"""A file's content is given as bytes, or as a function that writes them to a path."""
_Entries: TypeAlias = dict[str, dict[str, int]]
"""Each file's name maps to {checksum: size}. A file has two checksums while it is replaced."""


class Ledger:
    def __init__(self, folder: Path, work: Path) -> None:
        self.folder = folder
        self.path = folder / SEAL
        self.set_aside = work / "set-aside"
        """The folder to which a file of the user's is copied before a run replaces it."""
        self._lock = work / "checksums.lock"

    def files(self) -> list[Path]:
        """Return the listed files. A folder of the first release lists none."""
        return [self.folder / name for name in self._entries()]

    def faults(self) -> Iterator[str]:
        """Yield a sentence for each listed file that is missing, damaged or changed."""
        for file in self.files():
            if state := self._state(file):
                yield f"{file} is {state}."

    def is_damaged(self, file: Path) -> bool:
        # Look twice, as a run may have replaced the file and its entry between the two being read.
        return all(self._state(file) in ("missing", "damaged") for _ in range(2))

    def require_sound(self, file: Path) -> None:
        """Raise `ExperimentError` if a listed file is missing or damaged."""
        if self.is_damaged(file):
            raise ExperimentError(
                f"{file} is {self._state(file)}. Run its experiment again to mend it. If you have "
                "changed it yourself, read your version from a copy under another name."
            )

    def publish(self, files: Mapping[Path, Content], outdated: Iterable[Path] = ()) -> None:
        """Write and list these files, and delete the outdated ones. The user's are set aside."""
        with self._locked(), ExitStack() as stack:
            drafts = {file: stack.enter_context(drafting(file)) for file in files}
            for file, content in files.items():
                file.parent.mkdir(parents=True, exist_ok=True)
                if isinstance(content, bytes):
                    drafts[file].write_bytes(content)
                else:
                    content(drafts[file])
            new = {self._name(file): _entry(draft) for file, draft in drafts.items()}
            old, gone = self._entries(), set(outdated) - files.keys()
            old_or_new = old | {name: old.get(name, {}) | entry for name, entry in new.items()}
            for file in (*files, *gone):
                if _entry(file).keys() - old_or_new.get(self._name(file), {}).keys():
                    self._copy_aside(file)
            if self.path.is_file() and read_sealed(self.path) is None:
                self._copy_aside(self.path)
            # In this order, every listed file matches its entry even if the process is killed.
            kept = {name: old_or_new[name] for name in old if self.folder / name not in gone}
            write_sealed({"files": kept}, self.path)
            for file in gone:
                file.unlink(missing_ok=True)
            for file, draft in drafts.items():
                move_into_place(draft, file)
            write_sealed({"files": kept | new}, self.path)

    def _state(self, file: Path) -> str | None:
        """Return "missing", "damaged" or "changed"; or None if the file is intact or not listed."""
        expected, found = self._entries().get(self._name(file)), _entry(file)
        if expected is None or expected.keys() & found.keys():
            return None
        if not found:
            return "missing"
        # Damage keeps the size or cuts the end off. Any other change is an edit, and is still read.
        (size,) = found.values()
        is_cut = size < min(expected.values()) and _could_be_cut_off(file)
        return "damaged" if is_cut or size in expected.values() else "changed"

    def _copy_aside(self, file: Path) -> None:
        if file.stat().st_size:
            places = (self.set_aside / str(serial) / self._name(file) for serial in count(1))
            place = next(each for each in places if not each.exists())
            with replacing(place) as draft:
                shutil.copyfile(file, draft)

    def _entries(self) -> _Entries:
        listed = (read_sealed(self.path) or {}).get("files", {})
        # In a folder from elsewhere, a name must not lead us to another file of the user's.
        return {
            name: entry
            for name, entry in listed.items()
            if not (Path(name).is_absolute() or ".." in Path(name).parts)
        }

    def _name(self, file: Path) -> str:
        return file.relative_to(self.folder).as_posix()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Let one process write at a time, as `neurafe report` may write while a run does."""
        self._lock.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            with suppress(OSError):  # a file system without locks
                stack.enter_context(locket.lock_file(self._lock))
            yield


def _entry(file: Path) -> dict[str, int]:
    checksum = file_checksum(file)
    return {} if checksum is None else {checksum: file.stat().st_size}


def _could_be_cut_off(file: Path) -> bool:
    """Return whether a shortened file could be the start of ours, and not one that was saved anew.

    Other programs quote a table's header too, or leave its text unquoted, or end lines otherwise.
    """
    with file.open("rb") as lines:
        first, second = lines.readline(), lines.readline()
    if file.suffix != ".csv":
        return file.suffix != ".json" or not read_json(file)
    is_resaved = first.startswith((b'"', codecs.BOM_UTF8)) or first.endswith(b"\r\n")
    return not is_resaved and second[:1] in (b"", b'"')
