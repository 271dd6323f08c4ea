"""The readers reach their files through these helpers, which keep no file open between reads."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from recordings.raw_traces import RawTraces
from recordings.signal import Layout

if TYPE_CHECKING:
    import h5py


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
