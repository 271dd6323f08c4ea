"""Lazy views between our signals and SpikeInterface's recordings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from recordings.signal import ALL_CHANNELS, Channels, Coding, Layout, Signal

if TYPE_CHECKING:
    from spikeinterface.core import BaseRecording


class MissingGainError(ValueError):
    """The samples are integers, and nothing says how many microvolts one step is."""


def as_recording(signal: Signal, *, codes: bool = False) -> BaseRecording:
    """The signal with its probe, as float32 µV or, with `codes`, as integers with their gain."""
    from recordings.signal_recording import SignalRecording

    return SignalRecording(signal, codes)


def as_signal(recording: BaseRecording) -> Signal:
    """The recording in µV. Floats without a gain are µV already, as SpikeInterface has it."""
    return RecordingSignal(recording)


class RecordingSignal(Signal):
    """A SpikeInterface recording. A gain or offset given here replaces the recording's own."""

    def __init__(
        self,
        recording: BaseRecording,
        gain_to_uv: ArrayLike | None = None,
        offset_to_uv: ArrayLike | None = None,
    ) -> None:
        self.recording = recording
        self.layout = Layout(
            float(recording.sampling_frequency),
            tuple(map(str, recording.channel_ids)),
            tuple(int(segment.get_num_samples()) for segment in recording.segments),
            recording.get_probegroup() if recording.has_probe() else None,
        )
        dtype = np.dtype(recording.dtype)
        gain = recording.get_property("gain_to_uV") if gain_to_uv is None else gain_to_uv
        offset = recording.get_property("offset_to_uV") if offset_to_uv is None else offset_to_uv
        if gain is None and dtype.kind != "f":
            raise MissingGainError(
                f"The recording holds {dtype} and no gain: call its set_channel_gains(µV per step)."
            )
        self._gain = np.full(self.layout.num_channels, 1 if gain is None else gain, float)
        self._offset = np.full(self.layout.num_channels, 0 if offset is None else offset, float)
        if dtype.kind == "u":
            self._offset += self._gain * 2.0 ** (8 * dtype.itemsize - 1)
        if dtype.kind != "f" and np.ptp(self._gain) == np.ptp(self._offset) == 0:
            self.coding = Coding(float(self._gain[0]), float(self._offset[0]), 8 * dtype.itemsize)

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        samples = self._read(segment, start, stop, channels)
        if self.coding is not None:
            return self.coding.to_uv(samples)
        precision = np.result_type(samples, np.float32)
        scaled = np.multiply(samples, self._gain[channels].astype(precision), order="C")
        if self._offset.any():
            scaled += self._offset[channels].astype(precision)
        return scaled.astype(np.float32, copy=False)

    def read_codes(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.integer]:
        if self.coding is None:
            return super().read_codes(segment, start, stop, channels)
        samples = self._read(segment, start, stop, channels)
        return np.array(samples, samples.dtype.newbyteorder("="), order="C")

    def _read(self, segment: int, start: int, stop: int, channels: Channels) -> NDArray[Any]:
        """The stored numbers, unsigned ones moved to lie about zero."""
        wanted = np.arange(self.layout.num_channels)[channels]
        if start == stop or not len(wanted):
            samples = np.empty((stop - start, len(wanted)), self.recording.dtype)
        else:
            # Every reader takes a plain slice; not all take steps or channels out of order.
            span = slice(int(wanted.min()), int(wanted.max()) + 1)
            samples = self.recording.segments[segment].get_traces(int(start), int(stop), span)
            if np.any(np.diff(wanted) != 1):
                samples = samples[:, wanted - span.start]
        samples = np.asarray(samples)
        if samples.dtype.kind == "u":
            size = samples.dtype.itemsize
            return (samples ^ (1 << 8 * size - 1)).view(f"i{size}")
        return samples
