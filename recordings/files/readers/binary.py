"""This module reads bare samples: interleaved binary files and NumPy arrays."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from _neurafe.settings import SettingError
from recordings.files.opened import MisfitError, Opened, Target
from recordings.files.settings import FileSettings
from recordings.raw_traces import RawTraces, RecordFile, cut_short_note, interleaved
from recordings.signal import Layout

_MEANINGS = {
    "dtype": "dtype (such as int16)",
    "num_channels": "num_channels (in the file, with any sync channel)",
    "sampling_rate_hz": "sampling_rate_hz",
    "gain_to_uv": "gain_to_uv (µV for each step, such as 0.195; 1 if the samples are µV)",
}


def open_binary(target: Target, settings: FileSettings) -> Opened:
    path = target.path
    dtype, channels, rate_hz, _ = _required(settings, path, *_MEANINGS)
    records = RecordFile(path, np.dtype((dtype, (channels,))), settings.header_bytes)
    count, spare_bytes = records.count()
    if spare_bytes and not settings.cut_short:
        size = count * records.dtype.itemsize + spare_bytes
        nearby = sorted(
            range(max(1, channels // 2), 2 * channels + 1), key=lambda n: abs(n - channels)
        )
        fitting = [str(n) for n in nearby if size % (n * np.dtype(dtype).itemsize) == 0][:3]
        hint = f" It would fit {' or '.join(fitting)} channels." if fitting else ""
        raise MisfitError(
            "num_channels",
            f"The {size:,} bytes of {path} are not a whole number of samples of {channels} "
            f"channels of {dtype}.{hint} Check num_channels, dtype and header_bytes, or set "
            "`cut_short: true` if the recording was interrupted.",
        )
    raw = interleaved(records, rate_hz, [str(channel) for channel in range(channels)])
    return Opened(raw, [path], cut_short_note(path, spare_bytes) + _offset_note(raw, settings))


def open_npy(target: Target, settings: FileSettings) -> Opened:
    path = target.path
    rate_hz, _ = _required(settings, path, "sampling_rate_hz", "gain_to_uv")
    array = _map_npy(path)
    if array.ndim != 2 or array.dtype.kind not in "iuf" or array.shape[1] > max(len(array), 1024):
        raise MisfitError(
            "path", f"{path} holds {array.dtype} of shape {array.shape}. Save time × channel."
        )
    layout = Layout(rate_hz, tuple(map(str, range(array.shape[1]))), (len(array),))
    raw = RawTraces(layout, array.dtype, partial(_read_npy, path))
    return Opened(raw, [path], _offset_note(raw, settings))


def _required(settings: FileSettings, path: Path, *keys: str) -> list[Any]:
    if missing := [key for key in keys if getattr(settings, key) is None]:
        needs = ", ".join(_MEANINGS[key] for key in missing)
        raise SettingError(missing[0], f"{path.name} holds bare samples. Set {needs}.")
    return [getattr(settings, key) for key in keys]


def _offset_note(raw: RawTraces, settings: FileSettings) -> list[str]:
    if raw.dtype.kind != "u" or settings.offset_to_uv is not None:
        return []
    half = 2 ** (8 * raw.dtype.itemsize - 1)
    return [
        "The samples are unsigned and offset_to_uv is not set, so 0 is taken as 0 µV. If mid-scale "
        f"is 0 µV, set offset_to_uv to -{half} × gain_to_uv."
    ]


def _map_npy(path: Path) -> NDArray[Any]:
    array = np.lib.format.open_memmap(path, "r")
    return array[:, np.newaxis] if array.ndim == 1 else array


def _read_npy(path: Path, segment: int, start: int, stop: int, columns: slice) -> NDArray[Any]:
    return _map_npy(path)[start:stop, columns]
