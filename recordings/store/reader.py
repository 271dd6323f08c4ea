"""`Store` reads a finished store as a signal."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.saved_by_others import refuse_pickles
from recordings.signal import ALL_CHANNELS, SKEW, Channels, Coding, Events, Layout, Signal
from recordings.store.integrity import metadata_faults, require_whole
from recordings.store.metadata import (
    COMMON_MODE,
    IMPEDANCE_PROPERTIES,
    TRACES,
    array_name,
    nodes,
    read_document,
)
from recordings.store.shards import ShardedArray


class Store(Signal):
    """A finished store on the disk, read as a `Signal`. `open_store` gives one.

    It holds no open file, so it can be pickled and shared by threads.

    Parameters
    ----------
    path : str or Path
        The store's folder.

    Attributes
    ----------
    path : Path
        The folder, as an absolute path.
    attrs : dict
        The attributes that docs/store-format.md lists.

    Raises
    ------
    StoreError
        If the store is missing, unfinished, damaged or too new.

    Examples
    --------
    >>> import pipeline
    >>> from recordings.store import Store
    >>> _ = pipeline.digitize([0, 1e7], "ideal", sampling_rate_hz=30_000, folder="step.zarr")
    >>> print(Store("step.zarr").read_side_output("clipped", 0, 0, 2)[:, 0])
    [0 1]
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().absolute()
        document = read_document(self.path)
        require_whole(metadata_faults(self.path, document))
        self.attrs: dict[str, Any] = document["attributes"]
        self._nodes = nodes(document)
        self.coding = Coding(**self.attrs["coding"]) if self.attrs["coding"] else None
        self.side_outputs = tuple(self.attrs["side_outputs"])
        probegroup = None
        if "probegroup" in self.attrs:
            from probeinterface import ProbeGroup

            probegroup = ProbeGroup.from_dict(self.attrs["probegroup"])
        self.layout = Layout(
            self.attrs["sampling_frequency"],
            tuple(self._read_small("channel_ids").tolist()),
            tuple(self._array(TRACES, k).shape[0] for k in range(self.attrs["num_segments"])),
            probegroup,
        )

    def read_uv(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.float32]:
        traces = self._array(TRACES, segment).read(start, stop, channels)
        return self.coding.to_uv(traces) if self.coding else traces.astype(np.float32, copy=False)

    def read_common_mode_uv(
        self, segment: int, start: int, stop: int
    ) -> NDArray[np.float32] | None:
        if array_name(COMMON_MODE, segment) not in self._nodes:
            return None
        return self._array(COMMON_MODE, segment).read(start, stop, ALL_CHANNELS)[:, 0]

    def read_codes(
        self, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[np.integer]:
        if self.coding is None:
            return super().read_codes(segment, start, stop, channels)
        return self._array(TRACES, segment).read(start, stop, channels)

    def read_side_output(
        self, name: str, segment: int, start: int, stop: int, channels: Channels = ALL_CHANNELS
    ) -> NDArray[Any]:
        if name not in self.side_outputs:
            return super().read_side_output(name, segment, start, stop, channels)
        return self._array(name, segment).read(start, stop, channels)

    def events(self) -> list[Events]:
        found = []
        for entry in self.attrs["events"]:
            kind, segment = entry["kind"], entry["segment"]
            times_s = self._read_small(f"events/{array_name(kind, segment)}")
            found.append(Events(kind, segment, times_s[:, 0], times_s[:, 1]))
        return found

    def electrode_impedance(self) -> NDArray[np.float64] | None:
        names = [f"properties/{name}" for name in IMPEDANCE_PROPERTIES]
        if names[0] not in self._nodes:
            return None
        return np.stack([self._read_small(name) for name in names])

    def sampling_skew(self) -> NDArray[np.float64] | None:
        return self._read_small(SKEW) if SKEW in self._nodes else None

    def shanks(self) -> NDArray[np.int64]:
        """Say which shank each channel lies on.

        Returns
        -------
        ndarray of int, shape (channel,)
            The shanks' numbers, counted over all probes. Without a geometry all are 0.
        """
        if "properties/group" not in self._nodes:
            return np.zeros(self.layout.num_channels, np.int64)
        return self._read_small("properties/group")

    def _array(self, name: str, segment: int) -> ShardedArray:
        name = array_name(name, segment)
        return ShardedArray(self.path / name, self._nodes[name])

    def _read_small(self, name: str) -> NDArray[Any]:
        import zarr

        refuse_pickles(self.path / name)
        return np.asarray(zarr.open_array(self.path / name, mode="r", zarr_format=3)[...])


def open_store(path: str | Path) -> Store:
    """Open a store, the folder in which a digitized recording is kept, as a signal.

    The layout of the folder is in docs/store-format.md.

    Parameters
    ----------
    path : str or Path
        The store's folder.

    Returns
    -------
    Store
        A signal that reads its samples only when they are asked for.

    Raises
    ------
    StoreError
        If the store is missing, unfinished, damaged or too new.

    Examples
    --------
    >>> import numpy as np
    >>> import pipeline
    >>> from recordings import open_store
    >>> silence = np.zeros((3000, 4))
    >>> _ = pipeline.digitize(silence, "ideal", sampling_rate_hz=30_000, bits=10, folder="a.zarr")
    >>> store = open_store("a.zarr")
    >>> store.coding.bits, store.read_codes(0, 0, 100).shape
    (10, (100, 4))
    """
    return Store(path)
