import os
from pathlib import Path

from recordings.mearec_source import MearecSource

RATE_HZ = 32_000
SPIKES_ONLY = {"lfp": None, "background": None}


def recordings(seed=1, **settings):
    return MearecSource(**settings).recordings("cortex", Path(), seed)


def cache():
    return Path(os.environ["NEURAFE_CACHE"])


def traces_uv(recording):
    signal = recording.open(cache())
    return signal.read_uv(0, 0, signal.layout.segment_lengths[0])


def trains(recording):
    truth = recording.ground_truth(cache())
    return [truth.get_unit_spike_train(unit) for unit in truth.unit_ids]
