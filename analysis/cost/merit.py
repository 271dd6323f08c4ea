"""Figures of merit set a circuit's measured quality against its quoted power."""

from __future__ import annotations

import math

from scipy.constants import Boltzmann, elementary_charge


def walden_fj_per_step(power_uw: float, sndr_db: float, band_hz: float) -> float:
    return float(1e9 * power_uw / (2 * band_hz * 2 ** ((sndr_db - 1.76) / 6.02)))


def schreier_db(power_uw: float, sndr_or_range_db: float, band_hz: float) -> float:
    return sndr_or_range_db + 10 * math.log10(band_hz / (1e-6 * power_uw))


def noise_efficiency(
    noise_uvrms: float, current_ua: float, band_hz: float, temperature_k: float = 300.0
) -> float:
    """Return Steyaert and Sansen's NEF: the noise over a bipolar transistor's at this current."""
    energy_j = Boltzmann * temperature_k
    thermal_v = energy_j / elementary_charge
    return (
        1e-6
        * noise_uvrms
        * math.sqrt(2e-6 * current_ua / (math.pi * thermal_v * 4 * energy_j * band_hz))
    )


def power_efficiency(noise_uvrms: float, power_uw: float, band_hz: float) -> float:
    """Return the PEF, which is NEF² × supply voltage. The supply cancels out of it."""
    return noise_efficiency(noise_uvrms, power_uw, band_hz) ** 2
