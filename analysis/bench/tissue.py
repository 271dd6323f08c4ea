"""Short recordings of simulated cortex, for the published values that need neurons."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.spikes.trains import Spikes
from frontends.model import FrontEnd
from frontends.signals import Output, Wiring
from recordings.mearec_source import MearecSource
from recordings.signal import Layout


@dataclass(frozen=True, eq=False)
class SimulatedCortex:
    """One simulated recording in memory, with its true spikes."""

    layout: Layout
    pitch_um: float | None
    traces_uv: NDArray[np.float32]
    spikes: Spikes

    def through(self, model: FrontEnd) -> Output:
        layout = self.layout
        channels = np.arange(layout.num_channels)
        wiring = Wiring(layout.sampling_rate_hz, channels, positions_um=layout.positions_um)
        return model.step(wiring, {}, self.traces_uv, last=True)[0]


def simulate_cortex(**settings: Any) -> Iterator[SimulatedCortex]:
    """Yield a recording for each pitch of a `source: mearec` with these keys."""
    source = MearecSource.model_validate(settings)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for recording in source.recordings("bench", folder, 0):
            recording.prepare(folder)
            signal, truth = recording.open(folder), recording.ground_truth(folder)
            traces_uv = signal.read_uv(0, 0, source.num_samples)
            yield SimulatedCortex(
                signal.layout, recording.pitch_um, traces_uv, Spikes.from_sorting(truth)
            )
