"""`as_recording` returns this module's class, which stands apart as SpikeInterface imports slowly.

Only this module of the package uses SpikeInterface's private attributes. Every subclass of its
recordings has to set them to say how it is copied and saved.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from spikeinterface.core import BaseRecording, BaseRecordingSegment

from recordings.signal import ALL_CHANNELS, Signal


class SignalRecording(BaseRecording):
    """A SpikeInterface recording that reads its samples from a `Signal`."""

    def __init__(self, signal: Signal, codes: bool = False) -> None:
        layout = signal.layout
        coding = signal.coding if codes else None
        dtype = signal.read_codes(0, 0, 0).dtype if codes else np.float32
        super().__init__(layout.sampling_rate_hz, list(layout.channel_ids), dtype)
        for segment in range(len(layout.segment_lengths)):
            self.add_recording_segment(_Segment(signal, segment, codes))
        self.set_channel_gains(coding.lsb_uv if coding else 1.0)
        self.set_channel_offsets(coding.offset_uv if coding else 0.0)
        if layout.probegroup is not None:
            self.set_probegroup(layout.probegroup, check_overlap=False)
        self._serializability["json"] = False
        self._kwargs = {"signal": signal, "codes": codes}


class _Segment(BaseRecordingSegment):
    def __init__(self, signal: Signal, segment: int, codes: bool) -> None:
        super().__init__(sampling_frequency=signal.layout.sampling_rate_hz)
        self._read = signal.read_codes if codes else signal.read_uv
        self._segment = segment
        self._length = signal.layout.segment_lengths[segment]

    def get_num_samples(self) -> int:
        return self._length

    def get_traces(
        self,
        start_frame: int | None = None,
        end_frame: int | None = None,
        channel_indices: Any = None,
    ) -> NDArray[Any]:
        start, stop, _ = slice(start_frame, end_frame).indices(self._length)
        channels = ALL_CHANNELS if channel_indices is None else channel_indices
        if not isinstance(channels, slice):
            channels = np.asarray(channels, np.intp)
        return self._read(self._segment, start, max(start, stop), channels)
