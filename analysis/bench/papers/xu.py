"""Xu et al. 2015: the fourth-order switched-capacitor modulator, without an amplifier."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from analysis.bench.bench import Bench
from analysis.bench.published import (
    AT_LEAST,
    KnownMiss,
    Label,
    PublishedValue,
    Tolerance,
    within,
    within_percent,
)
from analysis.bench.spectrum import Spectrum, Tone
from analysis.cost.power import walden_fj_per_step
from frontends.architectures.delta_sigma import PEAK_DBFS, DeltaSigma
from frontends.signals import Wiring

MODELS = ("delta_sigma",)

_published = partial(PublishedValue, "delta_sigma", evidence="simulation")
_theory, _measured = partial(_published, evidence="theory"), partial(_published, evidence="silicon")
_BAND_HZ = (1.0, 10e3)
_TONE_HZ = 3e3
_TARGET_SQNR_DB = 85
_NUM_DRAWS = 96
# The modulator without its flaws. Each study below brings one of them back.
_FLAWLESS = {
    "converter_noise_uvrms": 0,
    "dac_tolerance_percent": 0,
    "comparator_offset_lsb": 0,
    "output_bits": 24,
}


def published_values() -> Iterator[PublishedValue]:
    yield from _noise_shaping_values()
    yield from _gain_values()
    yield from _mismatch_values()
    yield from _chip_values("A", peak_db=80, merit_fj=122)
    yield from _chip_values("B", peak_db=85, merit_fj=45)


def _tones(dbfs: ArrayLike, **parameters: Any) -> list[Tone]:
    """Measure a tone at each level, each on a different chip."""
    bench = Bench(DeltaSigma(amplifier=None, **parameters), _BAND_HZ, settle_s=0.005)
    peaks_uv = bench.full_scale_uv * 10 ** (np.asarray(dbfs) / 20)
    return bench.tones(peaks_uv, _TONE_HZ, same_chip=False)


def _sqnr_db(dbfs: float, **parameters: Any) -> float:
    """Return the median SQNR at slightly different levels, so that the chips' errors differ."""
    tones = _tones(dbfs + np.linspace(-0.05, 0.05, 32), **(_FLAWLESS | parameters))
    return float(np.median([tone.sndr_db for tone in tones]))


def _noise_shaping_values() -> Iterator[PublishedValue]:
    model, num_clocks, num_records = DeltaSigma(amplifier=None, ideal_circuit=True), 2**13, 16
    step_uv = 2e6 * model.reference_v / 8
    # An input spread evenly over one step makes the quantizer's error white; a sine would not.
    shape = (num_records * num_clocks, 32)
    dither = np.random.default_rng(0).random(shape, np.float32) - 0.5
    decisions = model.bitstream(Wiring(model.clock_hz, np.arange(32)), step_uv * dither).codes
    errors = np.hstack(np.split(decisions / 2 - dither, num_records))
    spectrum = Spectrum.of(errors, model.clock_hz)
    squared_gain = spectrum.power / (1 / 12 / (num_clocks / 2))

    near = np.abs(spectrum.frequencies_hz - 8e3) < 2e3
    frequencies_khz = spectrum.frequencies_hz[near] / 1e3
    # Without its two zeros at DC, the noise near a notch is a parabola in f².
    curve = squared_gain[near] / frequencies_khz**4
    square, linear, _ = np.polyfit(frequencies_khz**2, curve, 2, w=1 / curve)
    yield _theory(
        "Notch of the noise transfer function", "kHz", "consistency", 8.32,
        math.sqrt(-linear / square / 2), within_percent(2), "From the bitstream's spectrum.",
    )  # fmt: skip
    yield _theory(
        "Peak of the noise transfer function", "", "consistency", 2.72,
        math.sqrt(squared_gain[1:].reshape(64, -1).mean(axis=1).max()), within_percent(2),
        "From the bitstream's spectrum, in bands of 5 kHz.",
    )  # fmt: skip
    yield _theory(
        "Ideal SQNR at -1.8 dBFS, 3 kHz", "dB", "consistency", 107,
        _sqnr_db(PEAK_DBFS, ideal_circuit=True), within(3),
        "Against an independent simulation; the paper gives no value.",
    )  # fmt: skip


def _gain_values() -> Iterator[PublishedValue]:
    """Sweep the gain of one pair of op-amps, with the other pair at 60 dB (Fig. 7a)."""
    gains_db = [20, 30, 40, 50, 60]
    overstated = KnownMiss(
        "By the paper's own Eq. 3 they need no more than the first two, and it builds them with "
        "57.7 dB.",
        (35, 45),
    )
    pairs: tuple[tuple[tuple[int, int], float, Label, KnownMiss | None], ...] = (
        ((1, 2), 40, "predicted", None),
        ((3, 4), 60, "disputed", overstated),
    )
    for stages, needed_db, label, known_miss in pairs:
        curve_db = [
            _sqnr_db(-3, **{f"gain_{n}_db": gain_db if n in stages else 60 for n in (1, 2, 3, 4)})
            for gain_db in gains_db
        ]
        enough_db = np.interp(curve_db[-1] - 1, np.maximum.accumulate(curve_db), gains_db)
        curve = ", ".join(f"{each:.0f}" for each in curve_db)
        yield _published(
            "Op-amp gain that suffices in stages {} and {}".format(*stages), "dB", label,
            needed_db, float(enough_db), within(5),
            f"Where the SQNR at -3 dBFS comes within 1 dB of its best. From 20 to 60 dB of gain it "
            f"is {curve} dB.",
            known_miss,
        )  # fmt: skip


def _mismatch_values() -> Iterator[PublishedValue]:
    offsets = _FLAWLESS | {"comparator_offset_lsb": 0.4}
    usual_db, loud_db = (
        [tone.sndr_db for tone in _tones(np.full(_NUM_DRAWS, dbfs), **offsets)]
        for dbfs in (-3, PEAK_DBFS)
    )
    yield _published(
        "SQNR with comparator offsets of 0.4 LSB", "dB", "consistency", _TARGET_SQNR_DB,
        float(np.median(usual_db)), AT_LEAST,
        f"Median of {_NUM_DRAWS} chips at -3 dBFS. At -1.8 dBFS, "
        f"{np.less(loud_db, _TARGET_SQNR_DB).sum()} of them overload and miss the target.",
    )  # fmt: skip

    for dbfs in (-4.2, -30):
        plain, pseudo = (
            _tones(np.full(32, dbfs), **(_FLAWLESS | {"dac_tolerance_percent": 0.5} | selection))
            for selection in ({"dac_selection": "dwa"}, {"dac_selection": "pseudo_dwa"})
        )
        pairs = list(zip(plain, pseudo, strict=True))
        spur_db, total_db = np.median(
            [(old.sfdr_db - new.sfdr_db, old.sndr_db - new.sndr_db) for old, new in pairs], axis=0
        )
        yield _published(
            f"Largest tone with pseudo-DWA over that with DWA, {dbfs:g} dBFS", "dB", "consistency",
            0, spur_db, Tolerance(math.inf, -1, "at most -1"),
            f"Median of 32 chips, without thermal noise. The noise rises by {total_db:.0f} dB.",
        )  # fmt: skip


def _chip_values(
    name: Literal["A", "B"], peak_db: float, merit_fj: float
) -> Iterator[PublishedValue]:
    levels_dbfs = [-60, -7, -6, -5, -4, -3, PEAK_DBFS, -1]
    tones = _tones(np.repeat(levels_dbfs, 8), modulator=name)
    sndr_db = np.median(np.reshape([tone.sndr_db for tone in tones], (-1, 8)), axis=1)
    yield _measured(
        f"Dynamic range, modulator {name}", "dB", "calibrated", 87, sndr_db[0] + 60, within(1.5)
    )
    yield _measured(
        f"Peak SNDR, modulator {name}", "dB", "calibrated", peak_db, sndr_db.max(), within(1.5),
        f"At {levels_dbfs[sndr_db.argmax()]:g} dBFS.",
    )  # fmt: skip
    power_uw = DeltaSigma(amplifier=None, modulator=name).cost().power_uw
    assert power_uw
    yield _measured(
        f"Walden figure, modulator {name}", "fJ/step", "consistency", merit_fj,
        walden_fj_per_step(power_uw, sndr_db.max(), _BAND_HZ[1]), within_percent(20),
    )  # fmt: skip
    yield _measured(f"Power, modulator {name}", "µW", "quoted", power_uw)
