"""Read a case's sorting that was made elsewhere, and refuse one that is not of the whole case."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.spikes.preprocessing import Preprocessing
from analysis.spikes.templates import estimate_templates, spike_delay_s
from analysis.spikes.trains import FEWEST_SPIKES, Spikes
from analysis.subject import Subject
from recordings.files.ground_truth import read_true_spikes, truth_files
from recordings.files.placing import Timeline
from recordings.saved_by_others import sorting_annotations

AT_THE_ELECTRODE = "times_at_the_electrode"
"""This annotation marks a saved sorting from which the front end's delay is taken off already."""
_SPIKES_AVERAGED = 50
_LEAST_SNR = 2.0
"""The mean of 50 random moments of a recording peaks at about 0.6 times its noise."""
_EMPTY_SHARE, _SPIKES_MISSED = 0.1, 30
"""A sorting is partial if so much of one end is empty, where so many spikes would be expected."""
_OVERHANG_S = 0.005


def files_identity(path: Path) -> list[tuple[str, int, int]]:
    """Return the name, size and time of each of a sorting's files, or nothing if it has none."""
    try:
        stats = {file.name: file.stat() for file in sorted(truth_files(path))}
    except (ValueError, OSError):
        return []  # Reading it fails the case, with the cause.
    return [(name, stat.st_size, stat.st_mtime_ns) for name, stat in stats.items()]


def read_outside(path: Path, subject: Subject, chain: Preprocessing) -> Spikes:
    """Return the spikes at their times at the electrode. Raise `ValueError` if they do not fit."""
    layout = subject.signal.layout
    timeline = Timeline.whole(layout.sampling_rate_hz, layout.segment_lengths)
    try:
        read = read_true_spikes(path, timeline)
    except Exception as error:  # Readers raise all kinds on a damaged file.
        raise ValueError(
            f"The sorting cannot be read. {error} Put this case's sorting at {path}, or leave the "
            "case out with `only`."
        ) from error
    times_s = read.samples / layout.sampling_rate_hz
    if problem := _misplaced(times_s, timeline.duration_s):
        raise ValueError(f"{path} {problem}")
    # The times keep their fractions, since the sorting may have a higher rate than the output.
    starts_s = np.cumsum([0, *layout.segment_lengths[:-1]]) / layout.sampling_rate_hz
    segments = np.searchsorted(starts_s[1:], times_s, side="right")
    spikes = Spikes.ordered(read.unit_ids, segments, times_s - starts_s[segments], read.units)
    spikes = spikes.without_small_units(1)
    if (snr := _typical_snr(spikes, subject, chain)) < _LEAST_SNR:
        raise ValueError(
            f"{path} is not a sorting of this case: at its spike times the signal averages to only "
            f"{snr:.1f} times the noise. Check the path, and the sampling rate that it was given."
        )
    if sorting_annotations(path).get(AT_THE_ELECTRODE):
        return spikes
    return replace(spikes, times_s=spikes.times_s - spike_delay_s(subject))


def _misplaced(times_s: np.ndarray, duration_s: float) -> str | None:
    """Say how the times fail to span the case, if they do."""
    if not len(times_s):
        return None
    first_s, last_s = times_s.min(), times_s.max()
    span = (
        f"its spikes run from {first_s:.4g} to {last_s:.4g} s, and the case lasts {duration_s:g} s"
    )
    if first_s < -_OVERHANG_S or last_s > duration_s + _OVERHANG_S:
        return f"is not a sorting of this case: {span}. Check the path and the sampling rate."
    empty_share = max(first_s, duration_s - last_s) / duration_s
    if empty_share > _EMPTY_SHARE and empty_share * len(times_s) > _SPIKES_MISSED:
        return f"covers only a part of this case: {span}. Sort the whole of it."
    return None


def _typical_snr(spikes: Spikes, subject: Subject, chain: Preprocessing) -> float:
    """Return the SNR of the median spike's unit, or NaN if no unit is large enough to tell."""
    large = spikes.without_small_units(FEWEST_SPIKES)
    if not large.unit_ids:
        return np.nan
    snr = estimate_templates(chain.recovered(subject), large, _SPIKES_AVERAGED).snr
    return float(np.median(snr[large.units]))
