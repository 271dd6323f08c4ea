"""This module reads the document at a store's root, whose name says if the store is finished."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from _neurafe.checksums import CHECKSUM_KEY, checksum

FORMAT = "neurafe"
FORMAT_VERSION = 1
"""The version of the store format that this release writes, and the newest that it reads."""
FINISHED = "zarr.json"
UNFINISHED = "unfinished.json"
"""`zarr.json` has this name until the last sample is written, so that no zarr reader finds it."""

TRACES = "traces"
COMMON_MODE = "common_mode_uv"
"""SpikeInterface's name for how late each channel is sampled, in periods."""
BITS_SENT = "bits_sent"
"""This names the side output that counts a chip's bits, and the attribute with their total."""
PEAK_RATE = "peak_bits_per_s"
FILE_CHECKSUMS = "checksums"
"""This attribute holds the checksums of the small arrays. Shards and the root hold their own."""
INDEX_CHECKSUMS = "index_checksums"
"""This attribute tells an array's shards from undamaged shards of another store."""
IMPEDANCE_PROPERTIES = ("electrode_series_ohm", "electrode_parallel_ohm", "electrode_parallel_f")


class StoreError(ValueError):
    """A store is missing, unfinished, damaged or too new. The message gives cause and fix.

    Examples
    --------
    >>> from recordings import StoreError, open_store
    >>> try:
    ...     open_store("nowhere.zarr")
    ... except StoreError as error:
    ...     print(error)
    There is no neurafe store at ...nowhere.zarr.
    """


class DamagedStoreError(StoreError):
    """A file of a store is missing or damaged. Its one argument is a sentence that says which."""

    def __str__(self) -> str:
        return f"{self.args[0]} Run its experiment again to mend it."


def array_name(name: str, segment: int) -> str:
    return f"{name}_seg{segment}"


def is_finished(path: str | Path) -> bool:
    """Tell whether every sample of a store has been written.

    Parameters
    ----------
    path : str or Path
        The store's folder.

    Returns
    -------
    bool
        False if the store is unfinished or missing. `store_faults` looks for later damage.

    Examples
    --------
    >>> from recordings import Layout
    >>> from recordings.store import StoreWriter, is_finished
    >>> writer = StoreWriter.create("begun.zarr", Layout(30_000, ("0",), (200,)))
    >>> is_finished("begun.zarr")
    False
    """
    return _load(Path(path) / FINISHED) is not None


def read_attrs(path: str | Path) -> dict[str, Any] | None:
    """Read the attributes of a store, finished or not; docs/store-format.md lists them.

    Parameters
    ----------
    path : str or Path
        The store's folder.

    Returns
    -------
    dict or None
        The attributes, or None if `path` is not a neurafe store.

    Examples
    --------
    >>> from recordings import Layout
    >>> from recordings.store import StoreWriter, read_attrs
    >>> writer = StoreWriter.create("begun.zarr", Layout(30_000, ("0",), (200,)))
    >>> read_attrs("begun.zarr")["sampling_frequency"]
    30000.0
    """
    document = _load_either(Path(path))
    return None if document is None else document["attributes"]


def read_document(path: Path) -> dict[str, Any]:
    """Return the root's metadata, which includes every array's. Refuse a format that is too new."""
    document = _load_either(path)
    if document is None:
        if (path / array_name(TRACES, 0)).is_dir():
            raise DamagedStoreError(f"{path / FINISHED} is missing or damaged, or not neurafe's.")
        raise StoreError(f"There is no neurafe store at {path}.")
    version = document["attributes"].get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} is a store of format {version}, and this neurafe reads formats up to "
            f"{FORMAT_VERSION}. Upgrade neurafe to open it."
        )
    return document


def serialized(document: dict[str, Any]) -> bytes:
    """Return the content of the root's file: one line of JSON that holds its own checksum."""

    def with_checksum(value: str) -> bytes:
        attributes = document["attributes"] | {CHECKSUM_KEY: value}
        return json.dumps(document | {"attributes": attributes}, sort_keys=True).encode()

    return with_checksum(checksum(with_checksum("")))


def matches_checksum(root: Path) -> bool:
    """Tell whether the root's file is intact. It passes if it has no checksum or zarr saved it."""
    written = root.read_bytes()
    document = json.loads(written)
    has_checksum = document["attributes"].keys() & {CHECKSUM_KEY, FILE_CHECKSUMS}
    return not has_checksum or written.startswith(b"{\n") or serialized(document) == written


def is_sharded(node: dict[str, Any]) -> bool:
    return node.get("codecs", [{}])[0].get("name") == "sharding_indexed"


def node_document(node: dict[str, Any]) -> dict[str, Any]:
    """Return what an array or a group has in its own `zarr.json`."""
    return {key: value for key, value in node.items() if key != "consolidated_metadata"}


def nodes(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the metadata of each array and group, by its path in the store."""
    return document["consolidated_metadata"]["metadata"]


def _load_either(path: Path) -> dict[str, Any] | None:
    # In this order, a store that is being finished is found under one name or the other.
    return _load(path / UNFINISHED) or _load(path / FINISHED)


def _load(file: Path) -> dict[str, Any] | None:
    try:
        document = json.loads(file.read_bytes())
        return document if document["attributes"]["format"] == FORMAT else None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
