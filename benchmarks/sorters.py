"""Measures each installed sorter's peak memory, on which the dry run's estimates rest."""

from __future__ import annotations

import tempfile
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness import show, write_experiment
from benchmarks.watched_run import run, with_cache_in

NARROW = {"source": "mearec", "probe": "Neuronexus-32", "units": 15}
WIDE = {"source": "mearec", "probe": "Neuropixels-1.0", "units": 200}


def measure(sorter: str, source: dict[str, object], duration_s: float) -> None:
    with tempfile.TemporaryDirectory() as name:
        analyses = {"sorting": {"sorters": [sorter], "only": {"frontends": ["reference"]}}}
        source = source | {"duration_s": duration_s}
        experiment = write_experiment(Path(name), source, "ideal", analyses=analyses)
        usage = run(experiment, "--workers", "1", env=with_cache_in(Path(name, "cache")))
    show(f"{sorter}, {source['probe']} × {duration_s} s", usage.sorter_gb, "GB")


def main() -> None:
    optional = ["mountainsort5"] if find_spec("mountainsort5") else []
    for sorter in ("tridesclous2", "spykingcircus2", *optional):
        for duration_s in (10, 100):
            measure(sorter, NARROW, duration_s)
    measure("tridesclous2", WIDE, 10)
