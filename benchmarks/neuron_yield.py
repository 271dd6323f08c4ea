"""Times the estimate of neurons against one sorting, on 384 channels and one core."""

from __future__ import annotations

import resource
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from analysis import NeuronYield, Sorting, Subject
from analysis.sorting.process import close_idle_children
from benchmarks.harness import show
from frontends import find_model
from pipeline.jobs.transfer import Digitizer, Transfer
from recordings.mearec_source import MearecSource
from recordings.signal import Signal
from recordings.store import open_store

TISSUE = {"preset": "mouse_cortex"}


def stored(transfer: Transfer, folder: Path) -> Signal:
    path = Path(tempfile.mkdtemp(dir=folder)) / "store.zarr"
    transfer.write_store(path)
    return open_store(path)


def digitized(folder: Path, probe: str, duration_s: float) -> Subject:
    source = MearecSource.model_validate({"probe": probe, "duration_s": duration_s, **TISSUE})
    (recording,) = source.recordings("cortex", folder, seed=0)
    model = find_model("neuropixels_1")()
    neural = stored(Transfer(recording.open(folder)), folder)
    response = partial(model.response, source_rate_hz=neural.layout.sampling_rate_hz)
    output = stored(Digitizer(neural, model, seed=0), folder)
    subject = Subject(output, neural, neural, response, recording.ground_truth(folder))
    return replace(
        subject,
        cache_dir=folder,
        recording=recording,
        front_end=lambda signal: Digitizer(signal, model, seed=0).in_memory(),
    )


def processor_s(work: Callable[[], object]) -> float:
    """Return the processor time of `work`. A sorter's process is ended, so that it counts too."""

    def so_far() -> float:
        close_idle_children()
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start_s = so_far()
    work()
    return so_far() - start_s


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    estimate, [job] = NeuronYield().measure, Sorting().jobs()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        short, long = (digitized(folder, "Neuronexus-32", each) for each in (10, 100))
        job.sort(short, folder, folder)  # compiles the sorter
        estimate(short)
        peaks = [peak_bytes(partial(estimate, subject)) for subject in (short, long)]
        show("Memory of the estimate, 100 s / 10 s", peaks[1] / peaks[0], "×", "32 channels")

        times_s = [processor_s(partial(estimate, subject)) for subject in (short, long)]
        show("Time of the estimate, 100 s / 10 s", times_s[1] / times_s[0], "×", "32 channels")

        wide = digitized(folder, "Neuropixels-1.0", 30)
        sorting_s = processor_s(partial(job.sort, wide, folder, folder))
        for case in ("the probe's first case", "each further case"):
            estimate_s = processor_s(partial(estimate, wide))
            detail = f"{estimate_s:.1f} against {sorting_s:.0f} s"
            show(f"Estimate / tridesclous2, {case}", estimate_s / sorting_s, "×", detail)
        show(
            "Memory of the estimate, 384 channels", peak_bytes(partial(estimate, wide)) / 1e9, "GB"
        )
