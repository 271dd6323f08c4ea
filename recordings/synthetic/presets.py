"""A preset is a set of keys that makes simulated tissue like a real one.

docs/tissue.md sets each preset beside the measurements, and gives their sources in full.
"""

from __future__ import annotations

from typing import Any, NamedTuple


class Preset(NamedTuple):
    keys: dict[str, Any]
    quiet: dict[str, float]
    """The keys of `background` at the quiet end of real recordings."""
    loud: dict[str, float]


def _noise(thermal_uvrms: float, biological_uvrms: float, common_uvrms: float) -> dict[str, float]:
    return {
        "thermal_uvrms": thermal_uvrms,
        "biological_uvrms": biological_uvrms,
        "common_uvrms": common_uvrms,
    }


_CONTACTS = {
    "spread": 0.12,  # 0.09 to 0.15 in the Neuropixels data of IBL, Allen and Steinmetz
    "contact_fraction": 0.25,  # assumed
}

PRESETS = {
    "mouse_cortex": Preset(
        {
            "density_per_mm3": 15_000,  # assumed
            "distance_um": (10, 80),
            "margin_um": 70,
            "inhibitory_fraction": 0.4,  # fitted to Neuropixels Ultra's 15% of narrow spikes
            "spike_width_ms": 0.65,  # fitted to Neuropixels Ultra
            "firing": {  # fitted to IBL's isocortex
                "excitatory_rate_hz": 3.3,
                "inhibitory_rate_hz": 4.5,
                "rate_spread": 2.7,
                "max_rate_hz": 30,
            },
            "background": _noise(11, 5.5, 4.5) | _CONTACTS,  # fitted to two passive probes
        },
        quiet=_noise(5, 3, 2.5),
        loud=_noise(20, 12, 9),
    ),
    "primate_motor_cortex": Preset(
        {
            "density_per_mm3": 15_000,  # assumed
            "distance_um": (10, 60),
            "margin_um": 50,
            "inhibitory_fraction": 0.2,  # assumed
            "spike_width_ms": 0.45,  # assumed, within the range of pyramidal tract neurons
            "spike_scale": 1.6,  # fitted to the single units of Brochier et al. 2018
            "firing": {  # assumed
                "excitatory_rate_hz": 6.0,
                "inhibitory_rate_hz": 12.0,
                "rate_spread": 1.5,
                "max_rate_hz": 60,
            },
            "background": _noise(16, 9, 7) | _CONTACTS,  # assumed: 15 µV in the spike band
        },
        quiet=_noise(10.5, 6, 4.5),  # assumed: 10 µV
        loud=_noise(35, 20, 15),  # Willett et al. 2023: 30.8 µV in a human
    ),
}
DEFAULT_PRESET = "mouse_cortex"
"""The preset that stands in where a tissue is needed and none is named."""
