"""The abstracts on wired-OR arrays, level crossing and snippets, on simulated cortex.

Their recordings are other tissue, and no abstract defines its measures, so ours are assumed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from analysis.bench.bench import Bench
from analysis.bench.published import (
    AT_LEAST,
    AT_MOST,
    KnownMiss,
    PublishedValue,
    within,
    within_percent,
)
from analysis.bench.tissue import SimulatedCortex, simulate_cortex
from frontends.architectures.level_crossing import LevelCrossing
from frontends.architectures.snippets import Snippets
from frontends.architectures.wired_or import WiredOr, WiredOr1024
from frontends.signals import BITS_SENT, FILLED, Output

MODELS = ("wired_or", "wired_or_1024", "level_crossing", "snippets")

_RATE_HZ = 20_000
_WINDOW = np.arange(-10, 21)
"""The samples round a spike's time."""
_AT_TROUGH = np.abs(_WINDOW - 1) <= 4
_THERMAL_UVRMS = 5.0
_DETECTED_SIGMAS = 4.0
_CHANNELS_OF_A_SPIKE = 9
_NARROWEST_MVPP = 0.75
_WORD_BITS = 10
"""The word length of the conventional converter that compression is measured against."""


def published_values() -> Iterator[PublishedValue]:
    yield from _pixel_values()
    yield from _wired_or_values()
    yield from _event_values()


@dataclass(frozen=True, eq=False)
class _Scene:
    """Cortex without LFP on a square array, and each spike as a plain pixel shows it."""

    noisy: SimulatedCortex
    rows: NDArray[np.intp]
    """The rows of each spike's window (spike × time)."""
    units: NDArray[np.intp]
    templates_uv: NDArray[np.float64]
    """The noiseless templates (unit × time × channel)."""
    whole_uv: NDArray[np.float64]
    noise_uv: float

    @classmethod
    def of(cls, pixel: WiredOr, side: int, units: int, duration_s: float) -> _Scene:
        (quiet,) = simulate_cortex(
            probe={"rows": side, "columns": side},
            pitch_um=36,
            duration_s=duration_s,
            sampling_rate_hz=_RATE_HZ,
            units=units,
            lfp=None,
            background=None,
        )
        white = np.random.default_rng(0).standard_normal(quiet.traces_uv.shape, np.float32)
        noisy = replace(quiet, traces_uv=quiet.traces_uv + np.float32(_THERMAL_UVRMS) * white)
        rows = quiet.spikes.samples(_RATE_HZ)[:, np.newaxis] + _WINDOW
        inside = (rows[:, 0] >= 0) & (rows[:, -1] < len(white))
        rows, fired = rows[inside], np.unique(quiet.spikes.units[inside], return_inverse=True)[1]
        alone = pixel.model_copy(update={"array_channels": 1, "offset_uv": 0.0})
        clean_uv = quiet.through(alone.model_copy(update={"ideal_circuit": True})).traces_uv
        templates_uv = [clean_uv[rows[fired == unit]].mean(0) for unit in range(fired.max() + 1)]
        whole_uv = noisy.through(alone).traces_uv
        noise_uv = float(np.std(whole_uv[::16] - clean_uv[::16]))
        return cls(noisy, rows, fired, np.array(templates_uv), whole_uv, noise_uv)

    @property
    def channels(self) -> NDArray[np.intp]:
        """Each unit's channels (unit × channel), starting with that of its deepest trough."""
        return np.argsort(self.templates_uv.min(axis=1), axis=1)[:, :_CHANNELS_OF_A_SPIKE]

    def on_best_channel(self, traces_uv: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return each spike's waveform on its unit's best channel (spike × time)."""
        return traces_uv[self.rows, self.channels[self.units, :1]]

    def snr(self, traces_uv: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the depth of each spike's trough, over the noise of a complete recording."""
        return -self.on_best_channel(traces_uv)[:, _AT_TROUGH].min(axis=1) / self.noise_uv

    def is_assigned(self, output: Output) -> NDArray[np.bool_]:
        """Return, for each spike, whether its received samples fit its unit's template best."""
        traces_uv, arrived = output.traces_uv, output.side_outputs[FILLED] == 0
        nearest = []
        for rows, channels in zip(self.rows, self.channels[self.units], strict=True):
            errors_uv = self.templates_uv[:, :, channels] - traces_uv[np.ix_(rows, channels)]
            misfits = np.sum(errors_uv**2 * arrived[np.ix_(rows, channels)], axis=(1, 2))
            nearest.append(misfits.argmin())
        return np.asarray(nearest == self.units)


def _on_four_times_the_pixels(cortex: SimulatedCortex, chip: WiredOr) -> Output:
    """Digitize four quarters in time side by side, since simulating a large array is slow.

    On a single set of wires, it does not matter where a pixel lies.
    """
    output = chip.digitize(np.hstack(np.vsplit(cortex.traces_uv, 4)), _RATE_HZ)
    sides = {name: np.vstack(np.hsplit(rows, 4)) for name, rows in output.side_outputs.items()}
    return Output(np.vstack(np.hsplit(output.codes, 4)), sides, output.format)


def _compression(output: Output, word_bits: int) -> float:
    return float(word_bits / output.side_outputs[BITS_SENT].mean())


def _pixel_values() -> Iterator[PublishedValue]:
    published = partial(PublishedValue, "wired_or_1024", evidence="silicon")
    bench = Bench(WiredOr1024(bits=14, offset_uv=0), num_samples=4096)
    noise_uv = bench.noise().rms((0, bench.format.rate_hz / 2))
    yield published("Noise", "µVrms", "calibrated", 7.4, noise_uv, within_percent(5))
    for name, corner_hz in (("lower", 300), ("upper", 5e3)):
        gain_db = 20 * math.log10(abs(bench.gains(300, corner_hz)[0]))
        yield published(f"Gain at the {name} corner", "dB", "calibrated", -3, gain_db, within(0.3))
    yield published("Power of a pixel", "nW", "quoted", 268)


def _wired_or_values() -> Iterator[PublishedValue]:
    chip = WiredOr1024(marker_bits=0)
    scene = _Scene.of(chip, side=16, units=60, duration_s=4)
    output, snr = _on_four_times_the_pixels(scene.noisy, chip), scene.snr(scene.whole_uv)
    chosen = (snr >= 7) & (snr <= 10)
    is_kept = (scene.snr(output.traces_uv) >= _DETECTED_SIGMAS) & scene.is_assigned(output)
    times = _compression(output, chip.bits)
    framed = _compression(_on_four_times_the_pixels(scene.noisy, WiredOr1024()), chip.bits)
    published = partial(PublishedValue, "wired_or", evidence="simulation")
    yield published(
        "Spikes with an SNR of 7 to 10, detected and assigned", "%", "consistency", 80,
        100 * is_kept[chosen].mean(), AT_LEAST,
        f"Yan et al. Of {chosen.sum()} spikes through `wired_or_1024`, with the true templates.",
    )  # fmt: skip
    yield published(
        "Compression there", "times", "consistency", 50, times, AT_LEAST,
        f"Only address bits are counted. With codes and markers it is {framed:.0f} times.",
    )  # fmt: skip
    finer = chip.model_copy(update={"input_range_mvpp": _NARROWEST_MVPP})
    cause = (
        "It goes with the ramp's step and the pixels' offsets, which we assume: a range of "
        f"{_NARROWEST_MVPP:g} mVpp in place of 1 gives "
        f"{_compression(_on_four_times_the_pixels(scene.noisy, finer), chip.bits):.0f}."
    )
    yield PublishedValue(
        "wired_or_1024", "Compression", "times", "predicted", 146, times, within_percent(30),
        "Address bits only, on other tissue.", KnownMiss(cause, (146, 2 * 146)), "silicon",
    )  # fmt: skip


def _event_values() -> Iterator[PublishedValue]:
    shared = {"output_rate_hz": _RATE_HZ, "marker_bits": 0, "array_channels": 100}
    scene = _Scene.of(WiredOr(output_rate_hz=_RATE_HZ, bits=12), 10, 50, 1)
    published = partial(PublishedValue, "level_crossing", evidence="simulation")
    output = scene.noisy.through(LevelCrossing(**shared))
    times, note = _compression(output, _WORD_BITS), "Mohan et al. The step is our default."
    yield published("Compression, least", "times", "consistency", 15, times, AT_LEAST, note)
    yield published("Compression, most", "times", "consistency", 265, times, AT_MOST)
    spikes_uv = zip(*map(scene.on_best_channel, (scene.whole_uv, output.traces_uv)), strict=True)
    correlation = float(np.mean([np.corrcoef(a, b)[0, 1] if b.std() else 0 for a, b in spikes_uv]))
    yield published("Correlation of a spike", "", "consistency", 0.9, correlation, within(0.05))
    is_found = scene.snr(output.traces_uv) >= _DETECTED_SIGMAS
    yield published("Spikes detected", "%", "consistency", 90, 100 * is_found.mean(), AT_LEAST)

    published = partial(PublishedValue, "snippets", evidence="simulation")
    times = _compression(scene.noisy.through(Snippets(**shared, samples=32)), _WORD_BITS)
    yield published(
        "Compression with principal components", "times", "quoted", 328,
        note=f"Lemaire et al. Their snippets compress 37 times, and the components 8.8 times more. "
        f"Our snippets compress {times:.0f} times on this tissue; the firing rate decides.",
    )  # fmt: skip
    yield published(
        "Sorting accuracy with them", "%", "quoted", 74.9, note="79.5% without any loss."
    )
    shorted = Snippets(threshold_sigmas=3, samples=1, bits=14).digitize(np.zeros((30_000, 32)), 3e4)
    yield published(
        "Samples of noise beyond a threshold of 3", "%", "consistency", 50 * math.erfc(3 / 2**0.5),
        100 * (1 - shorted.side_outputs[FILLED].mean()), within_percent(15),
        "The normal distribution's tail, which checks the running estimate.", evidence="theory",
    )  # fmt: skip
