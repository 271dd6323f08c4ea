"""This module writes and reads zarr 3 shard files, one chunk at a time.

zarr-python assembles a whole shard in memory and passes each chunk through an event loop. Going
to the files directly keeps a writer's memory at one chunk, on the caller's own thread.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, Final

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from _neurafe.atomic import drafting, move_into_place
from recordings.store.metadata import DamagedStoreError, StoreError

CHUNK_SAMPLES = 4096
CHUNK_CHANNELS = 32
"""A chunk of this many channels has at most 512 kB, and is compressed in the processor's cache."""
COMPRESSOR: Final = "lz4"
COMPRESSION_LEVEL = 5
_ABSENT = np.uint64(2**64 - 1)
"""This is the offset and the size of a chunk that holds only the fill value, zero."""
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class ShardedArray:
    """An array of time × channel on disk. A single trace is treated as one column."""

    folder: Path
    metadata: dict[str, Any]

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.metadata["data_type"]).newbyteorder("<")

    @cached_property
    def shape(self) -> tuple[int, int]:
        return _rows_and_columns(self.metadata["shape"])

    @cached_property
    def shard_shape(self) -> tuple[int, int]:
        return _rows_and_columns(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @cached_property
    def chunk_shape(self) -> tuple[int, int]:
        return _rows_and_columns(self.metadata["codecs"][0]["configuration"]["chunk_shape"])

    @cached_property
    def index_shape(self) -> tuple[int, int, int]:
        """The shape of a shard's index: chunks in time × chunks in channels × (offset, size)."""
        (rows, columns), (chunk_rows, chunk_columns) = self.shard_shape, self.chunk_shape
        return rows // chunk_rows, columns // chunk_columns, 2

    def file(self, sample: int, channel: int) -> Path:
        """Return the path of the shard that holds this sample."""
        position = (sample // self.shard_shape[0], channel // self.shard_shape[1])
        return self.folder / ".".join(["c", *map(str, position[: len(self.metadata["shape"])])])

    def faults(self, thorough: bool = False) -> Iterator[str]:
        """Yield a sentence for each missing or cut shard. `thorough` also finds damaged chunks."""
        for channel in range(0, self.shape[1], self.shard_shape[1]):
            yield from self.block_faults(channel, self.shape[0], thorough)

    def index_checksum(self) -> str:
        """Return a checksum of all shards' indexes. Raise `StoreError` if one is missing or cut."""
        crc = 0
        for sample in range(0, self.shape[0], self.shard_shape[0]):
            for channel in range(0, self.shape[1], self.shard_shape[1]):
                with _open(self.file(sample, channel)) as file:
                    crc = google_crc32c.extend(crc, self._read_index(file).tobytes())
        return f"{crc:08x}"

    def block_faults(self, channel: int, stop: int, thorough: bool) -> Iterator[str]:
        """Yield the `faults` of the channel block that starts at `channel`, up to sample `stop`."""
        for sample in range(0, stop, self.shard_shape[0]):
            try:
                with _open(self.file(sample, channel)) as file:
                    chunks = self._read_index(file).reshape(-1, 2)
                    for offset, size in chunks[chunks[:, 0] != _ABSENT] if thorough else ():
                        file.seek(offset)
                        _read_checked(file, int(size))
            except StoreError as error:
                yield error.args[0]

    def read(self, start: int, stop: int, channels: slice | NDArray[np.intp]) -> NDArray[Any]:
        """Return these samples and channels as a new array, decoding only their chunks."""
        if not 0 <= start <= stop <= self.shape[0]:
            raise IndexError(f"Samples {start} to {stop} are not within 0 to {self.shape[0]}.")
        wanted = np.arange(self.shape[1])[channels]
        out = np.empty((stop - start, len(wanted)), self.dtype)
        width, shard_rows = self.chunk_shape[1], self.shard_shape[0]
        for column in np.unique(wanted // width).tolist():
            places = np.flatnonzero(wanted // width == column)
            source, target = _as_slice(wanted[places] % width), _as_slice(places)
            for shard_start in range(start - start % shard_rows, stop, shard_rows):
                first, last = max(start, shard_start), min(stop, shard_start + shard_rows)
                portion = out[first - start : last - start]
                self._read_within_shard(first, column * width, source, portion, target)
        return out

    def _read_within_shard(
        self,
        start: int,
        channel: int,
        source: slice | NDArray[np.intp],
        out: NDArray[Any],
        target: slice | NDArray[np.intp],
    ) -> None:
        rows, width = self.chunk_shape
        chunk = np.empty(self.chunk_shape, self.dtype)
        # With just one chunk's channels, whole chunks are decoded straight into their place.
        is_aligned = (
            out.shape[1] == width and isinstance(source, slice) and source == slice(0, width)
        )
        with _open(self.file(start, channel)) as file:
            index = self._read_index(file)[:, channel % self.shard_shape[1] // width]
            done = 0
            while done < len(out):
                row, skip = divmod((start + done) % self.shard_shape[0], rows)
                count = min(rows - skip, len(out) - done)
                offset, size = index[row]
                if offset == _ABSENT:
                    out[done : done + count, target] = 0
                else:
                    file.seek(offset)
                    data = _read_checked(file, int(size))
                    if is_aligned and count == rows:
                        _blosc().decompress(data, out[done : done + count])
                    else:
                        _blosc().decompress(data, chunk)
                        out[done : done + count, target] = chunk[skip : skip + count, source]
                done += count

    def _read_index(self, file: BinaryIO) -> NDArray[np.uint64]:
        size = 8 * int(np.prod(self.index_shape)) + _CHECKSUM_BYTES
        file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
        return np.frombuffer(_read_checked(file, size), "<u8").reshape(self.index_shape)


class ShardWriter:
    """A writer that streams rows into one shard, which gets its final name only when complete."""

    def __init__(self, array: ShardedArray, sample: int, channel: int) -> None:
        self._path = array.file(sample, channel)
        self._index = np.full(array.index_shape, _ABSENT, "<u8")
        self._chunks = np.zeros((array.index_shape[1], *array.chunk_shape), array.dtype)
        self._row = self._filled = 0
        with ExitStack() as cleanup:
            # Each writer has its own draft, as a worker that was given up may still be writing.
            # With `replacing`, that worker would bring back a deleted store's folders.
            self._draft = cleanup.enter_context(drafting(self._path))
            self._file = cleanup.enter_context(self._draft.open("wb"))
            self._cleanup = cleanup.pop_all()

    def append(self, rows: NDArray[Any]) -> None:
        _, chunk_rows, width = self._chunks.shape
        while len(rows):
            head, rows = rows[: chunk_rows - self._filled], rows[chunk_rows - self._filled :]
            for column, chunk in enumerate(self._chunks):
                portion = head[:, column * width : (column + 1) * width]
                chunk[self._filled : self._filled + len(head), : portion.shape[1]] = portion
            self._filled += len(head)
            if self._filled == chunk_rows:
                self._write_chunks()

    def commit(self) -> None:
        if self._filled:
            self._chunks[:, self._filled :] = 0
            self._write_chunks()
        self._write_checked(self._index.tobytes())
        self._file.close()
        move_into_place(self._draft, self._path)

    def discard(self) -> None:
        """Remove what has not been committed."""
        self._cleanup.close()

    def _write_chunks(self) -> None:
        blosc = _blosc()
        for column, chunk in enumerate(self._chunks):
            if chunk.flat[0] or chunk.view(np.uint8).max():
                data = blosc.compress(chunk, COMPRESSOR.encode(), COMPRESSION_LEVEL, blosc.SHUFFLE)
                self._index[self._row, column] = self._file.tell(), len(data) + _CHECKSUM_BYTES
                self._write_checked(data)
        self._row, self._filled = self._row + 1, 0

    def _write_checked(self, data: bytes) -> None:
        self._file.write(data)
        self._file.write(_checksum(data))


def _blosc() -> Any:
    from numcodecs import blosc

    # Its threads would compete with the workers, and order the output differently each time.
    blosc.use_threads = False
    return blosc


def _checksum(data: bytes) -> bytes:
    return google_crc32c.value(data).to_bytes(_CHECKSUM_BYTES, "little")


def _read_checked(file: BinaryIO, size: int) -> bytes:
    data = file.read(size - _CHECKSUM_BYTES)
    if file.read(_CHECKSUM_BYTES) != _checksum(data):
        raise DamagedStoreError(f"{file.name} is damaged.")
    return data


def _open(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise DamagedStoreError(f"{path} is missing.") from None


def _rows_and_columns(shape: list[int]) -> tuple[int, int]:
    return shape[0], shape[1] if len(shape) > 1 else 1


def _as_slice(indices: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    """Return consecutive indices as a slice, which NumPy copies many times faster."""
    return slice(indices[0], indices[-1] + 1) if np.all(np.diff(indices) == 1) else indices
