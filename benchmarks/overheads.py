"""What surrounds the digitizing: start-up, a second worker, and the streaming analyses."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import (
    best_seconds,
    python_seconds,
    raw_source,
    run_seconds,
    show,
    write_experiment,
)

MODEL = "delta_delta_sigma"


def main() -> None:
    (help_s,) = best_seconds(partial(python_seconds, "-m", "pipeline", "--help", cores=2))
    show("--help", help_s, "s")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiny = raw_source(folder, 4, 1)
        tiny_s = [run_seconds(write_experiment(folder, tiny, MODEL), 2) for _ in range(3)]
        show("1 s × 4 channels, no analyses, warm cache", min(tiny_s), "s")

        source = raw_source(folder, 64, 240)
        one_s, two_s = (run_seconds(write_experiment(folder, source, MODEL), 2, n) for n in (1, 2))
        detail = f"{one_s:.1f} against {two_s:.1f} s"
        show("Two workers / one, one recording of 64 channels", one_s / two_s, "×", detail)
