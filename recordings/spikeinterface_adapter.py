"""Lazy views between our signals and SpikeInterface's recordings."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from recordings.raw_traces import RawTraces, ScaledSignal
from recordings.signal import Layout, Signal

if TYPE_CHECKING:
    from spikeinterface.core import BaseRecording


def as_recording(signal: Signal, *, codes: bool = False) -> BaseRecording:
    """The signal with its probe, as float32 µV or, with `codes`, as integers with their gain."""
    from recordings.signal_recording import SignalRecording

    return SignalRecording(signal, codes)


def as_signal(recording: BaseRecording) -> Signal:
    """The recording in µV. Floats without a gain are µV already, as SpikeInterface has it."""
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
        partial(_read_span, recording),
        recording.get_property("gain_to_uV"),
        0.0 if offset_to_uv is None else offset_to_uv,
    )


def _read_span(
    recording: BaseRecording, segment: int, start: int, stop: int, span: slice
) -> NDArray[Any]:
    return recording.segments[segment].get_traces(start, stop, span)
