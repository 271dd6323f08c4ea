"""Times whole runs of 1,024 channels from a raw file to a store, against `sar_ramp`."""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks.harness import raw_source, show, write_experiment
from benchmarks.watched_run import Usage, run

NUM_CHANNELS, DURATION_S = 1024, 20
YARDSTICK = "sar_ramp"
MODELS = ("wired_or", "wired_or_1024", "snippets", "level_crossing")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiny, full = raw_source(folder, 4, 1), raw_source(folder, NUM_CHANNELS, DURATION_S)

        def digitize(model: str) -> list[Usage]:
            run(write_experiment(folder, tiny, model))  # compiles
            return [run(write_experiment(folder, full, model), "--workers", each) for each in "12"]

        theirs = digitize(YARDSTICK)
        for model in MODELS:
            for workers, ours, other in zip((1, 2), digitize(model), theirs, strict=True):
                detail = f"{ours.wall_s:.1f} against {other.wall_s:.1f} s; {ours.worker_gb:.2f} GB"
                title = f"{model}, speed / {YARDSTICK}'s, --workers {workers}"
                show(title, other.wall_s / ours.wall_s, "×", detail)
