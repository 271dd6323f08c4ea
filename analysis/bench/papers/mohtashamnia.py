"""Mohtashamnia and Yavari: the front end with automatic gain control."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from analysis.bench.bench import Bench
from analysis.bench.published import KnownMiss, PublishedValue, within, within_percent
from analysis.bench.spectrum import BandHz, decibels
from analysis.cost.power import noise_efficiency, schreier_db
from frontends.architectures.agc_sar import AgcSar
from frontends.blocks.analog.agc_preamplifier import AP_BAND_HZ, LFP_BAND_HZ, PREAMPLIFIERS, Corner
from frontends.blocks.converters.quantizer import Quantizer
from frontends.circuit import Block
from frontends.model import FrontEnd
from frontends.signals import OutputFormat

MODELS = ("agc_sar",)

_published = partial(PublishedValue, "agc_sar", evidence="simulation")
# This converter adds no visible error, so that the analog chain can be measured alone.
_analog = partial(AgcSar, bits=18, capacitor_mismatch_percent=0, comparator_noise_lsb=0)
_BAND_HZ = (1.0, 10e3)
_TONE_HZ, _PEAK_UV = 1035.0, 80e3
_LARGEST_UV = 90e3

# Gain in dB, high-pass in Hz, LFP and AP noise in µV
_TABLE_6 = {
    "0000": (47.79, 0.86, 1.73, 3.68),
    "0001": (41.86, 0.49, 1.78, 3.71),
    "0011": (35.89, 0.48, 1.88, 3.80),
    "0111": (29.89, 0.46, 2.13, 4.05),
    "1111": (23.89, 0.46, 2.78, 4.76),
}
# LFP and AP NEF of the first amplifier (Table 2), and THD of the chain in dB (Table 7)
_CORNERS: dict[Corner, tuple[float, float, float]] = {
    "typical": (5.09, 1.80, -73.44),
    "fast": (4.12, 1.67, -75.33),
    "slow": (7.28, 1.92, -72.75),
}


class _FirstAmplifier(FrontEnd):
    """The first amplifier alone, followed by a 24-bit quantizer."""

    corner: Corner

    def output_format(self, source_rate_hz: float) -> OutputFormat:
        return OutputFormat(source_rate_hz, bits=24, lsb_uv=0.02)

    def blocks(self, source_rate_hz: float) -> list[Block]:
        return [*PREAMPLIFIERS[self.corner].blocks(real=True), Quantizer(24, 0.02)]


def published_values() -> Iterator[PublishedValue]:
    yield from _state_values()
    yield from _chain_values()
    yield from _corner_values()
    yield from _t_network_values()


def _state_values() -> Iterator[PublishedValue]:
    for state, (name, (gain_db, corner_hz, *noise_uvrms)) in enumerate(_TABLE_6.items()):
        model = _analog(fixed_gain_state=state)
        ours = _gain_db(state)
        yield _published(f"Gain, state {name}", "dB", "calibrated", gain_db, ours, within(0.2))
        ours, tolerance = _high_pass_hz(model, corner_hz), within_percent(10)
        yield _published(f"High-pass, state {name}", "Hz", "calibrated", corner_hz, ours, tolerance)
        for band_hz, paper in zip((LFP_BAND_HZ, AP_BAND_HZ), noise_uvrms, strict=True):
            yield _published(
                f"Analog noise, {_named(band_hz)}, state {name}", "µVrms", "calibrated", paper,
                _input_noise_uvrms(model, band_hz), tolerance,
            )  # fmt: skip


def _chain_values() -> Iterator[PublishedValue]:
    model = AgcSar()
    bench, power_uw = Bench(model, _BAND_HZ), model.cost().power_uw
    assert power_uw
    sndr_db = np.median([tone.sndr_db for tone in bench.chips(_PEAK_UV, _TONE_HZ)])
    flawless = replace(bench, model=_analog(bits=10)).tones(_PEAK_UV, _TONE_HZ)[0]
    yield _published(
        "SNDR at 80 mV peak, 1.035 kHz", "dB", "predicted", 58.40, float(sndr_db), within(1),
        "Median of 32 chips. The paper gives no mismatch or comparator noise; without the "
        f"assumed ones, {flawless.sndr_db:.1f} dB.",
    )  # fmt: skip

    small_db = np.median([tone.sndr_db for tone in bench.chips(100.0, _TONE_HZ)])
    range_db = float(small_db) + decibels((_LARGEST_UV / 100.0) ** 2)
    headroom_db = decibels((PREAMPLIFIERS["typical"].limit_uv / _LARGEST_UV) ** 2)

    def short_of(paper_db: float, ours_db: float) -> KnownMiss:
        cause = f"Up to the converter's full scale it would be {ours_db + headroom_db:.1f} dB."
        return KnownMiss(cause, (paper_db - headroom_db - 1.5, paper_db - headroom_db + 1.5))

    yield _published(
        "Dynamic range, up to 90 mV", "dB", "predicted", 81.87, range_db, within(1.5),
        "From an SNDR of 0 dB to the peak input of Table 8.", short_of(81.87, range_db),
    )  # fmt: skip
    ours = schreier_db(power_uw, range_db, _BAND_HZ[1])
    yield _published(
        "Schreier figure, from the range", "dB", "consistency", 172.4, ours, within(1.5),
        known_miss=short_of(172.4, ours),
    )  # fmt: skip

    ramp_uv = np.linspace(0, 10e3, 1000)
    states = AgcSar(output_rate_hz=None).digitize(ramp_uv, 1e6).side_outputs["gain_state"][:, 0]
    lag_rows = 1e6 / (2 * math.pi * 10.16e3)  # of the chain's low-pass, on a ramp
    ours = float(ramp_uv[1] * ((states == 0).sum() - lag_rows))
    yield _published(
        "Output at which the gain first halves", "mV", "calibrated", 800,
        ours * 10 ** (_TABLE_6["0000"][0] / 20) / 1e3, within_percent(5), "On a ramp (Fig. 22).",
    )  # fmt: skip

    edge_uv = np.interp(np.arange(1000), [500, 550], [0, 70e3])
    stepped = AgcSar(output_rate_hz=1e6).digitize(edge_uv, 1e6)
    num_steps = np.count_nonzero(np.diff(stepped.side_outputs["gain_state"][:, 0]))
    yield _published(
        "Gain steps on a step of 70 mV", "", "consistency", 4, int(num_steps), within(0),
        "Sampled at 1 MHz, with an edge of 50 µs, so that no two fall between the same samples.",
    )  # fmt: skip
    ours = replace(bench, model=_analog()).cmrr_db(640e3, 50)
    yield _published("CMRR at 50 Hz", "dB", "calibrated", 82.83, ours, within(1))
    yield _published("Power", "µW", "quoted", power_uw)


def _corner_values() -> Iterator[PublishedValue]:
    for corner, (*nefs, thd_db) in _CORNERS.items():
        amplifier = PREAMPLIFIERS[corner]
        for band_hz, paper in zip((LFP_BAND_HZ, AP_BAND_HZ), nefs, strict=True):
            noise_uvrms = _input_noise_uvrms(_FirstAmplifier(corner=corner), band_hz)
            nef = noise_efficiency(
                noise_uvrms, amplifier.current_ua, band_hz[1] - band_hz[0], amplifier.temperature_k
            )
            yield _published(
                f"First amplifier's NEF, {_named(band_hz)}, {corner} process", "", "consistency",
                paper, nef, within_percent(5), "From calibrated noise and the quoted current.",
            )  # fmt: skip
        (tone,) = Bench(_analog(corner=corner), _BAND_HZ).tones(_PEAK_UV, 1270)
        yield _published(
            f"Analog THD, {corner} process", "dB", "calibrated", thd_db, tone.thd_db, within(1),
            "At 1.27 kHz and, as in the paper's other tests, 80 mV peak.",
        )  # fmt: skip


def _t_network_values() -> Iterator[PublishedValue]:
    # The later stages have a corner too, which drops out of the ratio of two gains.
    with_t, without = (
        _slow_bench(_analog(t_network_ratio=ratio)) for ratio in (AgcSar().t_network_ratio, 0)
    )
    tones_hz = with_t.coherent_tones_hz([0.3, 0.9])
    ratios = np.abs(with_t.gains(1e3, tones_hz) / without.gains(1e3, tones_hz)) ** 2
    # ratio × (f² + lower²) = f² + higher², at both tones
    squares = np.linalg.solve(np.column_stack([-ratios, [1, 1]]), (ratios - 1) * tones_hz**2)
    lowered = math.sqrt(squares[1] / squares[0])
    name = "The T-network lowers the high-pass corner"
    yield _published(
        name, "times", "calibrated", 3.5, lowered, within_percent(5), "Eq. 5, A = 2.5."
    )
    yield _published(
        f"{name}, as simulated", "times", "disputed", 0.66 / 0.24, lowered, within_percent(5),
        known_miss=KnownMiss(
            "Section 3.1 finds 0.66 Hz without it and 0.24 Hz with it, not the 3.5 of Eq. 5.",
            (3.3, 3.7),
        ),
    )  # fmt: skip


def _named(band_hz: BandHz) -> str:
    return "1 to 200 Hz" if band_hz == LFP_BAND_HZ else "0.2 to 10 kHz"


def _gain_db(state: int) -> float:
    """Measure the gain up to the converter. Codes that are only bit-shifted still show it."""
    bench = Bench(_analog(fixed_gain_state=state, gain_correction="bit_shift"))
    codes_per_uv = abs(bench.gains(1e3, 100)[0]) / bench.format.lsb_uv / 2**state
    lsb_uv = 2e6 * PREAMPLIFIERS["typical"].supply_v / 2**bench.format.bits
    return decibels((codes_per_uv * lsb_uv) ** 2)


def _slow_bench(model: AgcSar) -> Bench:
    slow = model.model_copy(update={"output_rate_hz": 100.0, "ideal_circuit": True})
    return Bench(slow, num_samples=2048, settle_s=8.0)


def _high_pass_hz(model: AgcSar, near_hz: float) -> float:
    bench = _slow_bench(model)
    tones_hz = np.unique(bench.coherent_tones_hz(near_hz * np.geomspace(0.5, 2, 31)))
    *gains, midband = np.abs(bench.gains(1e3, [*tones_hz, 40]))
    return float(np.interp(midband / math.sqrt(2), gains, tones_hz))


def _input_noise_uvrms(model: FrontEnd, band_hz: BandHz) -> float:
    """Measure the noise divided by the gain at each frequency, as the paper does, unaliased."""
    rate_hz, num_samples = (40e3, 2**17) if band_hz == LFP_BAND_HZ else (200e3, 2**14)
    bench = Bench(model.model_copy(update={"output_rate_hz": rate_hz}), num_samples=num_samples)
    spectrum = bench.noise()
    frequencies_hz = np.clip(spectrum.frequencies_hz, spectrum.bin_hz, 2 * band_hz[1])
    gains = np.abs(model.response(frequencies_hz, bench.source_rate_hz))
    return replace(spectrum, power=spectrum.power / gains**2).rms(band_hz)
