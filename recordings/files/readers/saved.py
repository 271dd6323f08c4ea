"""Folders that SpikeInterface has saved, in binary or zarr, and our own stores."""

from __future__ import annotations

from _neurafe.settings import SettingError
from recordings.files.opened import Opened, Target
from recordings.files.readers.library_times import timing_of
from recordings.files.settings import FileSettings
from recordings.raw_traces import RawTraces
from recordings.saved_by_others import load_recording
from recordings.spikeinterface_adapter import as_raw_traces
from recordings.store import open_store, read_attrs


def open_saved(target: Target, settings: FileSettings) -> Opened:
    folder = target.path
    if read_attrs(folder) is not None:
        return _open_own(target)
    if (recording := load_recording(folder, **settings.reader_options)) is None:
        raise SettingError("path", f"{folder} holds no traces. A sorting goes under ground_truth.")
    files, timing = [path for path in folder.rglob("*") if path.is_file()], timing_of(recording)
    return Opened(as_raw_traces(recording), files, timing.notes(), clock=timing.clock())


def _open_own(target: Target) -> Opened:
    store = open_store(target.path)
    read = store.read_codes if store.coding else store.read_uv
    gain, offset = (store.coding.lsb_uv, store.coding.offset_uv) if store.coding else (1.0, 0.0)
    raw = RawTraces(store.layout, read(0, 0, 0).dtype, read, gain, offset)
    has_more = store.events() or store.read_common_mode_uv(0, 0, 0) is not None
    notes = ["Only the store's traces are used, not its events or common mode."] if has_more else []
    # It is written last, so it changes whenever the store does.
    return Opened(raw, [target.path / "zarr.json"], notes)
