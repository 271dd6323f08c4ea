"""The document at the root of a store, whose name says whether the store is finished."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from _neurafe.checksums import OWN_CHECKSUM, checksum

FORMAT = "neurafe"
FORMAT_VERSION = 1
"""The version of the store format that this release writes, and the newest that it reads."""
FINISHED = "zarr.json"
UNFINISHED = "unfinished.json"
"""What `zarr.json` is called until the last sample is written, so that no zarr reader finds it."""

TRACES = "traces"
COMMON_MODE = "common_mode_uv"
SKEW = "inter_sample_shift"
"""SpikeInterface's name for how late each channel is sampled, in periods."""
BITS_SENT = "bits_sent"
"""A side output, and the attribute that holds its total."""
PEAK_RATE = "peak_bits_per_s"
FILE_CHECKSUMS = "checksums"
"""The attribute for the files of the small arrays. Shards and the root hold their own."""
INDEX_CHECKSUMS = "index_checksums"
"""The attribute that tells an array's shards from sound ones of another store."""
MEND = "Run its experiment again to mend it."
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
        False also if there is no store. `store_faults` looks for later damage.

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
        None if `path` is no store of neurafe's.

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
    """The root's metadata, which holds that of every array, in a format that we can read."""
    document = _load_either(path)
    if document is None:
        if (path / array_name(TRACES, 0)).is_dir():
            raise StoreError(f"{path / FINISHED} is missing or damaged, or not neurafe's. {MEND}")
        raise StoreError(f"There is no neurafe store at {path}.")
    version = document["attributes"].get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} is a store of format {version}, and this neurafe reads formats up to "
            f"{FORMAT_VERSION}. Upgrade neurafe to open it."
        )
    return document


def serialized(document: dict[str, Any]) -> bytes:
    """The root's file, on one line, with its checksum."""

    def with_checksum(value: str) -> bytes:
        attributes = document["attributes"] | {OWN_CHECKSUM: value}
        return json.dumps(document | {"attributes": attributes}, sort_keys=True).encode()

    return with_checksum(checksum(with_checksum("")))


def matches_checksum(root: Path) -> bool:
    """True also of a root that has no checksum to go by, or that zarr has saved for a user."""
    written = root.read_bytes()
    document = json.loads(written)
    has_checksum = document["attributes"].keys() & {OWN_CHECKSUM, FILE_CHECKSUMS}
    return not has_checksum or written.startswith(b"{\n") or serialized(document) == written


def is_sharded(node: dict[str, Any]) -> bool:
    return node.get("codecs", [{}])[0].get("name") == "sharding_indexed"


def node_document(node: dict[str, Any]) -> dict[str, Any]:
    """What an array or a group has in its own `zarr.json`."""
    return {key: value for key, value in node.items() if key != "consolidated_metadata"}


def nodes(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The metadata of each array and group, by its path in the store."""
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
