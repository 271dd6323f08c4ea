"""This module checks `reader_options`, which are named as in SpikeInterface's readers."""

from __future__ import annotations

import inspect
from typing import Any

from _neurafe.settings import SettingError
from recordings.files.formats import FORMATS
from recordings.files.opened import Target
from recordings.files.settings import FileSettings
from recordings.files.streams import FileStream, choose_stream

STREAM_OPTIONS = ("stream_id", "stream_name", "electrical_series_path")


def wanted_stream(target: Target, settings: FileSettings) -> str | None:
    options = settings.reader_options
    named = (str(options[key]) for key in STREAM_OPTIONS if key in options)
    return settings.stream or next(named, target.stream)


def take_stream(
    streams: list[FileStream], target: Target, settings: FileSettings, *used_options: str
) -> tuple[FileStream, list[str]]:
    """Return the stream for one of our readers, with notes on it and on options that do nothing."""
    stream, notes = choose_stream(streams, wanted_stream(target, settings))
    return stream, notes + unused_options_note(target, settings, *used_options)


def unused_options_note(target: Target, settings: FileSettings, *used: str) -> list[str]:
    if not (unused := sorted(settings.reader_options.keys() - {*used, *STREAM_OPTIONS})):
        return []
    check_options(target, settings)
    return [f"These reader_options have no effect: {', '.join(unused)}."]


def check_options(target: Target, settings: FileSettings) -> str:
    """Refuse unknown options, and return the name of the extractor's argument for the path."""
    parameters = inspect.signature(extractor_class(target.format)).parameters
    path_key, *allowed = parameters
    for key in settings.reader_options.keys() - allowed:
        raise SettingError(
            f"reader_options.{key}",
            f"The reader of {target.format} has no such option. It has {', '.join(allowed)}.",
        )
    return path_key


def extractor_class(format: str) -> Any:
    from spikeinterface.extractors import extractor_classes
    from spikeinterface.extractors.neoextractors.neobaseextractor import NeoBaseRecordingExtractor

    name = FORMATS[format].library_class
    if not name.endswith("RawIO"):
        return getattr(extractor_classes, name)

    class NeoOnly(NeoBaseRecordingExtractor):
        """An extractor for a neo reader that SpikeInterface does not wrap."""

        NeoRawIOClass = name

        def __init__(self, path: str, stream_id: str | None = None, block_index: int | None = None):
            super().__init__(stream_id, block_index=block_index, **self.map_to_neo_kwargs(path))

        @classmethod
        def map_to_neo_kwargs(cls, path: str) -> dict[str, str]:
            import neo.rawio

            is_folder = getattr(neo.rawio, name).rawmode == "one-dir"
            return {"dirname" if is_folder else "filename": path}

    return NeoOnly
