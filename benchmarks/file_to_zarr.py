"""Whole runs from a raw file to a zarr store, start-up included."""

from __future__ import annotations

import shutil
import sys
import tempfile
from pathlib import Path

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


def band_pass_and_save(path: str, store: str, cores: str) -> None:
    """The yardstick: what a SpikeInterface user does with every recording."""
    from spikeinterface.core import read_binary
    from spikeinterface.preprocessing import bandpass_filter

    recording = read_binary(path, RATE_HZ, "int16", num_channels=NUM_CHANNELS)
    bandpass_filter(recording).save(
        format="zarr", folder=store, n_jobs=int(cores), chunk_duration="1s", progress_bar=False
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiny, source = raw_source(folder, 4, 1), raw_source(folder, NUM_CHANNELS, DURATION_S)

        def ours_s(model: str, cores: int) -> float:
            run_seconds(write_experiment(folder, tiny, model), cores)  # fills numba's cache
            return run_seconds(write_experiment(folder, source, model), cores)

        model = "delta_delta_sigma"
        ours_hz = NUM_CHANNELS * DURATION_S * modulators.clock_hz(model) / ours_s(model, 1)
        theirs_hz = modulators.PYDSM_CLOCKS / best_seconds(modulators.pydsm_run(model))[0]
        detail = f"{ours_hz / 1e6:.0f} against {theirs_hz / 1e6:.1f} M clocks/s"
        show(f"{model} file to zarr / PyDSM, one core", ours_hz / theirs_hz, "×", detail)
        show(f"{model}, 384 channels / real time, two cores", DURATION_S / ours_s(model, 2), "×")

        store = folder / "filtered.zarr"
        theirs_s = python_seconds("-m", __name__, source["path"], str(store), "2", cores=2)
        shutil.rmtree(store)
        show("SpikeInterface band-pass and save / real time, two cores", DURATION_S / theirs_s, "×")
        for other in builtin_models():
            if other != model:
                show(f"{other} file to zarr / SpikeInterface", theirs_s / ours_s(other, 2), "×")


if __name__ == "__main__":
    band_pass_and_save(*sys.argv[1:])
