"""Reads samples as a file stores them, and scales them to µV. No file stays open between reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from recordings.signal import ALL_CHANNELS, Channels, Coding, Layout, Signal

if TYPE_CHECKING:
    import h5py

ABSURD_UV = 1e9
"""No electrode is at 1 kV, so a float beyond this is damage, or stands for a missing sample."""


@dataclass(frozen=True, eq=False)
class RawTraces:
    """A file's unscaled samples, where µV = sample × gain_to_uv + offset_to_uv.

    The gain and the offset are each one number, or one for each channel.
    """

    layout: Layout
    dtype: np.dtype[Any]
    read_chunk: Callable[[int, int, int, slice], NDArray[Any]]
    """Every reader supplies this function of segment, start, stop and a slice of channels."""
    gain_to_uv: ArrayLike | None = None
    """The gain is None if the file does not state it."""
    offset_to_uv: ArrayLike = 0.0
    sampling_skew: NDArray[np.float64] | None = None
    """How late each channel was sampled, in periods, if the file says so."""

    def read(self, segment: int, start: int, stop: int, channels: Channels) -> NDArray[Any]:
        wanted = np.arange(self.layout.num_channels)[channels]
        if start == stop or not len(wanted):
            return np.empty((stop - start, len(wanted)), self.dtype)
        columns = slice(int(wanted.min()), int(wanted.max()) + 1)
        samples = np.asarray(self.read_chunk(segment, int(start), int(stop), columns))
        if samples.shape != (stop - start, columns.stop - columns.start):
            raise ValueError("It holds fewer samples than its header says. Copy it again.")
        return samples if np.all(np.diff(wanted) == 1) else samples[:, wanted - columns.start]

    def per_channel(self, values: ArrayLike) -> NDArray[np.float64]:
        return np.full(self.layout.num_channels, values, float)


class ScaledSignal(Signal):
    """Raw traces, scaled to µV. The signal also has codes if they are integers on one scale."""

    def __init__(self, raw: RawTraces) -> None:
        if raw.gain_to_uv is None:
            raise ValueError("Samples cannot be scaled without a gain.")
        self.layout = raw.layout
        self._raw = raw
        self._gain = raw.per_channel(raw.gain_to_uv)
        self._offset = raw.per_channel(raw.offset_to_uv)
        bits = 8 * raw.dtype.itemsize
        if raw.dtype.kind == "u":
            self._offset += self._gain * 2.0 ** (bits - 1)
        if raw.dtype.kind != "f" and np.ptp(self._gain) == np.ptp(self._offset) == 0:
            self.coding = Coding(float(self._gain[0]), float(self._offset[0]), bits)

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        samples = self._read_signed(segment, start, stop, channels)
        if self.coding is not None:
            return self.coding.to_uv(samples)
        with np.errstate(over="ignore", invalid="ignore"):
            if self._offset.any():
                scaled = np.multiply(samples, self._gain[channels], order="C")
                scaled += self._offset[channels]
            else:
                gain = self._gain[channels].astype(np.result_type(samples, np.float32))
                scaled = np.multiply(samples, gain, order="C")
            traces_uv = scaled.astype(np.float32, copy=False)
        if samples.dtype.kind == "f" and not (is_valid := np.abs(traces_uv) <= ABSURD_UV).all():
            # One NaN would stay in a filter's state for ever.
            traces_uv[~is_valid] = 0
        return traces_uv

    def read_codes(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.integer]:
        if self.coding is None:
            return super().read_codes(segment, start, stop, channels)
        samples = self._read_signed(segment, start, stop, channels)
        return np.array(samples, samples.dtype.newbyteorder("="), order="C")

    def sampling_skew(self) -> NDArray[np.float64] | None:
        return self._raw.sampling_skew

    def _read_signed(self, segment: int, start: int, stop: int, channels: Channels) -> NDArray[Any]:
        """Return the samples as signed numbers, like all codes: unsigned ones are centred on 0."""
        samples = self._raw.read(segment, start, stop, channels)
        if samples.dtype.kind != "u":
            return samples
        size = samples.dtype.itemsize
        return (samples ^ (1 << 8 * size - 1)).view(f"i{size}")


@dataclass(frozen=True)
class RecordFile:
    """A file of equal records, mapped a chunk at a time so that memory stays small."""

    path: Path
    dtype: np.dtype[Any]
    header_bytes: int = 0

    def count(self) -> tuple[int, int]:
        """Return the number of whole records, and of the bytes left over."""
        return divmod(max(self.path.stat().st_size - self.header_bytes, 0), self.dtype.itemsize)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        offset = self.header_bytes + start * self.dtype.itemsize
        return np.asarray(np.memmap(self.path, self.dtype, "r", offset, stop - start))


def interleaved(
    records: RecordFile, rate_hz: float, channel_ids: list[str], gain_to_uv: Any = None
) -> RawTraces:
    """Return the traces of a file that has a record for each sample time."""
    layout = Layout(rate_hz, tuple(channel_ids), (records.count()[0],))
    return RawTraces(layout, records.dtype.base, partial(_read_records, records), gain_to_uv)


def cut_short_note(path: Path, spare_bytes: int) -> list[str]:
    note = f"{path.name} was cut short: its last {spare_bytes} bytes are left out."
    return [note] if spare_bytes else []


def open_hdf5(path: Path) -> h5py.File:
    import h5py

    # Locks fail on many shared file systems, and nothing is written.
    return h5py.File(path, "r", locking=False)


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read_records(
    records: RecordFile, segment: int, start: int, stop: int, columns: slice
) -> NDArray[Any]:
    return records.read(start, stop)[:, columns]
