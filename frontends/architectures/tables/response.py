"""An amplifier's gain and phase by frequency."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import model_validator

from frontends.architectures.tables.table import CircuitTable, Column
from frontends.blocks.analog.bode import (
    NEPERS_PER_DB,
    Floats,
    LogGain,
    cubic,
    minimum_phase,
    smooth,
)
from frontends.blocks.analog.fitted import Complexes, Fit, fit_filter

LOWEST_HZ = 1.0
"""The lower edge of the LFP band. A table must reach it if the amplifier passes it."""
GAIN_RANGE_DB = (-6.0, 80.0)
STOPBAND = 0.1
"""The share of the mid-band gain below which a signal counts as stopped."""

_MID_BAND_HZ = 1e3
_ONE_POLE_DB = 8.0  # a little less than one pole takes off while ln f rises by 1
_MIN_BANDWIDTH_HZ = 50.0
_MAX_DELAY_S = 5e-3
_MIN_LEAD = 2e-3  # radians
_TOLERANCE = 0.02  # of the gain, or of STOPBAND where the gain is lower
_GOOD_ENOUGH = 5e-4
_REACH = 20  # of the taps, to either side of the delay
_MAX_FITTED_ROWS = 600


class Response:
    """A table's gain at any frequency, as a share of the mid-band gain and without its sign."""

    def __init__(self, frequencies_hz: Floats, gain_db: Floats, phase_deg: Floats | None) -> None:
        self.rows_hz = frequencies_hz
        self._log_gain = LogGain(frequencies_hz, NEPERS_PER_DB * gain_db)
        below_hz = np.geomspace(LOWEST_HZ, _MID_BAND_HZ, 61)
        below = self._log_gain(below_hz)
        at = -1 if below[-1] > below.max() - 3 * NEPERS_PER_DB else below.argmax()
        self.mid_band_hz, self._mid_band = float(below_hz[at]), float(below[at])
        self.mid_band_db = self._mid_band / NEPERS_PER_DB
        self.sign, self.delay_s = 1, 0.0
        self._minimum = minimum_phase(self._log_gain, frequencies_hz)
        self._excess = np.zeros(len(frequencies_hz))
        if phase_deg is not None:
            self._split(np.radians(phase_deg) - self._minimum)

    def _split(self, excess: Floats) -> None:
        """Split the phase beyond the minimum phase into a sign, a delay and a remainder."""
        rows_hz = self.rows_hz
        in_band = (self.magnitude(rows_hz) > STOPBAND) & (rows_hz >= 30) & (rows_hz <= 1e4)
        if in_band.sum() > 1:
            steps = np.diff(np.unwrap(excess[in_band])) / np.diff(rows_hz[in_band])
            self.delay_s = max(-float(np.median(steps)) / (2 * np.pi), 0.0)
        lag = 2 * np.pi * rows_hz * self.delay_s
        self.sign = 1 if np.interp(self.mid_band_hz, rows_hz, np.cos(excess + lag)) >= 0 else -1
        excess = excess + np.pi * (self.sign < 0)
        # Between distant rows a true delay wraps the phase and an all-pass does not, so try both.
        ways = np.unwrap(excess + lag), np.unwrap(excess) + lag
        self._excess = min(ways, key=lambda way: abs(np.diff(way[rows_hz < 5e4], 3)).sum())

    def magnitude(self, frequencies_hz: Floats) -> Floats:
        return np.exp(self._log_gain(frequencies_hz) - self._mid_band)

    def gain(self, frequencies_hz: Floats) -> Complexes:
        logs = np.log(self.rows_hz)
        within = np.clip(np.log(frequencies_hz), logs[0], logs[-1])
        beyond, at_ends = np.split(
            minimum_phase(self._log_gain, np.append(frequencies_hz, np.exp(within))), 2
        )
        phase = smooth(logs, self._minimum + self._excess)(within) + beyond - at_ends
        phase -= 2 * np.pi * frequencies_hz * self.delay_s
        return np.asarray(self.magnitude(frequencies_hz) * np.exp(1j * phase))

    def cutoff_hz(self, share: float = math.sqrt(0.5)) -> float:
        """Return where the gain has fallen to `share`, notches aside, or else the last row."""
        above_hz = np.geomspace(self.mid_band_hz, max(self.rows_hz[-1], self.mid_band_hz), 2000)
        is_low = (self.magnitude(above_hz) < share) & (self.magnitude(2 * above_hz) < share)
        return float(above_hz[is_low.argmax() if is_low.any() else -1])

    @property
    def hides_high_pass(self) -> bool:
        """True if the phase leads at the first row, although the gain is flat down to DC."""
        return bool(np.sin(self._excess[0]) > _MIN_LEAD and self.magnitude(np.zeros(1))[0] > 0.5)

    def interpolation_error(self, top_hz: float) -> tuple[float, float]:
        """Return the largest gap between two interpolations below `top_hz`, and its frequency."""
        logs = np.log(self.rows_hz)
        between = np.linspace(logs[:-1], logs[1:], 5).T.ravel()
        rows = self._log_gain(self.rows_hz)
        apart = abs(cubic(logs, rows, may_overshoot=True)(between) - cubic(logs, rows)(between))
        between_hz = np.exp(between)
        apart *= np.minimum(self.magnitude(between_hz) / STOPBAND, 1) * (between_hz < top_hz)
        return float(apart.max()), float(between_hz[apart.argmax()])

    @property
    def misfit_deg(self) -> float:
        """The RMS difference, in the band, from the phase that the gain and a delay imply."""
        passed = (self.magnitude(self.rows_hz) > STOPBAND / 3) & (self.rows_hz <= 1e5)
        errors_deg = np.angle(np.exp(1j * self._excess[passed]), deg=True)
        return float(np.sqrt(np.mean(errors_deg**2))) if passed.any() else math.inf


def looks_linear(frequencies_hz: Floats, values: Floats) -> bool:
    """Return whether a gain is a ratio, which tends to zero at an end, and not in decibels."""
    if values.min() <= 0:
        return False
    logs = np.log(frequencies_hz)
    for end, outward in ((logs[0], -1), (logs[-1], 1)):
        plain, relative = (
            LogGain(frequencies_hz, each).outward_slopes(end, outward)
            for each in (values, np.log(values))
        )
        if relative[0] < -0.6 and plain[0] > max(0.9 * plain[1], -_ONE_POLE_DB):
            return True
    return False


class ResponseTable(CircuitTable):
    """The gain from the electrode to the converter's input."""

    frequency_hz: Column
    """Frequencies, in rising order."""
    gain_db: Column
    """Gain at each frequency, as 20 log10 of the output over the input."""
    phase_deg: Column | None = None
    """Phase at each frequency, wrapped or unwrapped. Leave it out for the minimum phase."""

    @property
    def response(self) -> Response:
        return _response(self)

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        rows_hz, gain_db = self.array("frequency_hz"), self.array("gain_db")
        if rows_hz[0] <= 0:
            raise ValueError(f"The first row is at {rows_hz[0]:g} Hz. Start above 0 Hz.")
        peak_db = gain_db[rows_hz <= max(1e4, rows_hz[0])].max()
        if peak_db > GAIN_RANGE_DB[1] + 0.5 or looks_linear(rows_hz, gain_db):
            raise ValueError(
                f"The gain, of up to {peak_db:.4g}, looks like a ratio and not like dB. "
                f"Give 20 log10 of it, which may be up to {GAIN_RANGE_DB[1]:g} dB."
            )
        if peak_db < GAIN_RANGE_DB[0]:
            raise ValueError(
                f"The gain is at most {peak_db:.3g} dB up to 10 kHz. Give the amplifier's output "
                "for an AC source of amplitude 1, by frequency in Hz."
            )
        response = self.response
        if (top_hz := response.cutoff_hz()) < min(_MIN_BANDWIDTH_HZ, 0.99 * rows_hz[-1]):
            raise ValueError(
                f"The band ends at {top_hz:.3g} Hz. Are the frequencies in kHz? Give them in Hz."
            )
        if response.delay_s > _MAX_DELAY_S:
            raise ValueError(
                f"The phase is a delay of {1e3 * response.delay_s:.3g} ms; the limit is "
                f"{1e3 * _MAX_DELAY_S:g} ms. Take the delay out of the phase."
            )
        if self.phase_deg is not None and response.misfit_deg > 1:
            phase_deg, as_db = self.array("phase_deg"), 20 * np.log10(np.maximum(gain_db, 1e-9))
            for gains, phases, fault in (
                (gain_db, np.degrees(phase_deg), "phase is in radians. Give it in degrees"),
                (gain_db, -phase_deg, "phase has the wrong sign. Give a lag as a negative angle"),
                (as_db, phase_deg, "gain is a ratio and not dB. Give 20 log10 of it"),
            ):
                if Response(rows_hz, gains, phases).misfit_deg < response.misfit_deg / 3:
                    raise ValueError(f"Gain and phase fit together only if the {fault}.")
        return self

    def check_covers(self, key: str, table: CircuitTable, top_hz: float) -> None:
        """Raise ValueError unless `table` covers all that this amplifier passes below `top_hz`."""
        rows_hz = table.array("frequency_hz")
        lower_hz = np.geomspace(LOWEST_HZ, rows_hz[0])
        is_stopped = self.response.magnitude(lower_hz).max() < STOPBAND
        if rows_hz[-1] < 0.999 * top_hz or not (rows_hz[0] < 1.001 * LOWEST_HZ or is_stopped):
            raise table.error_about(
                key,
                f"The table runs from {rows_hz[0]:g} to {rows_hz[-1]:g} Hz, which does not cover "
                f"the band from {LOWEST_HZ:g} to {top_hz:g} Hz, half the output rate. Sweep "
                "further, and give the frequencies in Hz, not kHz.",
            )


@lru_cache(maxsize=256)
def _response(table: ResponseTable) -> Response:
    phase_deg = None if table.phase_deg is None else table.array("phase_deg")
    return Response(table.array("frequency_hz"), table.array("gain_db"), phase_deg)


@lru_cache(maxsize=256)
def response_fit(table: ResponseTable, rate_hz: float, top_hz: float) -> Fit:
    """Return the filter with the table's gain up to `top_hz`. Raise ValueError if there is none."""
    response = table.response
    rows_hz = response.rows_hz[response.rows_hz <= top_hz]
    fitted_hz = rows_hz[:: len(rows_hz) // _MAX_FITTED_ROWS + 1]
    lowest_hz = max(min(response.rows_hz[0], LOWEST_HZ) / 1e3, 1e-6)
    logs_hz = np.geomspace(lowest_hz, top_hz, round(10 * math.log10(top_hz / lowest_hz)))
    evens = (np.arange(150) + 0.5) / 150
    between_hz = np.concatenate([logs_hz, evens * top_hz, evens * rate_hz / 2])
    all_hz = np.concatenate([[1e-12], fitted_hz, between_hz])
    gain = response.gain(all_hz)
    # An offset is a thousand times the signal, so the gain at DC must be exact. Between the rows
    # the gain is only a guess, and above `top_hz` it need only be bounded.
    gain[0] = math.copysign(abs(gain[0]), gain[0].real)
    trust = np.where(between_hz < response.rows_hz[0], 0.01, 0.1)
    trust[between_hz > top_hz] = 1e-5
    emphasis = np.concatenate([[100], np.ones(len(fitted_hz)), trust])
    emphasis /= np.maximum(np.abs(gain), STOPBAND)

    checked_hz = np.append(rows_hz, top_hz) if len(rows_hz) < 2 else rows_hz
    wanted = response.gain(checked_hz)

    def errors(fit: Fit) -> Floats:
        return np.abs(fit.gain(checked_hz / rate_hz) - wanted) / np.maximum(abs(wanted), STOPBAND)

    def error_of(fit: Fit) -> float:
        at_dc = abs(fit.gain(np.zeros(1))[0] - gain[0])
        return max(float(errors(fit).max()), 100 * at_dc)

    delay = round(response.delay_s * rate_hz)
    lags = range(delay - _REACH, delay + _REACH + 1)
    fit = fit_filter(
        np.append(0, all_hz[1:] / rate_hz), gain, emphasis, lags, error_of, _GOOD_ENOUGH
    )
    if (error := errors(fit).max()) > _TOLERANCE:
        worst_hz = checked_hz[errors(fit).argmax()]
        raise table.error_about(
            "response",
            f"No filter of the model fits this response: the best is {error:.1%} off at "
            f"{worst_hz:.4g} Hz, and {_TOLERANCE:.0%} is allowed. Sweep more finely there, "
            "smooth a measured curve, and give the phase if it belongs to the gain.",
        )
    return fit
