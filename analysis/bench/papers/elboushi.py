"""Elboushi 2025: the Δ-ΔΣ front end."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from analysis.bench.bench import Bench
from analysis.bench.limits import offset_tolerance_uv
from analysis.bench.published import KnownMiss, PublishedValue, within, within_percent
from analysis.bench.spectrum import Spectrum, coherent_hz
from frontends.architectures.delta_delta_sigma import PUBLISHED_INPUT_MVPP, DeltaDeltaSigma
from frontends.signals import Wiring

MODELS = ("delta_delta_sigma",)

_published = partial(PublishedValue, "delta_delta_sigma", evidence="simulation")
_HALF_UNIT_UV = 78.8e3
_BAND_HZ = (0.5, 10e3)


def published_values() -> Iterator[PublishedValue]:
    yield from _loop_values()
    yield from _bitstream_values()
    yield from _noise_values()
    yield from _circuit_values()
    cost = DeltaDeltaSigma().cost()
    assert cost.power_uw and cost.area_mm2
    note = "Where the thesis's sweep ends, and with it the model's validity."
    yield _published("AC range", "mVpp", "quoted", PUBLISHED_INPUT_MVPP, note=note)
    yield _published("Power", "µW", "quoted", cost.power_uw)
    yield _published("Area", "mm²", "quoted", cost.area_mm2)


def _loop_values() -> Iterator[PublishedValue]:
    uncorrected = DeltaDeltaSigma(ideal_circuit=True, droop_correction=False)
    bench = Bench(uncorrected, _BAND_HZ, settle_s=0.01)
    gain = abs(bench.gains(20e3, 9155)[0])
    pole_hz = bench.coherent_hz(9155) / math.sqrt(1 / gain**2 - 1)
    yield _published(
        "Equalization pole", "kHz", "predicted", 15.9, pole_hz / 1e3, within_percent(3),
        f"From the restored gain of {gain:.3f} at 9.155 kHz, before droop correction.",
    )  # fmt: skip
    yield _published(
        "SQNR, restored, u = 0.5 at 1 kHz", "dB", "consistency", 114,
        bench.tones(_HALF_UNIT_UV, 1e3)[0].sndr_db, within(3),
        "Against an independent simulation; the thesis gives no value.", evidence="theory",
    )  # fmt: skip


def _bitstream_values() -> Iterator[PublishedValue]:
    model, source_rate_hz, num_clocks = DeltaDeltaSigma(ideal_circuit=True), 32e3, 2**19
    # The first tone is that of the thesis's Fig. 3.3.
    nears_hz, peaks_uv = (100.3, 200, 1e3), np.array([21.5e3, _HALF_UNIT_UV, _HALF_UNIT_UV])
    tones_hz = np.array([coherent_hz(each, model.clock_hz, num_clocks) for each in nears_hz])
    times_s = np.arange(2000)[:, np.newaxis] / source_rate_hz
    sines_uv = peaks_uv * np.sin(2 * np.pi * tones_hz * times_s)
    decisions = model.bitstream(Wiring(source_rate_hz, np.arange(3)), sines_uv).codes
    spectra = [Spectrum.of(each, model.clock_hz) for each in decisions[50_000:][:num_clocks].T]
    slow, fast = (each.peak(hz) for each, hz in zip(spectra[1:], tones_hz[1:], strict=True))
    slope_db = 20 * math.log10(fast / slow) / math.log10(tones_hz[2] / tones_hz[1])
    yield _published("Bitstream's signal gain", "dB/decade", "consistency", 20, slope_db, within(1))
    idling = KnownMiss(
        "The bitstream is the input's derivative, so on a slow tone the loop nearly idles, and "
        "its idle tones fall in this band.",
        (25, 40),
    )
    for spectrum, near_hz, peak_uv in zip(spectra, nears_hz, peaks_uv, strict=True):
        yield _published(
            f"Bitstream's noise, 30 to 300 kHz, with {peak_uv / 1e3:g} mV at {near_hz:g} Hz",
            "dB/decade", "predicted", 40, spectrum.slope_db_per_decade((30e3, 300e3)), within(4),
            known_miss=idling if near_hz < 1e3 else None,
        )  # fmt: skip


def _noise_values() -> Iterator[PublishedValue]:
    noise = Bench(DeltaDeltaSigma(), _BAND_HZ, num_samples=2**19).noise()
    for name, band_hz, uvrms in (
        ("300 Hz to 10 kHz", (300, 10e3), 3.45),
        ("0.5 Hz to 1 kHz", (0.5, 1e3), 14.08),
    ):
        yield _published(
            f"Noise, {name}", "µVrms", "calibrated", uvrms, noise.rms(band_hz), within_percent(10)
        )


def _circuit_values() -> Iterator[PublishedValue]:
    model = DeltaDeltaSigma()
    tolerance_v = offset_tolerance_uv(Bench(model, num_samples=1024), 10e3) / 1e6
    yield _published("Offset tolerance", "±V", "calibrated", 1.23, tolerance_v, within_percent(5))

    # The harmonic is 0.1 µV, under the noise of any record of sensible length.
    noiseless = DeltaDeltaSigma(lfp_noise_uvrms=0, ap_noise_uvrms=0)
    (clean,) = Bench(noiseless, _BAND_HZ, num_samples=2**15).tones(10e3, 122)
    yield _published(
        "THD at 20 mVpp, 122 Hz", "dB", "calibrated", 20 * math.log10(0.001428 / 100),
        clean.thd_db, within(3), "0.001428%. Measured with the noise off.",
    )  # fmt: skip

    as_stated, doubled = Bench(model, (300, 10e3)).tones([10e3, 20e3], 1e3)
    yield _published(
        "Peak SNDR at 20 mVpp", "dB", "disputed", 69.8, as_stated.sndr_db, within(1.5),
        known_miss=KnownMiss(
            "The thesis's own 3.45 µV allow 66.2 dB at 20 mVpp, even over the AP band alone, "
            f"as here. At 20 mV peak we measure {doubled.sndr_db:.1f} dB.",
            (65.4, 67),
        ),
    )  # fmt: skip

    peaks_uv = np.geomspace(1e3, 70e3, 32)
    scaled_db, unscaled_db, cramped_db = (
        max(tone.sndr_db for tone in Bench(each, (300, 10e3)).tones(peaks_uv, 9155))
        for each in (
            model,
            DeltaDeltaSigma(state_scaling=False),
            DeltaDeltaSigma(state_scaling=False, swing_mv=model.swing_mv / 2),
        )
    )
    yield _published(
        "Gain in peak SNDR from state scaling", "dB", "predicted", 18, scaled_db - unscaled_db,
        within(3), "Up to 140 mVpp at 9.155 kHz.",
        KnownMiss(
            "The thesis gives neither its unscaled constants nor its integrators' swing. The loop "
            "of its equations fits the assumed ±157.6 mV unscaled; with half that swing, scaling "
            f"gains {scaled_db - cramped_db:.0f} dB.",
            (-1, 1),
        ),
    )  # fmt: skip
