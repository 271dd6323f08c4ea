"""Navikas 2025: the SAR-ramp converter and its baselines."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.bench.bench import Bench
from analysis.bench.published import (
    AT_MOST,
    KnownMiss,
    Label,
    PublishedValue,
    within,
    within_percent,
)
from analysis.bench.tissue import simulate_cortex
from frontends.architectures.bases.clustered import DIFFERENTIAL_GAIN, Clustered
from frontends.architectures.multiplexed_sar import MultiplexedSar
from frontends.architectures.ramp import Ramp
from frontends.architectures.sar_ramp import SarRamp
from frontends.architectures.shared_sar import SharedSar
from frontends.architectures.subranging_sar_ramp import SubrangingSarRamp
from frontends.signals import Output, Wiring
from probes.geometry import clusters

MODELS = ("sar_ramp", "ramp", "multiplexed_sar", "subranging_sar_ramp", "shared_sar")

_published = partial(PublishedValue, "sar_ramp", evidence="simulation")
_CLUSTER = 4
_SPREAD_CODES = 18  # section 2.4
_EDGE_ROWS = 200
# This amplifier passes its input unchanged, as in the thesis's system model.
_TRANSPARENT: dict[str, Any] = {
    "ideal_circuit": True,
    "output_rate_hz": None,
    "high_pass_hz": 1e-3,
    "low_pass_hz": 1e5,
    "amplifier_swing_vpp": 100,
}
_QUIET: dict[str, Any] = {"noise_uvrms": 0, "converter_noise_uvrms": 0, "comparator_offset_mv": 0}
_OFFSETS: tuple[tuple[str, float, Label, int], ...] = (
    ("untrimmed", 8.074, "calibrated", 0),
    ("trimmed with 3 bits of 7 mV", 1.792, "predicted", 3),
)


def published_values() -> Iterator[PublishedValue]:
    yield from _extreme_values()
    yield from _sweep_values()
    yield from _saving_values()
    yield from _circuit_values()


def _convert(kind: type[Clustered], levels: ArrayLike, **parameters: Any) -> Output:
    """Digitize slow traces that are given in unsigned codes (time × channel), after a fade-in."""
    model = kind(**_TRANSPARENT | {"mean_code": 0} | parameters)
    rows = np.atleast_2d(np.asarray(levels, float))
    fade = np.sin(np.linspace(0, np.pi / 2, _EDGE_ROWS))[:, np.newaxis] ** 2
    output = model.digitize(model.lsb_uv * np.vstack([fade * rows[0], rows]), 1e6)
    sides = {name: side[_EDGE_ROWS:] for name, side in output.side_outputs.items()}
    return Output(output.codes[_EDGE_ROWS:], sides, output.format)


def _per_cluster(output: Output, name: str = "comparisons") -> NDArray[np.int64]:
    counts = output.side_outputs[name].astype(np.int64)
    return np.asarray(counts.reshape(len(counts), -1, _CLUSTER).sum(axis=2))


def _extreme_values() -> Iterator[PublishedValue]:
    # Every pair of codes, with one channel on the first and three on the second
    def all_pairs(kind: type[Clustered], bits: int, name: str) -> NDArray[np.int64]:
        codes = np.arange(2**bits) if bits <= 4 else [0, 1, 127, 128, 254, 255]
        levels = [[one, other, other, other] for one in codes for other in codes]
        return _per_cluster(_convert(kind, np.ravel(levels), bits=bits), name)

    def exact(
        model: str, name: str, unit: str, paper: int, ours: Any, note: str = ""
    ) -> PublishedValue:
        return PublishedValue(model, name, unit, "consistency", paper, int(ours), within(0), note)

    best = all_pairs(SarRamp, 4, "comparisons").min()
    yield exact("sar_ramp", "Best case, 4 bits", "comparisons", 16, best, "Eq. 4.")
    steps = all_pairs(SarRamp, 8, "dac_steps").max()
    yield exact("sar_ramp", "Steps for a sample, worst case", "", 257, steps, "Section 5.2.")
    yield _published(
        "Worst case", "comparisons", "disputed", 3 * 256 + 128,
        int(_per_cluster(_convert(SarRamp, [0, 0, 0, 128])).max()), within(0),
        known_miss=KnownMiss(
            "Table 4 leaves out the step at which the comparators disagree, which Eq. 3 and "
            "section 5.2 count: one comparison more for each of the four channels.",
            (900, 900),
        ),
        evidence="theory",
    )  # fmt: skip
    counts = all_pairs(Ramp, 8, "comparisons")
    yield exact("ramp", "Best case", "comparisons", 4, counts.min(), "Table 4.")
    yield exact("ramp", "Worst case", "comparisons", 4 * 256, counts.max(), "Table 4.")
    most = all_pairs(SubrangingSarRamp, 8, "comparisons").max()
    yield exact("subranging_sar_ramp", "Four fine bits", "comparisons", 80, most, "Table 4.")

    second = MultiplexedSar(output_rate_hz=32e3).digitize(np.zeros((32_000, _CLUSTER)), 32e3)
    total = _per_cluster(second).sum()
    yield exact("multiplexed_sar", "32,000 samples", "comparisons", 1_024_000, total, "Eq. 5.")
    channels = steps // (_per_cluster(second, "dac_steps").max() // _CLUSTER)
    name = "Channels at the SAR-ramp's clock"
    yield exact("multiplexed_sar", name, "", 32, channels, "Section 4.5.")


def _comparisons_by_mean(spreads: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the comparisons by mean code × spread, with two channels on each side (4.1)."""
    steps_a_code = 8
    means = (np.arange(256 * steps_a_code) + 0.5) / steps_a_code - 0.5
    levels = means[:, np.newaxis] + np.outer(spreads, [0.5, 0.5, -0.5, -0.5]).ravel()
    counts = _per_cluster(_convert(SarRamp, levels))
    return np.asarray(counts.reshape(256, steps_a_code, -1).mean(axis=1))


def _sweep_values() -> Iterator[PublishedValue]:
    means = _comparisons_by_mean(51 / 2.0 ** np.arange(4, -1, -1)).mean(axis=0)
    growth = means[1:] / means[:-1]
    yield _published(
        "Mean count when the spread doubles", "times", "predicted", 1.4, float(growth.mean()),
        within(0.15), f"From 3.2 to 51 codes; {growth.min():.2f} to {growth.max():.2f} for each.",
    )  # fmt: skip
    by_mean = _comparisons_by_mean(np.linspace(3.2, 64, 20)).mean(axis=1)
    for name, paper, first in (("Lower", 80, 64), ("Upper", 166, 128)):
        yield _published(
            f"{name} mean code with fewest comparisons", "code", "predicted", paper,
            first + int(by_mean[first : first + 64].argmin()), within(8),
            "Averaged over spreads of 3.2 to 64 codes.",
        )  # fmt: skip


def _recordings() -> tuple[dict[float | None, NDArray[np.float32]], Wiring]:
    """Return the thesis's signal by pitch: MEArec's band and noise, no LFP, and upright cells."""
    from scipy.signal import butter, sosfiltfilt

    traces_uv = {}
    for cortex in simulate_cortex(
        pitch_um=[10, 25, 50],
        duration_s=1,
        density_per_mm3=25_000,
        rotation=False,
        lfp=None,
        background={"thermal_uvrms": 10, "biological_uvrms": 0},
    ):
        layout = cortex.layout
        band = butter(3, (300, 6000), "bandpass", fs=layout.sampling_rate_hz, output="sos")
        traces_uv[cortex.pitch_um] = sosfiltfilt(band, cortex.traces_uv, 0).astype(np.float32)
    converters = clusters(layout.positions_um, layout.num_channels, _CLUSTER)
    channels = np.arange(layout.num_channels)
    return traces_uv, Wiring(layout.sampling_rate_hz, channels, converters=converters)


def _saving_values() -> Iterator[PublishedValue]:
    traces_uv, wiring = _recordings()
    assert wiring.converters is not None
    by_cluster = np.argsort(wiring.converters).reshape(-1, _CLUSTER)

    def digitize(kind: type[Clustered], pitch_um: float, gain: float) -> Output:
        model = kind(**_TRANSPARENT, gain=gain)
        return model.step(wiring, {}, traces_uv[pitch_um], last=True)[0]

    def total(kind: type[Clustered], pitch_um: float, gain: float, name: str) -> int:
        return int(digitize(kind, pitch_um, gain).side_outputs[name].sum())

    def saving_percent(pitch_um: float, gain: float) -> float:
        ours, ramp = (total(kind, pitch_um, gain, "comparisons") for kind in (SarRamp, Ramp))
        return 100 * (1 - ours / ramp)

    published = SarRamp()
    counts, edges_uv = np.histogram(np.ptp(traces_uv[25][:, by_cluster], axis=2), np.arange(100))
    commonest_uv = np.mean(edges_uv[counts.argmax() :][:2])
    gain = float(published.gain * published.lsb_uv * _SPREAD_CODES / commonest_uv)
    spreads = np.ptp(digitize(SarRamp, 25, gain).codes[:, by_cluster], axis=2)
    yield _published(
        "Commonest spread in a cluster, 25 µm", "codes", "calibrated", _SPREAD_CODES,
        int(np.bincount(spreads.ravel()).argmax()), within(2),
        f"Sets the gain to {gain:.0f} for the savings: the thesis rescales its signal.",
    )  # fmt: skip
    savings = {pitch_um: saving_percent(pitch_um, gain) for pitch_um in (10, 25, 50)}
    for pitch_um, paper in ((10, 62.75), (25, 63.15)):
        name = f"Saving over a ramp, {pitch_um} µm"
        yield _published(name, "%", "predicted", paper, savings[pitch_um], within(10), "Table 5.")
    yield _published(
        "Saving at 50 µm, less that at 25 µm", "points", "consistency", 0,
        savings[50] - savings[25], AT_MOST,
        "With the tissue filled evenly; cells that crowd the probe's middle reverse it.",
    )  # fmt: skip
    rescaled = [_rescaled_saving_percent(traces_uv[50][:, each]) for each in by_cluster]
    cause = (
        "At one gain, the spread is mostly each contact's own noise, whatever the pitch. The "
        "thesis takes one cluster, and seems to rescale each recording: its ramp's counts put "
        "the mean at codes 168, 170 and 177. Rescaled one by one, our clusters save "
        f"{min(rescaled):.0f} to {max(rescaled):.0f}%."
    )
    yield _published(
        "Saving over a ramp, 50 µm", "%", "predicted", 37.27, savings[50], within(10), "Table 5.",
        KnownMiss(cause, (savings[25] - 10, savings[25])),
    )  # fmt: skip
    yield _published(
        "Saving over a ramp at the thesis's gain of 355, 25 µm", "%", "disputed", 63.15,
        saving_percent(25, published.gain), within(10),
        known_miss=KnownMiss(
            "Table 5 is for a rescaled signal. The chip of chapter 5 spreads it over a few codes.",
            (80, 95),
        ),
    )  # fmt: skip
    shared, alone = (total(kind, 25, gain, "dac_steps") for kind in (SharedSar, MultiplexedSar))
    yield PublishedValue(
        "shared_sar", "DAC steps over a multiplexed SAR's, 25 µm", "times", "consistency", 1,
        shared / alone, AT_MOST, "Section 6.2 expects it to do better, but gives no value.",
    )  # fmt: skip


def _rescaled_saving_percent(cluster_uv: NDArray[np.float32]) -> float:
    levels = 255 * (cluster_uv - cluster_uv.min()) / np.ptp(cluster_uv)
    ours, ramp = (_per_cluster(_convert(kind, levels)).sum() for kind in (SarRamp, Ramp))
    return float(100 * (1 - ours / ramp))


def _circuit_values() -> Iterator[PublishedValue]:
    fine = partial(SarRamp, bits=16)  # its quantization is negligible

    def shorted_uv(model: Clustered, num_samples: int, num_channels: int) -> NDArray[np.float64]:
        return model.digitize(np.zeros((num_samples, num_channels)), 25e3).traces_uv

    for name, paper, label, trim_bits in _OFFSETS:
        model = fine(noise_uvrms=0, converter_noise_uvrms=0, trim_bits=trim_bits)
        ours = shorted_uv(model, 1, 2048).std() * DIFFERENTIAL_GAIN * model.gain / 1e3
        yield _published(f"Comparator offset, {name}", "mV", label, paper, ours, within_percent(20))
    for name, key, paper in (
        ("Amplifier's noise", "noise_uvrms", 2.8),
        ("Converter's noise", "converter_noise_uvrms", 1.2),
    ):
        others = {other: 0 for other in _QUIET if other != key}
        ours = shorted_uv(fine(**others), 2**15, 32).std()
        yield _published(
            name, "µVrms", "calibrated", paper, ours, within_percent(10), evidence="assumption"
        )

    bench = Bench(SarRamp(**_TRANSPARENT), num_samples=2048)
    step_uv = bench.format.lsb_uv / abs(bench.gains(1e3, 1e3)[0])
    step_mv = step_uv * DIFFERENTIAL_GAIN * SarRamp().gain / 1e3
    by_theory = partial(_published, evidence="theory")
    yield by_theory("Step", "mV", "calibrated", 8.594, step_mv, within_percent(0.1), "Eq. 12.")

    # Eq. 15 holds the noise to half the quantization's, with the DAC's top level as full scale.
    trial_ff, model = 10.0, SarRamp()
    noise_uv = shorted_uv(fine(**_QUIET, sampling_capacitance_ff=trial_ff), 2**15, 32).std()
    top_uv = DIFFERENTIAL_GAIN * step_uv * int(_convert(SarRamp, [300]).codes[0, 0])
    allowed_uv = top_uv / 2**model.bits / (2 * math.sqrt(12))
    least_ff = trial_ff * (noise_uv / allowed_uv) ** 2
    yield by_theory(
        "Least sampling capacitor", "fF", "consistency", 22.7, least_ff, within_percent(1),
        f"Eq. 15, from the noise measured with {trial_ff:g} fF.",
    )  # fmt: skip
