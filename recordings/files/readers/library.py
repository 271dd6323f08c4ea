"""Every other format, through SpikeInterface's extractors and the neo readers behind them."""

from __future__ import annotations

import inspect
import mmap
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from _neurafe.settings import SettingError
from recordings.files.format_table import FORMATS, UNCHECKED
from recordings.files.formats import files_of
from recordings.files.members import WHITE_MATTER_NAME
from recordings.files.opened import Opened, Target
from recordings.files.readers.events import gathered
from recordings.files.readers.library_times import onsets_of, timing_of
from recordings.files.readers.options import (
    STREAM_OPTIONS,
    check_options,
    extractor_class,
    wanted_stream,
)
from recordings.files.readers.repairs import REPAIRED_FORMATS, repair
from recordings.files.readers.units import microvolts_in, neural_voltages
from recordings.files.settings import FileSettings
from recordings.files.streams import FileStream, choose_stream, neural_channels
from recordings.raw_traces import RawTraces
from recordings.spikeinterface_adapter import as_raw_traces

if TYPE_CHECKING:
    from spikeinterface.core import BaseRecording


def open_with_library(target: Target, settings: FileSettings) -> Opened:
    format, extractor = target.format, extractor_class(target.format)
    options, wanted = _options(extractor, target, settings), wanted_stream(target, settings)
    parameters = inspect.signature(extractor).parameters
    try:
        if hasattr(extractor, "NeoRawIOClass"):
            recording, notes = _open_neo(target, extractor, options, wanted)
        else:
            key = next((key for key in STREAM_OPTIONS if key in parameters), None)
            stream = {key: int(wanted) if wanted.isdigit() else wanted} if key and wanted else {}
            recording, notes = extractor(**options, **stream), []
    except ImportError as error:
        raise SettingError(
            "format", f"Reading {format} needs a package that is not installed: {error}"
        ) from error

    raw = as_raw_traces(recording)
    names = recording.get_property("channel_name")
    names = list(map(str, recording.channel_ids if names is None else names))
    neural = neural_channels(names)
    if (units := recording.get_property("physical_unit")) is not None:
        # SpikeInterface takes a unit that it does not know for µV.
        unit_uv = microvolts_in(units)
        raw = replace(
            raw,
            gain_to_uv=recording.get_property("gain_to_physical_unit") * unit_uv,
            offset_to_uv=np.nan_to_num(recording.get_property("offset_to_physical_unit") * unit_uv),
        )
        neural = neural_voltages(names, unit_uv)
    if maps := list(_memory_maps(vars(getattr(recording, "neo_reader", recording)))):
        raw = replace(raw, read_span=partial(_read_and_release, raw, maps))
    timing = timing_of(recording, format)
    notes += timing.notes() + ([] if FORMATS[format].is_checked else [UNCHECKED.format(format)])
    events = gathered(onsets_of, recording, format, timing)
    version = 2 if format in REPAIRED_FORMATS else 1
    return Opened(raw, files_of(target), notes, neural, timing.clock(), events, version)


def _options(extractor: Any, target: Target, settings: FileSettings) -> dict[str, Any]:
    parameters = inspect.signature(extractor).parameters
    given = {k: value for k, value in settings.reader_options.items() if k not in STREAM_OPTIONS}
    options = {check_options(target, settings): str(target.path), **_defaults(target), **given}
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in options:
            raise SettingError(f"reader_options.{key}", f"The reader of {target.format} needs it.")
    return options


def _defaults(target: Target) -> dict[str, Any]:
    if target.format == "whitematter" and (name := WHITE_MATTER_NAME.fullmatch(target.path.name)):
        return {"num_channels": int(name["channels"]), "sampling_frequency": float(name["rate_hz"])}
    by_format: dict[str, dict[str, Any]] = {
        "maxwell": {"install_maxwell_plugin": False},  # A run downloads nothing.
        "blackrock": {"gap_tolerance_ms": np.inf},  # Gaps are noted, rather than refused.
        "mda": {"raw_fname": target.stream or "raw.mda"},
    }
    return by_format.get(target.format, {})


def _open_neo(
    target: Target, extractor: Any, options: dict[str, Any], wanted: str | None
) -> tuple[BaseRecording, list[str]]:
    # An extractor lists streams only by failing, but keeps the header that it has parsed by then,
    # which for some formats is a pass through the whole file.
    recording = extractor.__new__(extractor)
    if target.format == "plexon":
        quiet = {"filename": str(target.path), "progress_bar": False}
        recording.neo_reader = extractor.get_neo_io_reader(extractor.NeoRawIOClass, **quiet)
    takes_stream = "stream_id" in inspect.signature(extractor).parameters
    try:
        extractor.__init__(recording, **options, **({"stream_id": "?"} if takes_stream else {}))
    except Exception:
        if not hasattr(recording, "neo_reader"):
            raise
    reader = recording.neo_reader
    if reader.block_count() > 1 and "block_index" not in options:
        raise SettingError(
            "reader_options.block_index",
            f"The file holds {reader.block_count()} blocks. Choose one, counting from 0.",
        )
    streams = [
        FileStream(
            str(stream["name"]),
            str(stream["id"]),
            reader.get_signal_sampling_rate(index),
            reader.signal_channels_count(index),
        )
        for index, stream in enumerate(reader.header["signal_streams"])
    ]
    stream, notes = choose_stream(streams, wanted)
    notes += repair(target, reader)
    chosen = extractor.__new__(extractor)
    chosen.neo_reader = reader
    extractor.__init__(chosen, **options, **({"stream_id": stream.id} if takes_stream else {}))
    return chosen, notes


def _memory_maps(holder: Any, depth: int = 4) -> Iterator[mmap.mmap]:
    """The files that a reader keeps mapped for reading."""
    if isinstance(holder, np.memmap) and holder.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        if (mapped := getattr(holder, "_mmap", None)) is not None:
            yield mapped
    elif isinstance(holder, dict | list) and depth:
        for item in holder.values() if isinstance(holder, dict) else holder:
            yield from _memory_maps(item, depth - 1)


def _read_and_release(
    raw: RawTraces, maps: list[mmap.mmap], segment: int, start: int, stop: int, span: slice
) -> NDArray[Any]:
    """Pages once read would count as the worker's memory, until it was stopped for its size."""
    for mapped in maps:
        mapped.madvise(mmap.MADV_DONTNEED)
    return raw.read_span(segment, start, stop, span)
