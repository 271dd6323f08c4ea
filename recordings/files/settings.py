"""The keys of a `source: file` entry."""

from __future__ import annotations

import os
import re
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from _neurafe.settings import SettingError, Settings
from probes.load import ProbeSpec
from recordings.files.formats import FORMATS, format_name
from recordings.synthetic.hybrid import Injection

MAX_CHANNELS = 100_000
MAX_PULSE_MS = 1000.0
_BINARY_KEYS = ("dtype", "num_channels", "header_bytes", "cut_short")


class FileSettings(Settings):
    """What the readers need of a `FileSource`, which is built on them."""

    source: Literal["file"] = "file"
    """Read recordings from files."""
    path: str = Field(min_length=1)
    """A file, a folder, or a glob that gives one recording for each match."""
    format: str | None = None
    """Such as spikeglx, openephys, intan, nwb or binary; null tells it from the path."""
    stream: str | None = Field(None, coerce_numbers_to_str=True)
    """A stream's name, or a part of it; null takes the wideband neural one."""
    probe: ProbeSpec | None = None
    """A probe's name, file or layout; null takes the recording's own geometry, if it has any."""
    channels: list[int | str] | None = Field(None, min_length=1)
    """Channels to keep, from 0 and in order, such as [0-31, 40]; null keeps the neural ones."""
    start_s: float = Field(0.0, ge=0, le=1e8)
    """Where to begin, along the segments laid end to end."""
    duration_s: float | None = Field(None, gt=0, le=1e8)
    """How much to take; null takes the rest."""
    ground_truth: str | None = Field(None, min_length=1)
    """True spike trains. With a glob, {stem} and {folder} stand for those of each match."""
    inject: Injection | None = None
    """Simulated neurons to add, whose spikes are then the ground truth."""
    pulses: str | None = Field(None, min_length=1, coerce_numbers_to_str=True)
    """When the stimulation artifacts in the file begin: a table with a column time_s or sample,
    with {stem} and {folder} as in `ground_truth`; or the name of the file's own events."""
    pulse_duration_ms: float | None = Field(None, gt=0, le=MAX_PULSE_MS)
    """Length of a pulse for which the table gives none; null assumes 1."""
    reader_options: dict[str, Any] = Field(default_factory=dict)
    """Further arguments for SpikeInterface's reader of the format."""
    dtype: str | None = None
    """Type of a binary file's samples, such as int16, uint16, float32 or >i2 (big-endian)."""
    num_channels: int | None = Field(None, ge=1, le=MAX_CHANNELS)
    """Channels in a binary file, whose samples are interleaved."""
    header_bytes: int = Field(0, ge=0, le=2**40)
    """To skip at the start of a binary file."""
    cut_short: bool = False
    """Accept a binary file that ends within a sample."""
    sampling_rate_hz: float | None = Field(None, ge=1, le=1e9)
    """Needed for bare samples; otherwise it replaces the file's own."""
    gain_to_uv: float | None = Field(None, ge=-1e12, le=1e12)
    """µV for each step of a sample. Needed where the file does not say; otherwise it overrides."""
    offset_to_uv: float | None = Field(None, ge=-1e12, le=1e12)
    """The µV that a sample of 0 stands for; null takes the file's own, or else 0."""

    @field_validator("path", "ground_truth", "pulses", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("format")
    @classmethod
    def _known_format(cls, text: str | None) -> str | None:
        return None if text is None else format_name(text)

    @field_validator("channels")
    @classmethod
    def _readable_channels(cls, entries: list[int | str] | None) -> list[int | str] | None:
        _expand_channels(entries or [])
        return entries

    @field_validator("dtype")
    @classmethod
    def _numeric_dtype(cls, text: str | None) -> str | None:
        if text is None:
            return None
        text = text.strip().lower()
        if not re.fullmatch(r"u?int(8|16|32|64)|float(16|32|64)|[<>]?([iu][1248]|f[248])", text):
            raise ValueError("Give a type with its size, such as int16, uint16, float32 or >i2.")
        return str(np.dtype(text))

    @field_validator("gain_to_uv")
    @classmethod
    def _nonzero_gain(cls, gain: float | None) -> float | None:
        if gain == 0:
            raise ValueError("A gain of 0 would erase the signal. Give the µV for each step.")
        return gain

    def chosen_channels(self) -> list[int]:
        """In the order given, each once; empty if `channels` is not set."""
        return _expand_channels(self.channels or [])

    def check_keys(self, format: str) -> None:
        """Refuse what the reader of this format would pass over."""
        given = self.model_dump(exclude_defaults=True)
        unused = [] if format == "binary" else list(_BINARY_KEYS)
        if not FORMATS[format].library_class:
            unused += {"spikeglx": ["reader_options"], "spikeinterface": ["stream"]}.get(
                format, ["reader_options", "stream"]
            )
        for key in unused:
            if key in given:
                raise SettingError(key, f"This does not apply to the format {format}. Remove it.")


def _expand_channels(entries: list[int | str]) -> list[int]:
    chosen: dict[int, None] = {}
    for entry in ",".join(map(str, entries)).split(",") if entries else []:
        match = re.fullmatch(r"\s*([0-9]{1,5})\s*(?:-\s*([0-9]{1,5})\s*)?", entry)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise ValueError(f"{entry!r} is not a channel's number or a range such as 0-31.")
        chosen |= dict.fromkeys(range(int(match[1]), int(match[2] or match[1]) + 1))
    return list(chosen)
