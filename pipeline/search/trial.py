"""Tries one design: digitizes into scratch, measures, and keeps only the worst of each figure."""

from __future__ import annotations

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.cost.pricing import BEST_POWER, SPECIFICATION, Sent, price
from analysis.subject import CASE_COLUMNS, REFERENCE, NotApplicableError, Tables
from pipeline.jobs.origins import Stored, SubjectOrigin
from pipeline.jobs.transfer import Digitizer

if TYPE_CHECKING:
    import pandas as pd

    from analysis.base import Analysis
    from analysis.metrics import Metric
    from pipeline.experiment.study import Design
    from pipeline.jobs.base import Analyse

_ON_TRIAL = "design"


@dataclass(frozen=True)
class Bench:
    """One recording in one condition."""

    names: tuple[str, str]
    pool: str
    """Figures are averaged over the recordings that have the same."""
    is_clean: bool
    subject: SubjectOrigin
    """Of `reference`."""
    seed: int
    """Of the chip. All designs draw the same noise, which keeps their figures smooth."""
    references: dict[str, Analyse]
    """By analysis: those that measure this case."""


@dataclass(frozen=True)
class Rig:
    """All that a design goes through."""

    benches: tuple[Bench, ...]
    analyses: dict[str, Analysis]
    metrics: tuple[Metric, ...]
    link_pj_per_bit: float
    chunk_s: float

    def measure(self, design: Design) -> dict[str, Any]:
        """`figures` by column, the `specification`, and the `flag` of the estimate of neurons."""
        import pandas as pd

        rows, parts = [], dict[str, dict[str, list[pd.DataFrame]]]()
        for bench in self.benches:
            priced, own = self._run(bench, design)
            rows.append(priced)
            for name, reference in bench.references.items():
                for frontend, each in ((REFERENCE, reference.tables()), (_ON_TRIAL, own[name])):
                    names = dict(zip(CASE_COLUMNS, (*bench.names, frontend), strict=True))
                    for key, table in each.items():
                        parts.setdefault(name, {}).setdefault(key, []).append(table.assign(**names))
        cases = pd.DataFrame(rows)
        tables: Tables = {"cases": cases}
        for name, lists in parts.items():
            joined = {key: pd.concat(each, ignore_index=True) for key, each in lists.items()}
            tables |= joined | self.analyses[name].compare(joined, cases)
        estimates = _on_trial(tables.get("neuron_yield", cases))
        flags = estimates["flag"].dropna().str.split().sum() if "flag" in estimates else []
        pools = {bench.names[0]: bench.pool for bench in self.benches}
        figures = {metric.column: _worst(metric, tables, pools) for metric in self.metrics}
        return {
            "figures": figures | {BEST_POWER: float(cases[BEST_POWER].max())},
            "specification": {key: rows[0][key] for key in SPECIFICATION},
            "flag": " ".join(dict.fromkeys(flags or [])),
        }

    def _run(self, bench: Bench, design: Design) -> tuple[dict[str, Any], dict[str, Tables]]:
        """The design's row of cases.csv, and each analysis's tables."""
        from analysis.base import Folders

        electrode, tables = bench.subject.electrode.open(), {}
        layout, recording = electrode.layout, bench.subject.recording
        with tempfile.TemporaryDirectory(dir=bench.subject.scratch_dir) as scratch:
            store = Path(scratch, "trial.zarr")
            Digitizer(electrode, design.model, bench.seed, self.chunk_s).write_store(store)
            sent = Sent.of(store, layout)
            subject = replace(bench.subject, signal=Stored(store), model=design.model).open()
            for name, reference in bench.references.items():
                try:
                    tables[name] = reference.stage.run(subject, Folders(Path(scratch)))
                except NotApplicableError:
                    tables[name] = {}
        return {
            **dict(zip(CASE_COLUMNS, (*bench.names, _ON_TRIAL), strict=True)),
            "clean": bench.is_clean,
            "status": "done",
            "pitch_um": recording.pitch_um,
            "density_per_mm3": (even := recording.even_tissue) and even.density_per_mm3,
            **price(design, layout.sampling_rate_hz, self.link_pj_per_bit, sent),
        }, tables


def _on_trial(table: pd.DataFrame) -> pd.DataFrame:
    """The design's rows; of several sorters, the first one's."""
    rows = table[table["frontend"] == _ON_TRIAL]
    return (
        rows[rows["sorter"] == rows["sorter"].iloc[0]] if len(rows) and "sorter" in rows else rows
    )


def _worst(metric: Metric, tables: Tables, pools: dict[str, str]) -> float | None:
    """As the ranking has it."""
    table = next(filter(tables.__contains__, metric.tables), "")
    name = metric.value or metric.column
    if name not in tables.get(table, ()):
        return None
    values = metric.scale * metric.by_case(_on_trial(tables[table]), name)
    values = values.rename(pools, level="recording").groupby(CASE_COLUMNS).mean()
    if metric.mean_over_recordings:
        values = values.groupby("condition").mean()
    worst = float(metric.sign * (metric.sign * values).max())
    return worst if math.isfinite(worst) else None
