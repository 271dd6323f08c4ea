"""An amplifier's noise density by frequency, and its spectrum after sampling."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import model_validator

from frontends.architectures.tables.response import ResponseTable
from frontends.architectures.tables.table import CircuitTable, Column
from frontends.blocks.analog.bode import Floats, cubic, minimum_phase
from frontends.blocks.analog.fitted import Fit, fit_filter

DENSITY_RANGE_NV = (0.3, 2e4)
"""The plausible range of a table's lowest density: from that of 5 Ω to one that hides spikes."""

_FLOOR_HZ = 1e-3  # the density levels off here, at the latest
_TAIL = 1e3  # a falling density is extrapolated to this many times the last frequency
_FALLING = -1.5  # the slope of a power density that counts as rolling off; one pole gives -2
_NUM_ALIASES = 40  # on each side; those further out are white once they are folded
_NUM_TAPS = 24
_TOLERANCE = 0.05  # of the RMS in any octave
_GOOD_ENOUGH = 5e-3
_NEGLIGIBLE = 2e-3  # an octave with less of the power is judged as if it had this much


class NoiseTable(CircuitTable):
    """The amplifier's noise, referred to its input."""

    frequency_hz: Column
    """Frequencies, in rising order."""
    nv_per_rthz: Column
    """One-sided, input-referred noise density at each frequency."""

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        if self.frequency_hz[0] <= 0:
            raise ValueError(f"The first row is at {self.frequency_hz[0]:g} Hz. Start above 0 Hz.")
        if min(self.nv_per_rthz) <= 0:
            raise ValueError(
                f"The table has a density of {min(self.nv_per_rthz):g}. Give nV/√Hz above 0, and "
                "not dB. For no noise, set ideal_circuit."
            )
        rows_hz = self.array("frequency_hz")
        least = self.array("nv_per_rthz")[rows_hz <= max(1e4, rows_hz[0])].min()
        if not DENSITY_RANGE_NV[0] <= least <= DENSITY_RANGE_NV[1]:
            guess = "V/√Hz, µV/√Hz or V²/Hz" if least < 1 else "the output's noise, or a square"
            raise ValueError(
                f"The density goes down to {least:.3g} nV/√Hz, which no neural amplifier has. "
                f"Is it {guess}? Give nV/√Hz, referred to the input."
            )
        return self

    def density_nv(self, frequencies_hz: Floats) -> Floats:
        """Return the density at any frequencies. It is flat beyond the first and the last row."""
        logs = np.log(self.frequency_hz)
        within = np.clip(np.log(frequencies_hz), logs[0], logs[-1])
        return np.exp(cubic(logs, np.log(self.nv_per_rthz))(within))


class PassedNoise:
    """The noise after the amplifier, divided by its mid-band gain."""

    def __init__(self, noise: NoiseTable, gain: ResponseTable) -> None:
        self._noise, self._response = noise, gain.response
        ends_hz = noise.frequency_hz[-1], gain.frequency_hz[-1]
        lowest_hz, last_hz = max(noise.frequency_hz[0], _FLOOR_HZ), max(ends_hz)
        steps_hz = np.geomspace(
            lowest_hz, last_hz, round(200 * math.log10(last_hz / lowest_hz)) + 2
        )
        rows_hz = np.concatenate([steps_hz, noise.frequency_hz, gain.frequency_hz])
        self._hz = np.unique(rows_hz[rows_hz >= lowest_hz])
        self._uv2_per_hz = self._tabulated(self._hz)
        before, last = self._tabulated(last_hz * np.array([0.8, 1.0]))
        if (slope := math.log(last / before) / math.log(1 / 0.8)) < _FALLING:
            further = np.geomspace(1, _TAIL, 300)[1:]
            self._hz = np.append(self._hz, last_hz * further)
            self._uv2_per_hz = np.append(self._uv2_per_hz, last * further ** max(slope, -20))
        slices = np.diff(self._hz) * (self._uv2_per_hz[1:] + self._uv2_per_hz[:-1]) / 2
        self._uv2 = np.cumsum(np.append(lowest_hz * self._uv2_per_hz[0], slices))
        self.uvrms = math.sqrt(self._uv2[-1])
        self.known_to_hz = min(ends_hz)
        self.guessed_share = max(self._above(self.known_to_hz), last * last_hz) / self._uv2[-1]
        """The approximate share of the noise power that lies beyond the end of a table."""

    def follows_the_gain(self) -> bool:
        """Return whether the table rolls off with the gain, as the noise at an output does."""
        edges_hz = np.array([self._response.cutoff_hz(share) for share in (0.7, 0.18)])
        at_edge, beyond = self._noise.density_nv(edges_hz)
        return bool(beyond < 0.35 * at_edge)

    def folded(self, frequencies_hz: Floats, rate_hz: float) -> Floats:
        """Return the power density after sampling, aliases included, in µV²/Hz."""
        aliases_hz = rate_hz * np.arange(-_NUM_ALIASES, _NUM_ALIASES + 1)
        each_hz = np.abs(frequencies_hz[:, np.newaxis] + aliases_hz)
        near = np.interp(each_hz, self._hz, self._uv2_per_hz, right=0).sum(axis=1)
        return np.asarray(near + self._above((_NUM_ALIASES + 0.5) * rate_hz) / (rate_hz / 2))

    def _tabulated(self, frequencies_hz: Floats) -> Floats:
        gain = self._response.magnitude(frequencies_hz)
        return (1e-3 * self._noise.density_nv(frequencies_hz) * gain) ** 2

    def _above(self, frequency_hz: float) -> float:
        return float(self._uv2[-1] - np.interp(frequency_hz, self._hz, self._uv2))


passed_noise = lru_cache(maxsize=256)(PassedNoise)


@lru_cache(maxsize=256)
def noise_fit(noise: NoiseTable, gain: ResponseTable, rate_hz: float) -> Fit:
    """Return the filter that shapes white noise into the sampled noise, or raise ValueError."""
    passed = passed_noise(noise, gain)

    def log_amplitude(warped: Floats) -> Floats:
        # In tan(π f / rate), a digital filter has the minimum phase of an analog one.
        density = passed.folded(np.arctan(warped) / np.pi * rate_hz, rate_hz)
        return np.log((density + 1e-6 * passed.uvrms**2 / rate_hz) * rate_hz / 2) / 2

    def grid(in_octave: int, in_all: int) -> Floats:
        logs = 0.5 ** (1 + np.arange(1, in_octave * num_octaves) / in_octave)
        return np.unique(np.append(logs, (np.arange(in_all) + 0.5) / (2 * in_all)))

    num_octaves = math.ceil(math.log2(rate_hz / max(noise.frequency_hz[0] / 30, _FLOOR_HZ / 10)))
    cycles, fine = grid(12, 300), grid(100, 4000)
    warped = np.tan(np.pi * cycles)
    wanted = np.exp(log_amplitude(warped) + 1j * minimum_phase(log_amplitude, warped))
    octaves, widths = (-np.log2(2 * fine)).astype(int), np.gradient(fine)
    powers = np.bincount(octaves, passed.folded(fine * rate_hz, rate_hz) * widths * rate_hz)

    def errors(fit: Fit) -> Floats:
        fitted = np.bincount(octaves, 2 * np.abs(fit.gain(fine)) ** 2 * widths)
        return np.abs(fitted - powers) / np.maximum(powers, _NEGLIGIBLE * powers.sum()) / 2

    def error_of(fit: Fit) -> float:
        shape = np.abs(np.abs(fit.gain(cycles)) - np.abs(wanted)) * emphasis
        return max(float(errors(fit).max()), float(shape.max()) / 4)

    emphasis = 1 / np.maximum(np.abs(wanted), 0.03 * passed.uvrms)
    fit = fit_filter(cycles, wanted, emphasis, range(_NUM_TAPS), error_of, _GOOD_ENOUGH)
    if (error := errors(fit).max()) > _TOLERANCE:
        worst_hz = rate_hz / 2 ** (1 + int(errors(fit).argmax()))
        raise noise.error_about(
            "noise",
            f"The model cannot reproduce this noise: its best fit is {error:.0%} off in the "
            f"octave below {worst_hz:.3g} Hz, aliases included, and {_TOLERANCE:.0%} is allowed. "
            "Smooth the curve, or take out narrow tones.",
        )
    return fit
