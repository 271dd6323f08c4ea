"""The models that have no paper, against the closed forms of textbooks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from analysis.bench.bench import Bench
from analysis.bench.limits import largest_sine_uv
from analysis.bench.published import PublishedValue, within, within_percent
from analysis.bench.spectrum import decibels
from frontends.architectures.ideal import Ideal
from frontends.architectures.lna_sar import LnaSar
from frontends.architectures.modulator import Modulator
from frontends.architectures.tabulated import Tabulated

MODELS = ("ideal", "lna_sar", "modulator", "tabulated")
_STEPS = 64  # enough that order 5 takes a third of full scale without overload
_OVERSAMPLING = 16
_SHARE = 0.3

_POLE_HZ = 7.5e3
_DENSITY_NV = 30.0


def published_values() -> Iterator[PublishedValue]:
    yield from _baseline_values()
    yield from modulator_values()
    yield from _tabulated_values()


def _baseline_values() -> Iterator[PublishedValue]:
    bench = Bench(Ideal(bits=12))
    sndr_db = bench.tones(0.999 * bench.full_scale_uv, 1e3)[0].sndr_db
    yield PublishedValue(
        "ideal", "SNDR of 12 bits", "dB", "consistency", 74.0, sndr_db, within(0.3),
        "6.02 N + 1.76.",
    )  # fmt: skip
    largest_mv = largest_sine_uv(Bench(LnaSar(), num_samples=1024)) / 1e3
    yield PublishedValue(
        "lna_sar", "Saturates at", "±mV", "calibrated", 5, largest_mv, within_percent(10),
        evidence="assumption",
    )  # fmt: skip


def modulator_values() -> Iterator[PublishedValue]:
    for order in range(1, 6):
        model = Modulator(
            ntf_numerator=tuple((-1) ** k * math.comb(order, k) for k in range(order + 1)),
            levels=_STEPS + 1,
            clock_hz=2 * _OVERSAMPLING * 10e3,
            band_hz=10e3,
            ideal_circuit=True,
        )
        bench = Bench(model, band_hz=(10, model.band_hz))
        (tone,) = bench.tones(_SHARE * bench.full_scale_uv, 1e3)
        shaping = (2 * order + 1) * _OVERSAMPLING ** (2 * order + 1) / math.pi ** (2 * order)
        yield PublishedValue(
            "modulator", f"SQNR of order {order}", "dB", "consistency",
            decibels(1.5 * (_SHARE * _STEPS) ** 2 * shaping), tone.sndr_db, within(1),
            "White noise shaped by (1 - 1/z)^order: 65 levels, oversampled 16 times, at 30% of "
            "full scale.",
        )  # fmt: skip


def _tabulated_values() -> Iterator[PublishedValue]:
    """Give `tabulated` the tables of a single pole with white noise."""
    rows_hz = np.geomspace(0.1, 1e6, 71)
    gain_db = 40 - 10 * np.log10(1 + (rows_hz / _POLE_HZ) ** 2)
    model = Tabulated.model_validate(
        {
            "response": {"frequency_hz": rows_hz, "gain_db": gain_db},
            "noise": {"frequency_hz": rows_hz, "nv_per_rthz": np.full(len(rows_hz), _DENSITY_NV)},
            "bits": 16,
        }
    )
    bench = Bench(model)
    ratio = bench.coherent_hz(_POLE_HZ) / _POLE_HZ
    gain = model.voltage_gain * bench.gains(1e3, _POLE_HZ)[0]
    output = bench.drive(np.zeros((len(bench.times_s()), 32)), same_chip=False)
    noise_uvrms = float(output.traces_uv.std()) * model.voltage_gain / 100  # by the gain at DC
    published = partial(PublishedValue, "tabulated")
    yield published(
        "Gain at the pole", "dB", "consistency", 40 - 10 * math.log10(1 + ratio**2),
        20 * math.log10(abs(gain)), within(0.02), "From tables of one pole at 7.5 kHz.",
    )  # fmt: skip
    yield published(
        "Phase at the pole", "°", "consistency", -math.degrees(math.atan(ratio)),
        float(np.angle(gain, deg=True)), within(0.2), "The table has no phase.",
    )  # fmt: skip
    yield published(
        "Noise", "µVrms", "consistency", 1e-3 * _DENSITY_NV * math.sqrt(math.pi / 2 * _POLE_HZ),
        noise_uvrms, within_percent(1), "30 nV/√Hz, aliases included.",
    )  # fmt: skip
