"""These functions view a signal as a SpikeInterface recording, and the reverse, without copying."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from recordings.raw_traces import RawTraces, ScaledSignal
from recordings.signal import SKEW, Layout, Signal

if TYPE_CHECKING:
    from spikeinterface.core import BaseRecording


def as_recording(signal: Signal, *, codes: bool = False) -> BaseRecording:
    """View a signal as a SpikeInterface recording, without reading or copying it.

    Parameters
    ----------
    signal : Signal
        Any signal.
    codes : bool, default False
        Give the converter's integers with their gain, instead of float32 µV.

    Returns
    -------
    spikeinterface.BaseRecording
        A recording with the signal's segments, channel ids and probe.

    Raises
    ------
    TypeError
        If codes are asked of a signal that is not digitized.

    Examples
    --------
    >>> import numpy as np
    >>> from recordings import ArraySignal, as_recording
    >>> recording = as_recording(ArraySignal(np.ones((15_000, 4)), 30_000))
    >>> recording.get_num_channels(), float(recording.get_total_duration())
    (4, 0.5)
    """
    from recordings.signal_recording import SignalRecording

    return SignalRecording(signal, codes)


def as_signal(recording: BaseRecording) -> Signal:
    """View a SpikeInterface recording as a signal in µV, without reading or copying it.

    Parameters
    ----------
    recording : spikeinterface.BaseRecording
        Any recording. Floats without a gain are taken for µV, as SpikeInterface takes them.

    Returns
    -------
    Signal
        A signal with the recording's segments, channel ids and probe.

    Raises
    ------
    ValueError
        If the recording holds integers and has no gain.

    Examples
    --------
    >>> import numpy as np
    >>> from spikeinterface.core import NumpyRecording
    >>> from recordings import as_signal
    >>> recording = NumpyRecording(np.full((100, 2), 8, np.int16), sampling_frequency=30_000)
    >>> recording.set_channel_gains(0.25)
    >>> print(as_signal(recording).read_uv(0, 0, 1))
    [[2. 2.]]
    """
    raw = as_raw_traces(recording)
    if raw.gain_to_uv is None and raw.dtype.kind != "f":
        raise ValueError(
            f"The recording holds {raw.dtype} and no gain: call its set_channel_gains(µV per step)."
        )
    return ScaledSignal(replace(raw, gain_to_uv=1.0) if raw.gain_to_uv is None else raw)


def as_raw_traces(recording: BaseRecording) -> RawTraces:
    layout = Layout(
        float(recording.sampling_frequency),
        tuple(map(str, recording.channel_ids)),
        tuple(int(segment.get_num_samples()) for segment in recording.segments),
        recording.get_probegroup() if recording.has_probe() else None,
    )
    offset_to_uv = recording.get_property("offset_to_uV")
    return RawTraces(
        layout,
        np.dtype(recording.dtype),
        partial(_read_chunk, recording),
        recording.get_property("gain_to_uV"),
        0.0 if offset_to_uv is None else offset_to_uv,
        recording.get_property(SKEW),
    )


def _read_chunk(
    recording: BaseRecording, segment: int, start: int, stop: int, columns: slice
) -> NDArray[Any]:
    return recording.segments[segment].get_traces(start, stop, columns)
