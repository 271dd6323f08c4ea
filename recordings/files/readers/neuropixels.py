"""Neuropixels probes share each converter among several channels, which it samples in turn."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from recordings.signal import Layout

_LFP_BELOW_HZ = 10_000


def neuropixels_skew(layout: Layout) -> NDArray[np.float64] | None:
    """Return each channel's delay in periods, if probeinterface has described its converters."""
    probe = layout.probegroup and layout.probegroup.probes[0]
    if not probe or "adc_sample_order" not in probe.contact_annotations:
        return None
    turns = probe.annotations["num_channels_per_adc"]
    # After each round of the spike band, a converter takes one channel of any LFP band.
    if layout.sampling_rate_hz > _LFP_BELOW_HZ and probe.annotations["lf_sample_frequency_hz"]:
        turns += 1
    skew = np.zeros(layout.num_channels)
    skew[probe.device_channel_indices] = probe.contact_annotations["adc_sample_order"] / turns
    return skew
