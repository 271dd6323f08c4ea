"""This module takes a quick look at a file's samples, for flaws and for an implausible scale."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from _neurafe.settings import SettingError
from recordings.raw_traces import ABSURD_UV, RawTraces
from recordings.signal import ALL_CHANNELS

_SEARCHED_SAMPLES = 4_000_000
"""Only this many values at a recording's start are searched for flaws, to keep planning quick."""
_PADDING_SAMPLES = range(32, 1024)
"""Open Ephys fills its last record of 1,024 samples with zeros."""
_CHUNKS, _CHUNK_SAMPLES = 3, 2048
PLAUSIBLE_UVRMS = (1.0, 3000.0)
"""An electrode's noise is above the first of these values, and a steady LFP below the second."""


def note_padding(raw: RawTraces) -> list[str]:
    """Return a note if the recording ends in zeros. A file whose end cannot be read fails here."""
    last, length = len(raw.layout.segment_lengths) - 1, raw.layout.segment_lengths[-1]
    tail = raw.read(last, max(length - _PADDING_SAMPLES.stop, 0), length, ALL_CHANNELS)
    zeros = int(np.argmax(tail[::-1].any(axis=1)))
    note = f"It ends in {zeros} samples of zeros, which are kept."
    return [note] if zeros in _PADDING_SAMPLES else []


def note_flawed_samples(raw: RawTraces) -> tuple[list[str], int]:
    """Return notes on the samples that are read as 0 µV, and how many of those found are finite."""
    if raw.dtype.kind != "f":
        return [], 0
    lengths = raw.layout.segment_lengths
    stop = min(max(_SEARCHED_SAMPLES // raw.layout.num_channels, 1), lengths[0])
    sizes_uv = np.abs(_read_uv(raw, 0, 0, stop))
    flawed = sizes_uv.size - np.count_nonzero(sizes_uv <= ABSURD_UV)
    absurd = int(np.count_nonzero(np.isfinite(sizes_uv) & (sizes_uv > ABSURD_UV)))
    beyond = f"beyond ±{ABSURD_UV / 1e6:g} V"
    if stop < sum(lengths):
        found = f"{flawed:,} in the first {stop / raw.layout.sampling_rate_hz:.3g} s"
        return [f"Any NaN, infinity or sample {beyond} is read as 0 µV: {found}."], absurd
    kinds = f"NaN, infinite or {beyond}" if absurd else "NaN or infinite"
    return [f"{flawed:,} samples are {kinds}, and are read as 0 µV."] if flawed else [], absurd


def note_implausible_amplitude(raw: RawTraces) -> list[str]:
    """Return a warning if the median channel is too quiet or too loud to come from electrodes."""
    segment = int(np.argmax(raw.layout.segment_lengths))
    length = raw.layout.segment_lengths[segment]
    starts = np.unique(np.linspace(0, max(length - _CHUNK_SAMPLES, 0), _CHUNKS).astype(int))
    chunks = (_read_uv(raw, segment, k, min(k + _CHUNK_SAMPLES, length)) for k in starts)
    if not (sizes_uv := [sizes for each in chunks if (sizes := _typical_uvrms(each))]):
        return []
    least_uv, most_uv = PLAUSIBLE_UVRMS
    # Sparse spikes or coarse steps hide from a median, and pulses swell a mean.
    rms_uv, robust_uv = max(rms for rms, _ in sizes_uv), min(robust for _, robust in sizes_uv)
    if robust_uv > ABSURD_UV / 10:
        raise SettingError(
            "gain_to_uv",
            f"Its samples come to {robust_uv / 1e6:.3g} V rms. Set gain_to_uv to the µV for each "
            "step, and for a binary file check dtype and its byte order.",
        )
    if rms_uv < least_uv:
        factor = "1e6 for volts" if rms_uv < least_uv / 1e3 else "1000 for mV"
        found = f"only {rms_uv:.2g} µV rms, too small for electrodes"
        fix = f"gain_to_uv, the µV for each step, which is {factor}"
    elif robust_uv > most_uv:
        found = f"{robust_uv / 1e3:.3g} mV rms, too large for electrodes"
        fix = "gain_to_uv, the µV at the electrode for each step, and a binary file's dtype"
    else:
        return []
    return [f"Warning: its amplitude is {found}. Check {fix}."]


def _typical_uvrms(traces_uv: NDArray[np.float64]) -> tuple[float, float] | None:
    """Return the median live channel's RMS: as measured, and as estimated from a median."""
    traces_uv = np.nan_to_num(traces_uv, posinf=0, neginf=0).clip(-1e100, 1e100)
    deviations_uv = np.abs(traces_uv - np.median(traces_uv, axis=0))
    if not (live := deviations_uv[:, deviations_uv.any(axis=0)]).size:
        return None
    rms_uv = np.sqrt(np.mean(live**2, axis=0))
    return float(np.median(rms_uv)), float(np.median(np.median(live, axis=0)) / 0.6745)


def _read_uv(raw: RawTraces, segment: int, start: int, stop: int) -> NDArray[np.float64]:
    """Return the samples in µV, with the flaws that a signal would replace by 0."""
    assert raw.gain_to_uv is not None
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = raw.read(segment, start, stop, ALL_CHANNELS) * raw.per_channel(raw.gain_to_uv)
        return scaled + raw.per_channel(raw.offset_to_uv)
