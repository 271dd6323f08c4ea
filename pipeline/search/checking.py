"""Lets a real sorter check a search's finalist on fresh tissues, until its interval decides."""

from __future__ import annotations

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from analysis.base import Analysis
from analysis.neuron_yield.measure import NEURONS_KEPT
from analysis.sorting.job import SortingJob
from analysis.subject import CASE_COLUMNS, REFERENCE, Subject
from pipeline.experiment.study import Design
from pipeline.jobs.origins import Conditioned, Origin, Recorded, Stored, SubjectOrigin
from pipeline.jobs.transfer import Digitizer, Transfer
from pipeline.judgement.criteria import Criteria
from pipeline.judgement.evidence import CORRECTED, SORTED
from pipeline.judgement.judge import Judgement
from pipeline.judgement.measurements import select
from recordings.conditions.condition import Condition
from recordings.source import Recording

Row: TypeAlias = dict[str, Any]
"""One case of one tissue: its names, the estimated `neurons` and `own_neurons`, and those found."""
_FINALIST = "finalist"


@dataclass(frozen=True)
class FreshTissue:
    """One more draw of every recording that a search tries, with what it takes to sort it."""

    number: int
    recordings: list[tuple[str, Recording]]
    """Each recording with the name of its entry."""
    conditions: dict[str, Condition]
    estimate: Analysis
    sorting: SortingJob
    seed: int
    scratch_dir: Path
    cache_dir: Path

    def measure(self, design: Design, known: list[Row]) -> list[Row]:
        """Return the rows of a design and of `reference`, whose rows may be among the `known`."""
        rows = []
        for entry, recording in self.recordings:
            labels = {"recording": recording.name, "entry": entry, "tissue": self.number}
            with tempfile.TemporaryDirectory(dir=self.scratch_dir) as scratch:
                neural = Stored(Path(scratch, "neural.zarr"))
                Transfer(Recorded(recording, self.cache_dir).open()).write_store(neural.path)
                for index, (name, condition) in enumerate(self.conditions.items()):
                    electrode: Origin = neural
                    if condition.parts():
                        electrode = Conditioned(
                            neural, condition.for_recording(recording), self.seed
                        )
                    output = Stored(Path(scratch, f"{index}.zarr"))
                    Digitizer(electrode.open(), design.model, self.seed).write_store(output.path)
                    rest = Path(scratch), self.seed, self.scratch_dir, self.cache_dir, recording
                    origins = {
                        REFERENCE: SubjectOrigin(neural, electrode, electrode, None, *rest),
                        _FINALIST: SubjectOrigin(neural, electrode, output, design.model, *rest),
                    }
                    for frontend, origin in origins.items():
                        case = labels | {"condition": name, "frontend": frontend}
                        same = (row for row in known if row.items() >= case.items())
                        row = next(same, None) if frontend == REFERENCE else None
                        rows.append(row or case | self._counts(origin.open(), recording))
        return rows

    def _counts(self, subject: Subject, recording: Recording) -> Row:
        subject = replace(subject, ground_truth=recording.ground_truth(self.cache_dir))
        estimated = self.estimate.measure(subject)["neuron_yield"].iloc[0]
        spikes = self.sorting.sort(subject, self.scratch_dir, self.cache_dir)
        found = self.sorting.score(subject, spikes, [])["sorting"]["accuracy"].sum()
        return {
            "pitch_um": recording.pitch_um,
            "neurons": float(estimated["neurons"]),
            "own_neurons": float(estimated["own_neurons"]),
            "neurons_found": float(found),
        }


def checked(rows: list[Row], estimate: Analysis, limit: float) -> dict[str, Any]:
    """Return what the judgement makes of a finalist's tissues so far, in its worst case.

    It is empty if the sorter has found no neurons even in the undigitized signal.
    """
    counts = pd.DataFrame(rows).assign(sorter="", flag=None, status="done", model="")
    is_reference = counts["frontend"] == REFERENCE
    found = counts["neurons_found"].where(is_reference)
    undigitized = found.groupby([counts["recording"], counts["condition"]]).transform("max")
    cases = counts[~is_reference].astype({"pitch_um": float})
    tables = estimate.compare({"neuron_yield": counts}, cases) | {
        "cases": cases,
        "sorting_summary": counts[[*CASE_COLUMNS, "sorter"]].assign(
            reference_neurons=undigitized, found_percent=100 * counts["neurons_found"] / undigitized
        ),
    }
    ranking = Judgement(tables.get, Criteria((NEURONS_KEPT,), {}, NEURONS_KEPT)).overall
    means = select(ranking.pooled.means, frontend=_FINALIST).dropna(subset=CORRECTED.column)
    if means.empty:
        return {}
    worst = means.loc[means[CORRECTED.column].idxmin()]
    value, low, high = (float(worst[CORRECTED.column + end]) for end in ("", "_low", "_high"))
    return {
        "tissues": int(counts["tissue"].nunique()),
        "estimate_percent": float(means[f"{NEURONS_KEPT.column}_estimated"].min()),
        "sorted_percent": float(worst[SORTED.column]),
        "corrected_percent": value,
        "low": low,
        "high": high,
        "passes": value >= limit,
        "is_decided": not math.isnan(low) and not low < limit <= high,
    }
