"""Take the part of a real recording that a tissue is fitted to, or say why it has none."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from _neurafe.wording import listing, plural
from analysis.spikes.preprocessing import Preprocessing
from analysis.tissue.statistics import Statistics, measure_statistics, median_noise, spike_band
from recordings.signal import Signal

SHORTEST_S, LONGEST_S = 2.0, 10.0
LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 10_000, 200_000
_MOST_VALUES = 2**23
_FLAT_UV = 0.2
_BAD_FACTOR = 3.0
"""A channel is bad if its noise is this far above or below the median channel's."""
_BRIDGED_CORRELATION = 0.995
_REFERENCED_SHARE = 0.25
"""In a referenced file, the channels' mean or median has under this share of the noise that
independent channels would give it."""


@dataclass(frozen=True, eq=False)
class Excerpt:
    statistics: Statistics
    duration_s: float
    channels: NDArray[np.intp]
    """The sound channels, which the statistics are of."""
    positions_um: NDArray[np.float64] | None
    reference: Callable[..., Any] | None
    """The mean or the median, if that of all channels has been subtracted from each."""
    notes: list[str]


def take_excerpt(signal: Signal) -> Excerpt:
    """Measure the middle of a signal's longest segment. Raise ValueError if it cannot be fitted."""
    layout = signal.layout
    rate_hz, segment = layout.sampling_rate_hz, int(np.argmax(layout.segment_lengths))
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise ValueError(
            f"It is sampled at {rate_hz:g} Hz, and a fit needs {LOWEST_RATE_HZ:,} to "
            f"{HIGHEST_RATE_HZ:,}. Give the wideband or spike-band signal."
        )
    if (length := layout.segment_lengths[segment]) < SHORTEST_S * rate_hz:
        raise ValueError(
            f"It lasts {length / rate_hz:.2g} s, which is too short to count its spikes. Give "
            f"{SHORTEST_S:g} s or more without a break."
        )
    wanted_s = np.clip(_MOST_VALUES / layout.num_channels / rate_hz, SHORTEST_S, LONGEST_S)
    count = min(length, round(wanted_s * rate_hz))
    cleaned = Preprocessing().artifact_removal.without_own_pulses(signal)
    traces_uv = np.nan_to_num(
        cleaned.read_uv(segment, (length - count) // 2, (length + count) // 2)
    )
    passed = spike_band(traces_uv, rate_hz)
    channels, notes = _sound_channels(passed), []
    if bad := [layout.channel_ids[k] for k in np.setdiff1d(range(passed.shape[1]), channels)]:
        notes.append(f"The fit leaves out {plural(len(bad), 'bad channel')}: {listing(bad)}.")
    if reference := _reference(passed[:, channels]):
        notes.append(
            f"The file is referenced to the {reference.__name__} of its channels, so the noise "
            "that they share is lost. That part is assumed: give the raw file to fit it."
        )
    positions_um = None if layout.positions_um is None else layout.positions_um[channels]
    statistics = measure_statistics(traces_uv[:, channels], rate_hz, positions_um)
    if statistics.own_noise_uv < 0.1 * statistics.noise_uv:
        raise ValueError(
            "Its channels are mixtures of each other, as after referencing, so each one's own "
            "noise cannot be measured. Give the file as it was recorded."
        )
    if reference:
        statistics = statistics._replace(far_correlation=np.nan)
    return Excerpt(statistics, count / rate_hz, channels, positions_um, reference, notes)


def _sound_channels(passed: NDArray[np.float32]) -> NDArray[np.intp]:
    """Return the channels that are not flat, dead, very noisy, or a copy of an earlier one."""
    noise_uv = median_noise(passed)
    if not (alive := noise_uv > _FLAT_UV).any():
        raise ValueError(
            f"It is flat: no channel has more than {_FLAT_UV} µV of noise in the spike band. Check "
            "its `gain_to_uv`, `stream` and `channels`."
        )
    relative = noise_uv / np.median(noise_uv[alive])
    channels = np.flatnonzero(alive & (relative > 1 / _BAD_FACTOR) & (relative < _BAD_FACTOR))
    correlation = np.atleast_2d(np.corrcoef(passed[::3, channels].T))
    return channels[~np.tril(correlation > _BRIDGED_CORRELATION, -1).any(axis=1)]


def _reference(passed: NDArray[np.float32]) -> Callable[..., Any] | None:
    expected_uv = np.median(median_noise(passed)) / np.sqrt(passed.shape[1])
    averages: tuple[Callable[..., Any], ...] = np.mean, np.median
    shares = [median_noise(each(passed[::3], axis=1)) / expected_uv for each in averages]
    # Filtering blurs a median reference, but leaves the channels' mean far too quiet all the same.
    return averages[int(shares[0] > 0.1)] if min(shares) < 3 * _REFERENCED_SHARE else None
