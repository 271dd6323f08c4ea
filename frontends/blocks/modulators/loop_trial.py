"""A trial run that finds up to which input a loop is stable, and how far its states swing.

No linear model says when a quantizer overloads, so a short simulation tries 32 amplitudes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frontends.blocks.modulators.loop_filter import LoopFilter
from frontends.blocks.modulators.state_space_loop import halves, nearest_count, weighted
from frontends.kernels import lanes
from frontends.kernels.jit import kernel
from frontends.kernels.lanes import NUM_LANES, load, store

MODEST_INPUT = 0.25
"""The share of full scale that every loop must take."""

_NUM_CLOCKS = 2**16
_RUNAWAY = 10.0  # a loop is unstable once its quantizer's input passes this many full scales
_MAX_BAND_ERROR = 0.5  # the decimator's parabola cannot undo a larger error of the response


@dataclass(frozen=True, eq=False)
class Trial:
    """The result of a trial run."""

    loop: LoopFilter
    """The loop, scaled to a gain of 1 at DC. A 1-bit quantizer has the gain that was measured."""
    swings: NDArray[np.float64]
    """Each state's peak in DAC steps. Row k is for inputs up to (k + 1) / 32 of full scale, and the
    rows end before the first unstable input."""

    def largest_input(self, limits: tuple[float, ...]) -> float:
        """Return the largest stable share of full scale that keeps the states in `limits`."""
        return int((self.swings <= limits).all(axis=1).sum()) / NUM_LANES


@lru_cache(maxsize=256)
def run_trial(loop: LoopFilter, levels: int, band: float) -> Trial:
    """Run the trial. Raise ValueError unless the loop converts up to `band` cycles per clock."""
    _check_linear_model(loop, band)
    loop = loop.with_unit_gain()
    swings, gains = _simulate(loop, levels, band)
    if (share := len(swings) / NUM_LANES) < MODEST_INPUT:
        peak = np.abs(loop.noise_gain(np.linspace(0, 0.5, 257))).max()
        raise ValueError(
            f"The loop is unstable: with {levels} levels it ran away in a short simulation, at "
            f"{share + 1 / NUM_LANES:.0%} of full scale. Lower its out-of-band gain, which is "
            f"{peak:.3g} (2 levels take about 1.5), or give it more levels."
        )
    if levels == 2:
        measured = replace(
            loop, quantizer_gain=loop.quantizer_gain * round(float(np.median(gains)), 2)
        )
        loop = measured if measured.pole_radius < 1 else loop
    _check_signal_gain(loop, band)
    return Trial(loop, swings)


def _check_linear_model(loop: LoopFilter, band: float) -> None:
    if (radius := loop.pole_radius) > 1 - 1e-9:
        raise ValueError(
            f"The loop is unstable: its noise transfer function has a pole at |z| = {radius:.4g}, "
            "and all must lie inside the unit circle. Check the signs and digits of "
            "ntf_denominator, or in abcd the sign of the DAC's column, which is usually negative."
        )
    if loop.noise_share(band) > 0.999 * 2 * band:
        raise ValueError(
            "The loop does not lower the quantization noise below band_hz. Give a high-pass noise "
            "transfer function, with its zeros near z = 1, or raise clock_hz."
        )
    if abs(loop.dc_gain) < 1e-6:
        raise ValueError(
            "The loop passes no signal at DC. Check the input's column of abcd, the last but one."
        )


def _check_signal_gain(loop: LoopFilter, band: float) -> None:
    cycles = np.linspace(0, band, 17)
    if (error := np.abs(loop.undelayed_gain(cycles) - 1).max()) > _MAX_BAND_ERROR:
        raise ValueError(
            f"The loop's signal transfer function is {error:.0%} off a plain delay within the "
            "band, more than the decimator can undo. Lower band_hz or raise clock_hz."
        )


def _simulate(loop: LoopFilter, levels: int, band: float) -> tuple[NDArray[np.float64], Any]:
    """Return the swings, and the quantizer's measured gains divided by the linear model's."""
    # The input is half a slow sine, which stands for DC, and then a sweep across the band.
    time = np.linspace(0, 1, _NUM_CLOCKS // 2)
    cycles = np.append(time / 2, 0.5 + band * len(time) * time**2 / 2)
    wave = np.round(np.sin(2 * np.pi * cycles), 6)  # the same on every processor
    half, order = (levels - 1) / 2, loop.order
    amplitudes = half * np.arange(1, NUM_LANES + 1)[np.newaxis] / NUM_LANES
    memory, peaks, sums = (
        lanes.padded(np.zeros((rows, NUM_LANES)), np.float64)
        for rows in (2 * (order + 2), order + 1, 2)
    )
    _run(loop.matrix, levels - 1, wave, amplitudes, memory, peaks, sums)
    is_stable = np.logical_and.accumulate(peaks[order] < _RUNAWAY * half / loop.quantizer_gain)
    of_v, of_y = sums[:, is_stable]
    return np.maximum.accumulate(peaks[:order].T[is_stable]), of_v / of_y / loop.quantizer_gain


@kernel
def _run(
    abcd: Any, num_elements: int, wave: Any, amplitudes: Any, memory: Any, peaks: Any, sums: Any
) -> None:
    order = len(abcd) - 1
    for clock, value in enumerate(wave):
        now, then = halves(memory, clock)
        store(memory, now + order, 0, load(amplitudes, 0, 0) * value)
        y = weighted(abcd, order, memory, now, 0)
        v = nearest_count(y, num_elements) - num_elements / 2
        store(memory, now + order + 1, 0, v)
        store(peaks, order, 0, max(abs(y), load(peaks, order, 0)))
        store(sums, 0, 0, load(sums, 0, 0) + v * value)
        store(sums, 1, 0, load(sums, 1, 0) + y * value)
        for index in range(order):
            x = weighted(abcd, index, memory, now, 0)
            store(memory, then + index, 0, x)
            store(peaks, index, 0, max(abs(x), load(peaks, index, 0)))
