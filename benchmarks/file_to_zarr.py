"""Times whole runs from a raw file to a zarr store, start-up included."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks import modulators
from benchmarks.harness import (
    RATE_HZ,
    best_seconds,
    python_seconds,
    raw_source,
    run_seconds,
    show,
    write_experiment,
)
from frontends.registry import builtin_models

NUM_CHANNELS, DURATION_S = 384, 30


def band_pass_and_save(path: str, num_channels: str, store: str) -> None:
    """Do what a SpikeInterface user does with every recording. This is the yardstick."""
    from spikeinterface.core import read_binary
    from spikeinterface.preprocessing import bandpass_filter

    recording = read_binary(path, RATE_HZ, "int16", num_channels=int(num_channels))
    bandpass_filter(recording).save(
        format="zarr", folder=store, n_jobs=2, chunk_duration="1s", progress_bar=False
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiny, full = raw_source(folder, 4, 1), raw_source(folder, NUM_CHANNELS, DURATION_S)
        os.sync()

        def ours_s(model: str, source: dict[str, Any], cores: int = 2) -> float:
            return run_seconds(write_experiment(folder, source, model), cores)

        def theirs_s(source: dict[str, Any]) -> float:
            store = folder / "filtered.zarr"
            shutil.rmtree(store, ignore_errors=True)
            arguments = (source["path"], str(source["num_channels"]), str(store))
            return python_seconds("-m", __name__, *arguments, cores=2)

        model = "delta_delta_sigma"
        ours_s(model, tiny)  # fills numba's cache
        pydsm = modulators.pydsm_run(model)
        before_s, one_core_s, after_s = (
            best_seconds(pydsm)[0], ours_s(model, full, cores=1), best_seconds(pydsm)[0],
        )  # fmt: skip
        ours_hz = NUM_CHANNELS * DURATION_S * modulators.clock_hz(model) / one_core_s
        theirs_hz = modulators.PYDSM_CLOCKS / min(before_s, after_s)
        detail = f"{ours_hz / 1e6:.0f} against {theirs_hz / 1e6:.1f} M clocks/s"
        show(f"{model} file to zarr / PyDSM, one core", ours_hz / theirs_hz, "×", detail)

        start_s, whole_s = (min(theirs_s(source) for _ in range(2)) for source in (tiny, full))
        show("SpikeInterface band-pass and save / real time, two cores", DURATION_S / whole_s, "×")
        for model in builtin_models():
            model_start_s, model_s = min(ours_s(model, tiny) for _ in range(2)), ours_s(model, full)
            steady = (whole_s - start_s) / (model_s - model_start_s)
            detail = f"{steady:.2f} without start-up; {DURATION_S / model_s:.2f} × real time"
            show(f"{model} / SpikeInterface, two cores", whole_s / model_s, "×", detail)


if __name__ == "__main__":
    band_pass_and_save(*sys.argv[1:])
