"""Chandrakumar 2018: the converter alone, behind its chopper amplifier, and on the electrode."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from analysis.bench.bench import Bench
from analysis.bench.published import (
    AT_MOST,
    KnownMiss,
    PublishedValue,
    Tolerance,
    within,
    within_percent,
)
from analysis.bench.spectrum import decibels
from analysis.cost.power import schreier_db
from frontends.architectures.bases.ciff_converter import PEAK_DBFS
from frontends.architectures.chopper_delta_sigma import ChopperDeltaSigma
from frontends.architectures.direct_delta_sigma import DirectDeltaSigma
from frontends.model import FrontEnd
from frontends.signals import Wiring

MODELS = ("chopper_delta_sigma", "direct_delta_sigma")

_chain = partial(PublishedValue, "chopper_delta_sigma", evidence="silicon")
_converter = partial(PublishedValue, "direct_delta_sigma", evidence="silicon")
_simulated = partial(_converter, evidence="simulation")
_BAND_HZ = (1.0, 5e3)
_CHAIN_PEAK_UV = 100e3
_NUM_DRAWS = 100
_AS_SIMULATED: dict[str, Any] = {
    "converter_noise_uvrms": 0,
    "converter_thd_db": -200,
    "output_bits": 24,
}


def published_values() -> Iterator[PublishedValue]:
    yield from _mismatch_values()
    yield from _jitter_values()
    yield from _converter_values()
    yield from _variant_values()
    yield from _chain_values()
    yield from _interference_values()
    yield from _interface_values()


def converter_sndr_db(
    num_chips: int = 32, dbfs: float = PEAK_DBFS, **parameters: Any
) -> list[float]:
    """Return the SNDR of each chip, at 1 kHz."""
    bench = Bench(DirectDeltaSigma(**parameters), _BAND_HZ, settle_s=0.01)
    peak_uv = bench.full_scale_uv * 10 ** (dbfs / 20)
    return [tone.sndr_db for tone in bench.chips(peak_uv, 1e3, num_chips)]


def signal_to_interferer_db(model: FrontEnd, common_mode_uvpp: float) -> float:
    """Return a 2 mV tone at 1 kHz over the products of 100 mV at 900 Hz (section 6.5)."""
    bench = Bench(model)
    artifact_hz, neural_hz = bench.coherent_hz(900), bench.coherent_hz(1e3)
    output = bench.drive(
        bench.sine(_CHAIN_PEAK_UV, artifact_hz) + bench.sine(2e3, neural_hz),
        bench.sine(common_mode_uvpp / 2, artifact_hz),
    )
    (spectrum,) = bench.spectra(output)
    products_hz = [
        abs(order * artifact_hz + side * neural_hz) for order in range(2, 6) for side in (-1, 0, 1)
    ]
    interference = math.hypot(*(spectrum.peak(each) for each in products_hz if each < _BAND_HZ[1]))
    return 20 * math.log10(spectrum.peak(neural_hz) / interference)


def input_resistance_ohm(model: FrontEnd) -> float:
    """Measure the input resistance from the loss of a slow tone in a resistive electrode."""
    bench, electrode_ohm = Bench(model, num_samples=2048), 1e8
    impedance = np.array([[0, electrode_ohm], [1, 1], [1e-9, 1e-9]])
    wiring = Wiring(bench.source_rate_hz, np.arange(2), electrode_impedance=impedance)
    output, _ = model.step(wiring, {}, bench.sine([50e3, 50e3], 100), last=True)
    whole, divided = (each.peak(bench.coherent_hz(100)) for each in bench.spectra(output))
    return electrode_ohm * divided / (whole - divided)


def servo_corner_hz(model: FrontEnd) -> float:
    """Measure the servo's corner from the decay of a step."""
    rate_hz = 1e3
    step_uv = 50e3 * (np.arange(1500) >= 100)
    output = model.digitize(step_uv, rate_hz)
    early_uv, late_uv = output.traces_uv[[round(s * output.format.rate_hz) for s in (0.3, 1.3)], 0]
    return math.log(early_uv / late_uv) / (2 * math.pi)


def _dynamic_range_db(bench: Bench, peak_uv: float) -> float:
    """Return the ratio of a peak sine to the noise that remains beside one 60 dB smaller."""
    return 60 + float(np.median([tone.sndr_db for tone in bench.chips(peak_uv / 1e3, 1e3)]))


def _mismatch_values() -> Iterator[PublishedValue]:
    dac_alone: dict[str, Any] = {**_AS_SIMULATED, "jitter_ps": 0, "comparator_noise_lsb": 0}
    plain = converter_sndr_db(_NUM_DRAWS, dwa=False, **dac_alone)
    yield _simulated(
        "SNDR with DAC mismatch, no DWA", "dB", "predicted", 62, float(np.median(plain)),
        within(3), f"Median of {_NUM_DRAWS} chips at -1.9 dBFS.",
    )  # fmt: skip
    worst, median, best = np.percentile(converter_sndr_db(_NUM_DRAWS, **dac_alone), [0, 50, 100])
    above_db = _above_the_thesis_db()
    matched_dbfs = PEAK_DBFS - above_db
    matched = converter_sndr_db(_NUM_DRAWS, matched_dbfs, **dac_alone)
    lower_level = KnownMiss(
        "The thesis does not give its test level. Its ideal modulator has 112 dB, which ours has "
        f"at {matched_dbfs:.1f} dBFS, and there our chips span {min(matched):.1f} to "
        f"{max(matched):.1f} dB.",
        (101.5, 101.5 + above_db),
    )
    yield _simulated(
        "SNDR with DAC mismatch and DWA", "dB", "predicted", 101.5, median,
        Tolerance(best - median, median - worst, "inside the spread"),
        f"The thesis shows one chip. At -1.9 dBFS ours span {worst:.1f} to {best:.1f} dB.",
        lower_level,
    )  # fmt: skip
    yield _simulated(
        f"Worst SNDR of {_NUM_DRAWS} chips, no thermal noise", "dB", "consistency", 97.4,
        min(converter_sndr_db(_NUM_DRAWS, **_AS_SIMULATED)),
        Tolerance(2.4, math.inf, "at least 95"),
        "With mismatch, DWA, jitter and comparator noise.",
    )  # fmt: skip


def _jitter_values() -> Iterator[PublishedValue]:
    alone: dict[str, Any] = {**_AS_SIMULATED, "dac_mismatch_percent": 0, "comparator_noise_lsb": 0}

    def signal_to_jitter_db(dbfs: float) -> float:
        steady, jittering = (
            10 ** (-np.median(converter_sndr_db(32, dbfs, **alone, jitter_ps=each)) / 10)
            for each in (0, 150)
        )
        return -decibels(max(jittering - steady, 1e-20))

    above_db = _above_the_thesis_db()
    lower_level = KnownMiss(
        "The thesis does not give its test level. At the one where our ideal modulator has its "
        f"112 dB, we measure {signal_to_jitter_db(PEAK_DBFS - above_db):.1f} dB.",
        (115 + above_db - 3, 115 + above_db + 3),
    )
    yield _simulated(
        "Signal to the noise of 150 ps of jitter", "dB", "predicted", 115,
        signal_to_jitter_db(PEAK_DBFS), within(3),
        "What jitter adds to the noise of a flawless chip, at -1.9 dBFS.", lower_level,
    )  # fmt: skip


def _above_the_thesis_db() -> float:
    """Return by how much our ideal modulator's SQNR at -1.9 dBFS exceeds the thesis's 112 dB."""
    return converter_sndr_db(1, ideal_circuit=True)[0] - 112


def _converter_values() -> Iterator[PublishedValue]:
    bench = Bench(DirectDeltaSigma(), _BAND_HZ, settle_s=0.01)
    sndr_db = float(np.median(converter_sndr_db()))
    yield _converter(
        "SNDR at -1.9 dBFS (1.77 Vpp), 1 kHz", "dB", "calibrated", 93.5, sndr_db, within(1.5)
    )
    range_db = _dynamic_range_db(bench, bench.full_scale_uv)
    yield _converter("Dynamic range", "dB", "calibrated", 96.5, range_db, within(1.5))
    for name, paper_db, switches in (
        ("degeneration", 91.2, ["degeneration"]),
        ("the dead band", 74.2, ["dead_band"]),
        ("buffer assistance", 49.2, ["buffer_assistance"]),
        ("all three", 47.2, ["degeneration", "dead_band", "buffer_assistance"]),
    ):
        ours_db = float(np.median(converter_sndr_db(**dict.fromkeys(switches, False))))
        yield _converter(f"SNDR without {name}", "dB", "calibrated", paper_db, ours_db, within(2))
    cost = bench.model.cost()
    assert cost.power_uw and cost.area_mm2
    merit_db = schreier_db(cost.power_uw, sndr_db, _BAND_HZ[1])
    yield _converter("Schreier figure from SNDR", "dB", "consistency", 184, merit_db, within(1.5))
    yield _converter("Alias rejection near 400 kHz", "dB", "quoted", 34)
    yield _converter("Area", "mm²", "quoted", cost.area_mm2)


def _variant_values() -> Iterator[PublishedValue]:
    variants: tuple[tuple[Any, float, float], ...] = (
        ("standard", 12, 20),
        ("slow_chopping", 12, 267),
        ("low_noise", 8, 267),
    )
    for variant, noise_uvrms, resistance_mohm in variants:
        published = _converter if variant == "standard" else _simulated
        model = DirectDeltaSigma(variant=variant)
        yield published(
            f"Noise to 5 kHz, {variant}", "µVrms", "calibrated", noise_uvrms,
            Bench(model).noise().rms(_BAND_HZ), within_percent(10),
        )  # fmt: skip
        yield published(
            f"Input impedance, {variant}", "MΩ", "consistency", resistance_mohm,
            input_resistance_ohm(model) / 1e6, within_percent(5),
            "From 128 fF and the chopping frequency.",
        )  # fmt: skip
        power_uw = model.cost().power_uw
        assert power_uw
        yield published(f"Power, {variant}", "µW", "quoted", power_uw)
    yield _simulated(
        "SNDR at -1.9 dBFS (440 mVpp), low_noise", "dB", "calibrated", 85.8,
        float(np.median(converter_sndr_db(variant="low_noise"))), within(1.5),
    )  # fmt: skip


def _chain_values() -> Iterator[PublishedValue]:
    model = ChopperDeltaSigma()
    noise = Bench(model, num_samples=2**17).noise()
    for name, band_hz, uvrms in (("200 Hz", (1, 200), 1.8), ("5 kHz", _BAND_HZ, 6.35)):
        yield _chain(
            f"Noise, 1 Hz to {name}", "µVrms", "calibrated", uvrms, noise.rms(band_hz),
            within_percent(10),
        )  # fmt: skip
    unchopped = Bench(ChopperDeltaSigma(chopping=False), num_samples=2**15).noise()
    flicker_uv2 = unchopped.rms((10, 100)) ** 2 / math.log(10)
    yield _chain(
        "Flicker corner without chopping", "kHz", "calibrated", 3.4,
        flicker_uv2 / (noise.rms((1e3, 2e3)) ** 2 / 1e3) / 1e3, within_percent(10),
        "Where its 1/f noise meets the chopped chain's floor, the converter's noise included.",
    )  # fmt: skip

    bench = Bench(model, _BAND_HZ)
    tones = bench.chips(_CHAIN_PEAK_UV, 1e3)
    sndr_db, thd_db = np.median([(tone.sndr_db, tone.thd_db) for tone in tones], axis=0)
    yield _chain("THD at 200 mVpp, 1 kHz", "dB", "calibrated", -81, thd_db, within(2))
    yield _chain("SNDR at 200 mVpp, 1 kHz", "dB", "consistency", 78, sndr_db, within(1.5))
    range_db = _dynamic_range_db(bench, _CHAIN_PEAK_UV)
    yield _chain("Dynamic range", "dB", "consistency", 81, range_db, within(1.5))
    cost = model.cost()
    assert cost.power_uw and cost.area_mm2
    merit_db = schreier_db(cost.power_uw, sndr_db, _BAND_HZ[1])
    yield _chain("Schreier figure from SNDR", "dB", "consistency", 166.4, merit_db, within(1.5))
    yield _chain("Supply rejection", "dB", "quoted", 76)
    yield _chain("Power", "µW", "quoted", cost.power_uw)
    yield _chain("Area", "mm²", "quoted", cost.area_mm2)


def _interference_values() -> Iterator[PublishedValue]:
    model = ChopperDeltaSigma()
    yield _chain("CMRR", "dB", "calibrated", 78, Bench(model).cmrr_db(650e3, 1e3), within(2))
    for name, cancels, paper_db in (("with", True, 42.8), ("without", False, 6.6)):
        ours_db = signal_to_interferer_db(
            ChopperDeltaSigma(common_mode_cancellation=cancels), 650e3
        )
        yield _chain(
            f"Signal to interferer at 650 mVpp common mode, {name} cancellation", "dB",
            "calibrated", paper_db, ours_db, within(3),
        )  # fmt: skip
    loss_db = signal_to_interferer_db(model, 0) - signal_to_interferer_db(model, 700e3)
    yield _chain(
        "Signal to interferer lost at 700 mVpp, with cancellation", "dB", "consistency", 6,
        loss_db, AT_MOST,
    )  # fmt: skip


def _interface_values() -> Iterator[PublishedValue]:
    model = ChopperDeltaSigma()
    yield _chain(
        "DC input impedance", "GΩ", "calibrated", 1.52, input_resistance_ohm(model) / 1e9,
        within_percent(5),
    )  # fmt: skip
    yield _chain(
        "The same without the auxiliary path", "MΩ", "consistency", 20,
        input_resistance_ohm(ChopperDeltaSigma(auxiliary_path=False)) / 1e6, within_percent(5),
    )  # fmt: skip

    fast_hz, slow_hz = (
        servo_corner_hz(ChopperDeltaSigma(servo_spread_percent=each)) for each in (-35, 35)
    )
    yield _chain(
        "High-pass corner", "Hz", "calibrated", 0.1, servo_corner_hz(model), within_percent(10),
        f"From the servo's components. Its resistor's ±35% give {slow_hz:.3f} to {fast_hz:.3f} Hz.",
    )  # fmt: skip
    offset_uv = 150e3
    left_uv = model.digitize(np.full(1000, offset_uv), 10e3).traces_uv.mean()
    yield _chain(
        "Offset that the servo removes", "±mV", "calibrated", 100, (offset_uv - left_uv) / 1e3,
        within_percent(5),
    )  # fmt: skip
    bench = Bench(model)
    gain = abs(bench.gains(10e3, 5e3)[0])
    yield _chain(
        "Low-pass corner", "kHz", "calibrated", 12,
        bench.coherent_hz(5e3) / math.sqrt(1 / gain**2 - 1) / 1e3, within_percent(5),
        "From the gain at 5 kHz.",
    )  # fmt: skip
