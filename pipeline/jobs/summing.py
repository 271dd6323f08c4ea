"""The jobs of analyses that are sums over time: spans side by side, then each one's tables.

`Sum` only saves time. Whatever it leaves undone, or whatever is damaged later, `Conclude` works out
itself. So each analysis meets and reports its own errors, and no other analysis's.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib import format as npy

from _neurafe.atomic import remove
from _neurafe.identity import fingerprint
from pipeline.jobs.base import Analyse, Job, Task, record_of
from pipeline.jobs.storing import UNFINISHED

if TYPE_CHECKING:
    from collections.abc import Collection

    from analysis.streaming.survey import Summing, Survey
    from analysis.streaming.tally import Sums, Totals
    from analysis.subject import Subject, Tables


@dataclass
class Part(Job):
    """One analysis's sums of the spans from `start` to `stop`."""

    start: int
    stop: int

    def is_sound(self) -> bool:
        return self.is_current() and not self.faults(remember=False)

    def save(self, arrays: Sums) -> None:
        with self._writing_folder() as draft:
            for name, array in arrays.items():
                _write_array(np.ascontiguousarray(array), draft / f"{name}.zst")

    def load(self) -> Sums | None:
        """None unless it is there, whole, and not stale."""
        names = record_of(self.path).get("files")
        with suppress(FileNotFoundError):  # a task that runs twice may have deleted it
            if names is not None and self.is_sound():
                return {Path(name).stem: _read_array(self.path / name) for name in names}
        return None


@dataclass
class Conclude(Analyse):
    """Joins one analysis's spans in order, and gives its tables."""

    stage: Summing

    def run(self) -> None:
        super().run()
        self.discard_unfinished()

    def discard_unfinished(self) -> None:
        remove(self._unfinished)

    def part(self, start: int, stop: int) -> Part:
        path, digest = (
            self._unfinished / f"{start}-{stop}",
            fingerprint(self.fingerprint, start, stop),
        )
        return Part(path, digest, start, stop, user_code=self.user_code, made_from=self.made_from)

    def has_span(self, index: int) -> bool:
        covering = (part for part in self._parts() if part.start <= index < part.stop)
        return any(part.is_sound() for part in covering)

    def fold(self, survey: Survey) -> None:
        """Put one part in the place of all that follow the first without a gap."""
        totals, used = self._joined(survey, fill_gaps=False)
        if len(used) > 1:
            whole = self.part(0, used[-1].stop)
            replace(whole, made_from=tuple(part.path for part in used)).save(survey.pack(totals))
            for part in self._parts():
                if part.stop <= whole.stop and part.path != whole.path:
                    remove(part.path)

    def _measure(self, subject: Subject, draft: Path) -> Tables:
        from analysis.streaming.shared_reads import sharing_reads

        survey = self.stage.analysis.survey(sharing_reads(subject))
        totals, used = self._joined(survey, fill_gaps=True)
        self.made_from += tuple(part.path for part in used)
        return survey.tables(totals)

    def _joined(self, survey: Survey, *, fill_gaps: bool) -> tuple[Totals, list[Part]]:
        """The sums from the start on, and the parts that went into them."""
        from analysis.streaming.survey import sum_span

        totals: Totals = {}
        parts, used, index = self._parts(), [], 0
        while index < len(survey.spans):
            for part in (part for part in parts if part.start == index):
                if (arrays := part.load()) is not None:
                    totals, index = survey.joined(totals, index, survey.unpack(arrays)), part.stop
                    used.append(part)
                    del arrays
                    break
            else:
                if not fill_gaps:
                    break
                totals, index = survey.joined(totals, index, sum_span([survey], index)), index + 1
        return totals, used

    def _parts(self) -> list[Part]:
        """Those on the disk, the furthest first."""
        names = (path.name.partition("-") for path in self._unfinished.glob("[0-9]*-[0-9]*"))
        found = (self.part(int(a), int(b)) for a, _, b in names if (a + b).isdecimal())
        return sorted(found, key=lambda part: -part.stop)

    @property
    def _unfinished(self) -> Path:
        return self.path.parent / UNFINISHED / self.path.name


@dataclass
class Sum(Job):
    """Sums each span for all of a case's analyses at once. It has no result of its own."""

    num_spans: int
    at_once: int
    """After so many spans, their parts are folded into one, which bounds the disk they take."""
    members: list[Conclude] = field(default_factory=list)

    def serve_only(self, jobs: Collection[Job]) -> None:
        self.members = [each for each in self.members if any(each is job for job in jobs)]

    def phases(self) -> list[list[Task]]:
        tasks: list[Task] = [("span", index) for index in range(self.num_spans)]
        phases: list[list[Task]] = []
        for first in range(0, len(tasks), self.at_once):
            phases += [[("fold",)], tasks[first : first + self.at_once]]
        return phases[1:]

    def span(self, index: int) -> None:
        if not all(member.has_span(index) for member in self.members):
            self._sum([each for each in self._surveys if not each[0].has_span(index)], index)

    def fold(self) -> None:
        for member, survey in self._surveys:
            member.fold(survey)

    def _sum(self, wanting: list[tuple[Conclude, Survey]], index: int) -> None:
        from analysis.streaming.survey import sum_span

        try:
            totals = sum_span([survey for _, survey in wanting], index) if wanting else {}
        except Exception:  # a user's part may raise anything
            for each in wanting if len(wanting) > 1 else ():
                self._sum([each], index)
            return
        for member, survey in wanting:
            member.part(index, index + 1).save(survey.pack(totals))

    @cached_property
    def _surveys(self) -> list[tuple[Conclude, Survey]]:
        """Of the members that apply."""
        from analysis.streaming.shared_reads import sharing_reads

        surveys, subject = [], None
        for member in self.members:
            with suppress(Exception):
                subject = subject or sharing_reads(member.subject.open())
                surveys.append((member, member.stage.analysis.survey(subject)))
        return surveys


def _write_array(array: np.ndarray, path: Path) -> None:
    """NumPy's header, then the values compressed, as histograms are large and mostly empty."""
    from numcodecs.zstd import compress

    with path.open("wb") as file:
        npy.write_array_header_1_0(file, npy.header_data_from_array_1_0(array))
        file.write(compress(array, 1))


def _read_array(path: Path) -> np.ndarray:
    from numcodecs.zstd import decompress

    with path.open("rb") as file:
        npy.read_magic(file)
        shape, _, dtype = npy.read_array_header_1_0(file)
        decompress(file.read(), array := np.empty(shape, dtype))
    return array
