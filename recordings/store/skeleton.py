"""This module has zarr lay out all of a store but its samples, in memory."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from recordings.signal import SKEW, Coding, Events, Layout
from recordings.store.metadata import IMPEDANCE_PROPERTIES, array_name
from recordings.store.shards import COMPRESSION_LEVEL, COMPRESSOR

if TYPE_CHECKING:
    from probeinterface import ProbeGroup


class Skeleton:
    """A store's metadata and small arrays, collected before any file is written."""

    def __init__(self, layout: Layout) -> None:
        import zarr

        self._layout = layout
        self._files: dict[str, Any] = {}
        self._root = zarr.create_group(zarr.storage.MemoryStore(self._files), zarr_format=3)
        self._coordinates: list[str] = []

    def describe_channels(
        self,
        coding: Coding | None,
        electrode_impedance: NDArray[np.float64] | None,
        sampling_skew: NDArray[np.float64] | None,
    ) -> None:
        """Add the channels' data in `properties` for SpikeInterface, and at the root for xarray."""
        layout = self._layout
        scaling = {
            "gain_to_uV": np.full(layout.num_channels, coding.lsb_uv if coding else 1, float),
            "offset_to_uV": np.full(layout.num_channels, coding.offset_uv if coding else 0, float),
        }
        coordinates = {"channel_ids": np.array(layout.channel_ids, "T"), **scaling}
        properties: dict[str, NDArray[Any]] = dict(scaling)
        if sampling_skew is not None:
            coordinates[SKEW] = properties[SKEW] = sampling_skew
        if layout.probegroup is not None:
            probegroup = _in_channel_order(layout.probegroup)
            self._root.attrs["probegroup"] = _plain(probegroup.to_dict(array_as_list=True))
            contacts = probegroup.to_numpy(complete=True)
            coordinates |= {"x_um": contacts["x"], "y_um": contacts["y"]}
            shanks = contacts[
                [f for f in contacts.dtype.names if f in ("probe_index", "shank_ids")]
            ]
            properties["group"] = np.unique(shanks, return_inverse=True)[1]
        if electrode_impedance is not None:
            properties |= dict(zip(IMPEDANCE_PROPERTIES, electrode_impedance, strict=True))
        for name, values in coordinates.items():
            self._add_small(name, values, ["channel"])
        for name, values in properties.items():
            self._add_small(f"properties/{name}", values, ["channel"])
        self._coordinates = list(coordinates)

    def add_events(self, events: Sequence[Events]) -> None:
        for each in events:
            name = array_name(each.kind, each.segment)
            times_s = np.column_stack([each.onsets_s, each.durations_s]).astype(float)
            self._add_small(f"events/{name}", times_s, [f"{name}_event", "onset_and_duration_s"])
        self._root.attrs["events"] = [{"kind": e.kind, "segment": e.segment} for e in events]

    def add_samples(
        self, name: str, dtype: DTypeLike, chunks: tuple[int, ...], shards: tuple[int, ...]
    ) -> None:
        """Declare each segment's array: time × channel, or time alone if `chunks` has one axis."""
        from zarr.codecs import BloscCodec, Crc32cCodec

        blosc = BloscCodec(cname=COMPRESSOR, clevel=COMPRESSION_LEVEL, shuffle="shuffle")
        for segment, length in enumerate(self._layout.segment_lengths):
            # Segments differ in length, and xarray allows one length for each dimension's name.
            time = array_name("time", segment) if segment else "time"
            self._root.create_array(
                array_name(name, segment),
                shape=(length, self._layout.num_channels)[: len(chunks)],
                dimension_names=(time, "channel")[: len(chunks)],
                dtype=np.dtype(dtype),
                chunks=chunks,
                shards=shards,
                compressors=[blosc, Crc32cCodec()],
                fill_value=0,
                # Dots keep an array's files in one folder.
                chunk_key_encoding={"name": "default", "separator": "."},
            )

    def files(self, attrs: Mapping[str, Any]) -> dict[str, bytes]:
        """Return each file's content by its path. The root's file holds all arrays' metadata."""
        import zarr

        self._root.attrs.update({**_plain(attrs), "coordinates": " ".join(self._coordinates)})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(self._root.store)
        return {key: buffer.to_bytes() for key, buffer in self._files.items()}

    def _add_small(self, name: str, values: NDArray[Any], dimensions: list[str]) -> None:
        self._root.create_array(
            name,
            data=np.ascontiguousarray(values),
            chunks=tuple(max(size, 1) for size in values.shape),
            dimension_names=dimensions,
            compressors=None,
            chunk_key_encoding={"name": "default", "separator": "."},
        )


def _in_channel_order(probegroup: ProbeGroup) -> ProbeGroup:
    """Sort the contacts by channel, as SpikeInterface ignores the wiring of a stored probe."""
    wiring = probegroup.get_global_device_channel_indices()["device_channel_indices"]
    order = np.argsort(wiring)
    return probegroup.get_slice(order[wiring[order] >= 0])


def _plain(value: Any) -> Any:
    """Return the same content without NumPy's types, which JSON does not know."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
