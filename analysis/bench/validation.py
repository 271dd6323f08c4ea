"""The comparison of every model with its paper."""

from __future__ import annotations

import importlib
import os
import pkgutil
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import get_args

import pandas as pd

from analysis.bench import papers
from analysis.bench.published import Label


def paper_modules() -> list[ModuleType]:
    names = (module.name for module in pkgutil.iter_modules(papers.__path__))
    return [importlib.import_module(f"{papers.__name__}.{name}") for name in names]


def validate_models(names: Collection[str] = ()) -> pd.DataFrame:
    """Return one row for each published value of the named models, or of all models."""
    chosen = [paper for paper in paper_modules() if not names or set(names) & set(paper.MODELS)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:  # the kernels release the GIL
        measured = list(pool.map(lambda paper: list(paper.published_values()), chosen))
    rows = [
        (
            value.model,
            value.name,
            value.unit,
            value.paper,
            value.ours,
            value.tolerance.text if value.tolerance else "",
            value.label,
            value.verdict,
            " ".join(filter(None, [value.note, value.known_miss and value.known_miss.cause])),
            value.evidence,
        )
        for values in measured
        for value in values
        if not names or value.model in names
    ]
    columns = ["model", "figure", "unit", "paper", "ours", "tolerance", "label", "verdict", "note"]
    return pd.DataFrame(rows, columns=[*columns, "evidence"]).sort_values("model", kind="stable")


def summary(values: pd.DataFrame) -> pd.DataFrame:
    """Return, for each label, the counts of values, of their verdicts and of those from silicon."""
    verdicts = values["verdict"]
    counts = {
        "Figures": verdicts.notna(),
        "Within tolerance": verdicts == "pass",
        "Known misses": verdicts == "known miss",
        "Failures": verdicts == "fail",
        "From silicon": values["evidence"] == "silicon",
    }
    return (
        pd.DataFrame(counts).groupby(values["label"]).sum().reindex(get_args(Label), fill_value=0)
    )
