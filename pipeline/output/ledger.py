"""The checksums of an output folder's manifest, tables and report.

So a damaged one is not read, and one that the user has made or changed is not overwritten.
"""

from __future__ import annotations

import codecs
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TypeAlias

import locket

from _neurafe.atomic import drafting, move_into_place, replacing
from _neurafe.checksums import SEAL, file_checksum, read_sealed, write_sealed
from pipeline.errors import ExperimentError
from pipeline.output.json_files import read_json

Content: TypeAlias = bytes | Callable[[Path], None]
"""A file's bytes, or a function that writes them."""
_Entries: TypeAlias = dict[str, dict[str, int]]
"""By file, each checksum that it may have, with its size: two while it is being replaced."""


@dataclass(frozen=True)
class Ledger:
    folder: Path
    work: Path
    """For its lock, and for what is set aside."""

    @property
    def path(self) -> Path:
        return self.folder / SEAL

    @property
    def set_aside(self) -> Path:
        return self.work / "set-aside"

    def files(self) -> list[Path]:
        """None in a folder of the first release."""
        return [self.folder / name for name in self._entries()]

    def faults(self) -> Iterator[str]:
        """A sentence for each file that is not as it was written."""
        for file in self.files():
            if state := self._state(file):
                yield f"{file} is {state}."

    def is_damaged(self, file: Path) -> bool:
        # Twice, as a run may have replaced the file and its entry between the two being read.
        return all(self._state(file) in ("missing", "damaged") for _ in range(2))

    def require_sound(self, file: Path) -> None:
        if self.is_damaged(file):
            raise ExperimentError(
                f"{file} is {self._state(file)}. Run its experiment again to mend it. If you have "
                "changed it yourself, read your version from a copy under another name."
            )

    def publish(self, files: Mapping[Path, Content], outdated: Iterable[Path] = ()) -> None:
        """Write these files, and delete the outdated ones."""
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
            either = old | {name: old.get(name, {}) | entry for name, entry in new.items()}
            for file in (*files, *gone):
                if _entry(file).keys() - either.get(self._name(file), {}).keys():
                    self._put_aside(file)
            if self.path.is_file() and read_sealed(self.path) is None:
                self._put_aside(self.path)
            # Whenever this is killed, each file that is listed is there as it is listed.
            kept = {name: either[name] for name in old if self.folder / name not in gone}
            write_sealed({"files": kept}, self.path)
            for file in gone:
                file.unlink(missing_ok=True)
            for file, draft in drafts.items():
                move_into_place(draft, file)
            write_sealed({"files": kept | new}, self.path)

    def _state(self, file: Path) -> str | None:
        """None if it is as it was written, or not listed."""
        expected, found = self._entries().get(self._name(file)), _entry(file)
        if expected is None or expected.keys() & found.keys():
            return None
        if not found:
            return "missing"
        # Damage keeps the size or cuts the end off. Whoever edits a file may still have it read.
        (size,) = found.values()
        is_cut = size < min(expected.values()) and _is_as_we_write(file)
        return "damaged" if is_cut or size in expected.values() else "changed"

    def _put_aside(self, file: Path) -> None:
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
        """`neurafe report` may write while a run does."""
        self.work.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            with suppress(OSError):  # a file system without locks
                stack.enter_context(locket.lock_file(self.work / "checksums.lock"))
            yield


def _entry(file: Path) -> dict[str, int]:
    checksum = file_checksum(file)
    return {} if checksum is None else {checksum: file.stat().st_size}


def _is_as_we_write(file: Path) -> bool:
    """Other programs quote a table's header too, or not even its text, or end lines otherwise."""
    with file.open("rb") as lines:
        first, second = lines.readline(), lines.readline()
    if file.suffix != ".csv":
        return file.suffix != ".json" or not read_json(file)
    is_resaved = first.startswith((b'"', codecs.BOM_UTF8)) or first.endswith(b"\r\n")
    return not is_resaved and second[:1] in (b"", b'"')
