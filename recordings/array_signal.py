"""`ArraySignal` holds a signal's samples in memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from recordings.signal import ALL_CHANNELS, Channels, Coding, Events, Layout, Signal

if TYPE_CHECKING:
    from probeinterface import ProbeGroup

Segments: TypeAlias = NDArray[Any] | Sequence[NDArray[Any]]
"""Samples are given as one array, or as a list with one array for each segment."""


class ArraySignal(Signal):
    """A `Signal` whose samples are held in memory.

    Each argument that holds samples is one array, or a list with one array for each segment.

    Parameters
    ----------
    traces : ndarray, shape (time, channel) or (time,), or a list of them
        The voltages in µV, or a converter's codes if `coding` is given.
    sampling_rate_hz : float
        The rate of the samples.
    probegroup : probeinterface.ProbeGroup, optional
        The geometry, wired so that device channel k is column k.
    channel_ids : sequence of str, optional
        The channels' names; by default "0", "1" and so on.
    coding : Coding, optional
        How the codes stand for voltages.
    side_outputs : mapping of str to ndarray, optional
        Further values for each sample and channel, such as `clipped`.
    common_mode_uv : ndarray, shape (time,), optional
        The voltage that all contacts and the reference share.
    events : sequence of Events, optional
        The known artifacts.
    electrode_impedance : ndarray, shape (3, channel), optional
        Rows of series Ω, parallel Ω and parallel F.

    Raises
    ------
    ValueError
        If an array has neither one nor two dimensions, or the numbers of channels differ.

    Examples
    --------
    >>> import numpy as np
    >>> from recordings import ArraySignal
    >>> signal = ArraySignal(np.arange(12).reshape(6, 2), sampling_rate_hz=30_000)
    >>> print(signal.read_uv(0, 2, 4))
    [[4. 5.]
     [6. 7.]]
    """

    def __init__(
        self,
        traces: Segments,
        sampling_rate_hz: float,
        *,
        probegroup: ProbeGroup | None = None,
        channel_ids: Sequence[str] | None = None,
        coding: Coding | None = None,
        side_outputs: Mapping[str, Segments] | None = None,
        common_mode_uv: Segments | None = None,
        events: Sequence[Events] = (),
        electrode_impedance: NDArray[np.float64] | None = None,
    ) -> None:
        self._traces = _columns(traces)
        self._side_outputs = {name: _columns(each) for name, each in (side_outputs or {}).items()}
        self._common_mode_uv = None if common_mode_uv is None else _columns(common_mode_uv)
        self._events = list(events)
        self._electrode_impedance = electrode_impedance
        if channel_ids is None:
            channel_ids = [str(channel) for channel in range(self._traces[0].shape[1])]
        if any(segment.shape[1] != len(channel_ids) for segment in self._traces):
            raise ValueError(f"Every segment must have {len(channel_ids)} channels.")
        lengths = tuple(len(segment) for segment in self._traces)
        self.layout = Layout(float(sampling_rate_hz), tuple(channel_ids), lengths, probegroup)
        self.coding = coding
        self.side_outputs = tuple(self._side_outputs)

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        traces = self._traces[segment][start:stop, channels]
        return self.coding.to_uv(traces) if self.coding else traces.astype(np.float32, order="C")

    def read_common_mode_uv(
        self, segment: int, start: int, stop: int
    ) -> NDArray[np.float32] | None:
        if self._common_mode_uv is None:
            return None
        return self._common_mode_uv[segment][start:stop, 0].astype(np.float32)

    def read_codes(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.integer]:
        if self.coding is None:
            return super().read_codes(segment, start, stop, channels)
        return self._traces[segment][start:stop, channels].copy()

    def read_side_output(
        self, name: str, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.integer]:
        if name not in self._side_outputs:
            return super().read_side_output(name, segment, start, stop, channels)
        return self._side_outputs[name][segment][start:stop, channels].copy()

    def events(self) -> list[Events]:
        return list(self._events)

    def electrode_impedance(self) -> NDArray[np.float64] | None:
        return self._electrode_impedance


def _columns(segments: Segments) -> list[NDArray[Any]]:
    arrays = [segments] if isinstance(segments, np.ndarray) else list(map(np.asarray, segments))
    if not arrays or any(array.ndim not in (1, 2) for array in arrays):
        raise ValueError("Give an array of time × channel, or a list of them, one per segment.")
    return [array[:, np.newaxis] if array.ndim == 1 else array for array in arrays]
