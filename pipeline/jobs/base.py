"""The work that is done on the workers. A job's result lies on shared storage, never in memory.

Every task may be killed at any moment, and may be run twice.
"""

from __future__ import annotations

import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from _neurafe.atomic import files_in, keep_strangers, replacing
from _neurafe.checksums import SEAL, file_checksums, folder_faults, read_sealed, write_sealed
from pipeline.jobs.origins import SubjectOrigin
from pipeline.user_code.dependence import UserCode
from recordings.store import (
    StoreError,
    read_attrs,
)

if TYPE_CHECKING:  # a worker that only digitizes starts sooner without the analyses
    from analysis.base import Stage
    from analysis.subject import Subject, Tables

Task: TypeAlias = tuple[str, *tuple[int, ...]]
"""A method of a job, and its arguments. If the method returns a number, that is the share of its
work that is done, and it is called again until the share is 1. Those with arguments are the
equal pieces of the work, by which progress is shown."""

_SKIPPED = "skipped.txt"


def record_of(result: Path) -> dict[str, Any]:
    """What a store or another result keeps of how it was made; empty if that cannot be read."""
    with suppress(StoreError, TypeError):
        return read_attrs(result) or read_sealed(result / SEAL) or {}
    return {}


@dataclass
class Job:
    path: Path
    """Where the result lies."""
    fingerprint: str
    """Of all that the result depends on, but for the files that the user's code reads."""
    _: KW_ONLY
    user_code: UserCode
    made_from: tuple[Path, ...] = ()
    """The results of other jobs."""

    def is_current(self) -> bool:
        """Whether the result that is there is the one that is asked for, damaged or not."""
        record = record_of(self.path)
        return record.get("fingerprint") == self.fingerprint and self.user_code.still_holds(record)

    def faults(self, remember: bool) -> list[str]:
        """A sentence for each damaged file. If it may `remember`, the next look is quicker."""
        return folder_faults(self.path)

    def distrust(self) -> None:
        """Forget that the result was found sound."""

    def adopt(self) -> None:
        """Give checksums to a result of the first release, if it can be shown to be whole."""

    def phases(self) -> list[list[Task]]:
        """The tasks of a phase run side by side, once the phase before has ended."""
        return [[("run",)]]

    def discard_unfinished(self) -> None:
        """Delete any half-made result, whatever its fingerprint."""

    def serve_only(self, jobs: Collection[Job]) -> None:
        """For one that works ahead for other jobs: these are still to do."""

    def _files_read(self, *earlier: dict[str, Any]) -> dict[str, Any]:
        others = map(record_of, self.made_from if self.user_code.digests else ())
        return self.user_code.record(*earlier, *others)

    @contextmanager
    def _writing_folder(self) -> Iterator[Path]:
        """A folder to fill, which gets its checksums and keeps the user's files of the last."""
        with replacing(self.path) as draft:
            draft.mkdir()
            yield draft
            self._seal(draft)
            keep_strangers(self.path, draft, self._is_ours)

    def _seal(self, folder: Path) -> None:
        seal = {"fingerprint": self.fingerprint, "files": file_checksums(folder, files_in(folder))}
        write_sealed(seal | self._files_read(), folder / SEAL)

    def _is_ours(self, file: Path) -> bool:
        """Of those in the folder that is replaced."""
        return True


@dataclass
class Analyse(Job):
    """One stage of an analysis on one case. Gives a folder of tables and the stage's own files,
    or the reason why the analysis does not apply."""

    subject: SubjectOrigin
    stage: Stage
    earlier: Path | None = None
    earlier_of_reference: Path | None = None

    def adopt(self) -> None:
        """Only a sorting can: it is one zip file. Nothing tells that a table is not missing."""
        if self.stage.is_long and not self.user_code.digests and not (self.path / SEAL).exists():
            # Damaged, it raises all kinds.
            with suppress(Exception):
                (file,) = self.path.iterdir()
                with zipfile.ZipFile(file) as archive:
                    if archive.testzip() is None:
                        self._seal(self.path)

    def run(self) -> None:
        from analysis.subject import NotApplicableError
        from pipeline.output.tables import write_csv

        with self._writing_folder() as draft:
            try:
                if reason := self.earlier and _reason_skipped(self.earlier):
                    raise NotApplicableError(reason)
                tables = self._measure(self.subject.open(), draft)
            except NotApplicableError as skipped:
                (draft / _SKIPPED).write_text(str(skipped), encoding="utf-8")
            else:
                _check_tables(tables)
                for name, table in tables.items():
                    write_csv(table, draft / f"{name}.csv")

    def _measure(self, subject: Subject, draft: Path) -> Tables:
        from analysis.base import Folders

        reference = self.earlier_of_reference
        reference = reference if reference and not folder_faults(reference) else None
        return self.stage.run(subject, Folders(draft, self.earlier, reference))

    def tables(self) -> Tables:
        from pipeline.output.tables import read_table

        return {path.stem: read_table(path) for path in sorted(self.path.glob("*.csv"))}

    def reason_skipped(self) -> str | None:
        return _reason_skipped(self.path)


def _reason_skipped(result: Path) -> str | None:
    note = result / _SKIPPED
    return note.read_text(encoding="utf-8") if note.exists() else None


def _check_tables(tables: Tables) -> None:
    from pipeline.output.tables import CASE_COLUMNS, check_tables

    check_tables(tables)
    for name, table in tables.items():
        if taken := [column for column in CASE_COLUMNS if column in table]:
            raise ValueError(f"Leave the column {taken[0]} out of the table {name}: it is added.")
