import numpy as np

from probes.geometry import connected_part
from recordings.signal import Layout


def positions_um(probegroup):
    """Of the connected contacts, in order of channel."""
    connected, channels = connected_part(probegroup)
    return Layout(1.0, tuple(map(str, channels)), (1,), connected).positions_um


def wiring(probegroup):
    return np.concatenate([probe.device_channel_indices for probe in probegroup.probes]).tolist()
