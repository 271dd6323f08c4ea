"""Peak memory of whole runs that generate a recording, add a condition, and store it."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.harness import show, write_experiment

CONDITION = {"electrode_offset": {}, "stimulation": {}, "motion": {}, "mains": {}}
SHORT_S = 30


def peak_gb(folder: Path, probe: str, units: int, duration_s: float) -> float:
    """The largest sum of resident memory over the run's processes, with one worker."""
    source = {"source": "mearec", "probe": probe, "units": units, "duration_s": duration_s}
    experiment = write_experiment(folder, source, "ideal", conditions={"disturbed": CONDITION})
    run = psutil.Popen(
        [sys.executable, "-m", "pipeline", "run", experiment, "--workers", "1"],
        env=os.environ | {"NEURAFE_CACHE": str(folder / "cache")},
        stdout=subprocess.DEVNULL,
    )
    peak_bytes = 0
    while run.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            processes = [run, *run.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(process.memory_info().rss for process in processes))
        time.sleep(0.05)
    if run.returncode:
        raise subprocess.CalledProcessError(run.returncode, run.args)
    return peak_bytes / 1e9


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        peak_gb(folder, "Neuronexus-32", 15, 1)  # Compiling would inflate the first figure.
        short_gb, long_gb = (peak_gb(folder, "Neuronexus-32", 15, k * SHORT_S) for k in (1, 10))
        detail = f"{long_gb:.2f} GB against {short_gb:.2f} GB; at most 1.3"
        show(
            f"32 channels: memory for {10 * SHORT_S} s over {SHORT_S} s",
            long_gb / short_gb,
            "×",
            detail,
        )
        wide_gb = peak_gb(folder, "Neuropixels-1.0", 200, 60)
        show("384 channels, 200 units, 60 s: memory", wide_gb, "GB", "under 4")
