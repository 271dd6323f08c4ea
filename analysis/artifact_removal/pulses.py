"""The stimulation pulses among a signal's events."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from recordings.signal import Events

STIMULATION = "stimulation"


def pulses_of(events: Sequence[Events], segment: int) -> Events:
    """All pulses of one segment, in order of time."""
    chosen = [each for each in events if each.kind == STIMULATION and each.segment == segment]
    onsets_s = np.concatenate([[], *(each.onsets_s for each in chosen)])
    durations_s = np.concatenate([[], *(each.durations_s for each in chosen)])
    order = np.argsort(onsets_s, kind="stable")
    return Events(STIMULATION, segment, onsets_s[order], durations_s[order])


def merge_stretches(
    starts: NDArray[np.int64], stops: NDArray[np.int64], gap: int = 0
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Join ordered stretches of samples that have at most `gap` samples between them."""
    stops = np.maximum.accumulate(stops)
    apart = starts[1:] > stops[:-1] + gap
    return np.append(starts[:1], starts[1:][apart]), np.append(stops[:-1][apart], stops[-1:])
