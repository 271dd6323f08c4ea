"""Sum the tallies of several analyses in one pass, span by span, and join the spans."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.base import Analysis, Measuring, Stage
from analysis.streaming.chunks import Chunk, spans
from analysis.streaming.shared_reads import sharing_reads
from analysis.streaming.tally import Sums, Tally, Totals
from analysis.streaming.tracks import Reader, Track, side_by_side
from analysis.subject import Subject, Tables
from recordings.signal import Layout


class Survey(ABC):
    """A survey is one analysis set up for one case: its tallies, and the tables made from them."""

    def __init__(self, subject: Subject, tallies: Iterable[Tally]) -> None:
        self.layout = subject.signal.layout
        self.spans = spans(subject.neural.layout)
        self.tallies = list(dict.fromkeys(tallies))

    @abstractmethod
    def tables(self, totals: Totals) -> Tables:
        """Return the analysis's tables, given the sums of the whole recording."""

    def joined(self, totals: Totals, index: int, later: Totals) -> Totals:
        """Add `later`, the sums of span `index`, to those of all earlier spans, and return them."""
        return _joined(totals, later, same_segment=self.spans[index][0].number > 0)

    def pack(self, totals: Totals) -> Sums:
        """Return the sums of all tallies as one set of named arrays, which `unpack` reads."""
        return {
            f"{number}.{name}": array
            for number, tally in enumerate(self.tallies)
            for name, array in totals.get(tally, {}).items()
        }

    def unpack(self, arrays: Sums) -> Totals:
        totals: dict[Tally, Sums] = {}
        for key, array in arrays.items():
            number, name = key.split(".")
            totals.setdefault(self.tallies[int(number)], {})[name] = array
        return totals


class SummedAnalysis(Analysis):
    """An analysis of this kind makes its tables from tallies."""

    @abstractmethod
    def survey(self, subject: Subject) -> Survey:
        """Set the analysis up for one case. Raise `NotApplicableError` to skip the case."""

    def measure(self, subject: Subject) -> Tables:
        return measure_together([self], subject)[0]

    def stages(self) -> list[Stage]:
        # A subclass that overrides `measure` must have it called.
        return [Summing(self)] if type(self).measure is SummedAnalysis.measure else super().stages()


@dataclass(frozen=True)
class Summing(Measuring):
    """This stage can be run span by span, and in one pass with others of its kind."""

    analysis: SummedAnalysis


def measure_together(analyses: Sequence[SummedAnalysis], subject: Subject) -> list[Tables]:
    """Return the tables of each analysis, from one pass over the signals."""
    subject = sharing_reads(subject)
    surveys = [analysis.survey(subject) for analysis in analyses]
    totals = sum_all(surveys)
    return [survey.tables(totals) for survey in surveys]


def sum_all(surveys: Sequence[Survey]) -> Totals:
    """Return the sums of the whole recording, for surveys of one subject."""
    totals: Totals = {}
    for index in range(len(surveys[0].spans)):
        totals = surveys[0].joined(totals, index, sum_span(surveys, index))
    return totals


def sum_span(surveys: Sequence[Survey], index: int) -> Totals:
    """Return the sums of one span. There are none if the span has no samples."""
    tallies = list(dict.fromkeys(tally for survey in surveys for tally in survey.tallies))
    layout = surveys[0].layout
    totals: Totals = {}
    for segment_slice in surveys[0].spans[index]:
        if chunks := segment_slice.chunks(layout):
            totals = _joined(totals, _sum(tallies, layout, chunks), same_segment=False)
    return totals


@np.errstate(invalid="ignore")  # A channel that is not finite is flagged later.
def _joined(totals: Totals, later: Totals, *, same_segment: bool) -> Totals:
    for tally, sums in later.items() if totals else ():
        tally.join(totals[tally], sums, same_segment=same_segment)
    return totals or later


def _sum(tallies: list[Tally], layout: Layout, chunks: list[Chunk]) -> Totals:
    totals = {tally: tally.empty(layout) for tally in tallies}
    by_track: dict[Track, list[Tally]] = {}
    for tally in tallies:
        if tally.track_of_all_channels:
            by_track.setdefault(tally.track_of_all_channels, []).append(tally)
    reader = Reader(layout, [*by_track, *(track for tally in tallies for track in tally.tracks)])
    reader.lead_in(chunks[0])
    for chunk in chunks:
        gathered: dict[Track, list[NDArray[np.float32]]] = {track: [] for track in by_track}
        for block in reader.blocks(chunk):
            for tally, sums in totals.items():
                tally.add_block(sums, block)
            for track, blocks in gathered.items():
                blocks.append(block[track])
        for track, blocks in gathered.items():
            for traces in side_by_side(blocks, layout.num_channels):
                for tally in by_track[track]:
                    tally.add_all_channels(totals[tally], traces)
    return {
        tally: {name: array for name, array in sums.items() if not name.startswith("_")}
        for tally, sums in totals.items()
    }
