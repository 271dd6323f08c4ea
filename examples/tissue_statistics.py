"""Prints the presets' statistics that docs/tissue.md sets beside real ones. It takes a minute."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.tissue.statistics import measure_statistics, spike_band
from recordings.mearec_source import MearecSource
from recordings.source import Recording
from recordings.synthetic.library import RATE_HZ, load_cells
from recordings.synthetic.virtual import virtual_neurons

PROBES = {"mouse_cortex": "Neuronexus-32", "primate_motor_cortex": "Utah-96"}
SORTABLE_UV = 45.0
QUANTILES = (5, 25, 50, 75, 95)


def of_traces(recording: Recording, cache: Path) -> dict[str, float]:
    signal = recording.open(cache)
    traces_uv = signal.read_uv(0, 0, signal.layout.segment_lengths[0])
    passed = spike_band(traces_uv, RATE_HZ)
    below = passed < -4.5 * passed.std(axis=0)
    crossings_hz = (below[1:] & ~below[:-1]).sum(axis=0) / signal.layout.duration_s
    found = measure_statistics(traces_uv, RATE_HZ, signal.layout.positions_um)._asdict()
    return found | {"rms_uv": np.median(passed.std(axis=0)), "active": (crossings_hz >= 2).mean()}


def show_cells(recording: Recording) -> None:
    """Print the rates of all cells, and the shapes of those that are large enough to sort."""
    neurons = virtual_neurons(recording.even_tissue, recording.layout().positions_um)
    shaped = (cell.shaped(recording.even_tissue.spike_width_ms) for cell in load_cells().values())
    padded = (np.pad(each.T, [(300, 300), (0, 0)]) for each in shaped)
    shapes = np.array([spike_band(each, RATE_HZ)[340:420] for each in padded])
    spikes_uv = shapes[neurons.cells] @ neurons.footprints_uv[:, :, :4]
    best_uv = spikes_uv[np.arange(len(spikes_uv)), :, spikes_uv.min(axis=1).argmin(axis=1)]
    large_uv = best_uv[best_uv.min(axis=1) < -SORTABLE_UV]
    widths_ms = np.array([each[each.argmin() :].argmax() for each in large_uv]) * 1e3 / RATE_HZ
    rates_hz, sizes_uv = np.array(recording.firing_rates_hz()), np.ptp(large_uv, axis=1)
    for title, values in (("Rate, Hz", rates_hz), ("Width, ms", widths_ms), ("Size, µV", sizes_uv)):
        print(title, np.percentile(values, QUANTILES).round(2))
    print(f"Under 1 Hz: {(rates_hz < 1).mean():.0%}. Narrow: {(widths_ms < 0.4).mean():.0%}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for preset, probe in PROBES.items():
            keys = {"duration_s": 3, "tissues": 4 if probe == "Neuronexus-32" else 1}
            source = MearecSource(preset=preset, probe=probe, assumptions="vary", **keys)
            columns = {}
            for name, each in {"usual": source, **source.at_the_ends()}.items():
                made = each.recordings(name, Path(), seed=7)
                columns[name] = pd.DataFrame([of_traces(r, Path(scratch)) for r in made]).mean()
            print(preset, pd.DataFrame(columns).round(2), sep="\n")
            show_cells(made[0])
