"""Whole modulator chains in memory, noise and mismatch on, against PyDSM's bare loop."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.harness import GAIN_TO_UV, RATE_HZ, best_seconds, noisy_codes, show
from frontends import Wiring, find_model

PYDSM_CLOCKS = 2_000_000
# order, oversampling ratio, levels and out-of-band gain of each model's loop
LOOPS = {
    "delta_delta_sigma": (3, 512, 2, 1.5),
    "chopper_delta_sigma": (3, 40, 64, 2.5),
    "delta_sigma": (4, 32, 9, 2.72),
}


def pydsm_run(name: str) -> Callable[[], object]:
    """`simulateDSM` on one channel for `PYDSM_CLOCKS`, on its fastest back end."""
    from pydsm import delsig

    order, oversampling, levels, peak_gain = LOOPS[name]
    ntf = delsig.synthesizeNTF(order, oversampling, H_inf=peak_gain)
    sine = 0.5 * (levels - 1) * np.sin(np.arange(PYDSM_CLOCKS) / oversampling)
    return partial(delsig.simulateDSM, sine, ntf, levels, backend="cblas")


def clock_hz(name: str) -> float:
    bitstream = find_model(name)().bitstream(Wiring(RATE_HZ, np.arange(1)), np.zeros((1, 1)))
    return bitstream.format.rate_hz


def main() -> None:
    traces_uv = GAIN_TO_UV * noisy_codes(32).astype(np.float32)
    for name in LOOPS:
        ours = partial(find_model(name)().digitize, traces_uv, RATE_HZ)
        ours_s, theirs_s = best_seconds(ours, pydsm_run(name))
        ours_hz, theirs_hz = traces_uv.shape[1] * clock_hz(name) / ours_s, PYDSM_CLOCKS / theirs_s
        detail = f"{ours_hz / 1e6:.0f} against {theirs_hz / 1e6:.1f} M clocks/s"
        show(f"{name} in memory / PyDSM, one core", ours_hz / theirs_hz, "×", detail)
