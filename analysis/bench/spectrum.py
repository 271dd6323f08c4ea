"""The spectrum of a trace, and the SNDR, SFDR and THD that are read from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

BandHz = tuple[float, float]

NUM_HARMONICS = 5
"""THD counts the harmonics from the second up to this one."""


def decibels(power_ratio: float) -> float:
    return 10 * math.log10(power_ratio) if power_ratio > 0 else -math.inf


def coherent_hz(near_hz: float, rate_hz: float, num_samples: int) -> float:
    """Return the nearest tone with an odd number of cycles: it does not leak or repeat a phase."""
    cycles = max(2 * round((near_hz * num_samples / rate_hz - 1) / 2) + 1, 3)
    return cycles * rate_hz / num_samples


@dataclass(frozen=True)
class Tone:
    """The measurements of one sine at the output. Ratios are to its power, within one band."""

    frequency_hz: float
    peak: float
    sndr_db: float
    snr_db: float
    sfdr_db: float
    thd_db: float

    @property
    def enob(self) -> float:
        return (self.sndr_db - 1.76) / 6.02


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The mean-square power in each frequency bin. A coherent tone fills exactly three bins.

    The window is Hann, so that drift and 1/f noise do not leak over a deep noise floor.
    """

    power: NDArray[np.float64]
    rate_hz: float
    num_samples: int

    @classmethod
    def of(cls, samples: NDArray[np.number], rate_hz: float) -> Spectrum:
        """Return the spectrum of one trace, or the mean spectrum of several columns."""
        columns = np.asarray(samples, float).reshape(len(samples), -1)
        window = np.hanning(len(columns) + 1)[:-1, np.newaxis]
        centred = columns - columns.mean(axis=0)
        power = np.mean(np.abs(np.fft.rfft(centred * window, axis=0)) ** 2, axis=1)
        return cls(2 * power / (len(columns) * np.sum(window**2)), rate_hz, len(columns))

    @property
    def bin_hz(self) -> float:
        return self.rate_hz / self.num_samples

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        return np.arange(len(self.power), dtype=np.float64) * self.bin_hz

    def rms(self, band_hz: BandHz) -> float:
        """Return the RMS in a band. A bin on an edge counts by the share of it that is inside."""
        centres_hz, half_hz = self.frequencies_hz, self.bin_hz / 2
        inside_hz = np.minimum(centres_hz + half_hz, band_hz[1]) - np.maximum(
            centres_hz - half_hz, band_hz[0]
        )
        return math.sqrt(self.power @ np.maximum(inside_hz, 0) / self.bin_hz)

    def peak(self, frequency_hz: float) -> float:
        """Return the amplitude of a coherent tone."""
        return math.sqrt(2 * self.power[self._lobe(frequency_hz)].sum())

    def tone(self, frequency_hz: float, band_hz: BandHz | None = None) -> Tone:
        """Measure a tone against all else in the band. Harmonics count where they alias to."""
        low_hz, high_hz = band_hz or (0, self.rate_hz / 2)
        rest = self.power * ((self.frequencies_hz >= low_hz) & (self.frequencies_hz <= high_hz))
        rest[0] = rest[self._lobe(frequency_hz)] = 0
        harmonic = np.zeros(len(rest), bool)
        for order in range(2, NUM_HARMONICS + 1):
            harmonic[self._lobe(order * frequency_hz)] = True
        spur = rest[self._lobe(int(rest.argmax()) * self.bin_hz)].sum()
        wanted_db = decibels(self.peak(frequency_hz) ** 2 / 2)
        return Tone(
            frequency_hz,
            self.peak(frequency_hz),
            sndr_db=wanted_db - decibels(rest.sum()),
            snr_db=wanted_db - decibels(rest[~harmonic].sum()),
            sfdr_db=wanted_db - decibels(spur),
            thd_db=decibels(rest[harmonic].sum()) - wanted_db,
        )

    def slope_db_per_decade(self, band_hz: BandHz) -> float:
        """Return the slope of the noise density, fitted to twelve sub-bands of equal ratio."""
        edges_hz = np.geomspace(*band_hz, 13)
        bands = list(pairwise(edges_hz))
        density_db = [decibels(self.rms(band) ** 2 / (band[1] - band[0])) for band in bands]
        return float(np.polyfit(np.log10(edges_hz[:-1]), density_db, 1)[0])

    def _lobe(self, frequency_hz: float) -> slice:
        turned = round(frequency_hz / self.bin_hz) % self.num_samples
        centre = min(turned, self.num_samples - turned)
        return slice(max(centre - 1, 0), centre + 2)
