"""A store is a zarr 3 folder that xarray and SpikeInterface both open; see docs/store-format.md."""

from recordings.store.integrity import replace_store, store_faults
from recordings.store.metadata import FORMAT_VERSION, StoreError, is_finished, read_attrs
from recordings.store.reader import Store, open_store
from recordings.store.write_unit import WriteUnit, write_samples
from recordings.store.writer import StoreWriter

__all__ = [
    "FORMAT_VERSION",
    "Store",
    "StoreError",
    "StoreWriter",
    "WriteUnit",
    "is_finished",
    "open_store",
    "read_attrs",
    "replace_store",
    "store_faults",
    "write_samples",
]
