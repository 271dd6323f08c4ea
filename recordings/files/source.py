"""The settings of `source: file`, and the recordings that they lead to."""

from __future__ import annotations

import glob
import os
import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from probes.load import ProbeSpec, load_probe
from recordings.files.formats import FORMATS, find_target, format_name
from recordings.files.ground_truth import truth_files
from recordings.files.opened import MisfitError, Target
from recordings.files.recording import FileRecording, UnreadableRecording
from recordings.source import Recording, SettingError, Source

if TYPE_CHECKING:
    from probeinterface import ProbeGroup

MAX_CHANNELS = 100_000
MAX_MATCHES = 10_000
_BINARY_KEYS = ("dtype", "num_channels", "header_bytes", "cut_short")
_WILDCARD = re.compile(r"[*?[]")


class FileSource(Source):
    """Recordings read from files."""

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
    """Channels to keep, counted from 0, such as [0-31, 40]; null keeps the neural ones."""
    start_s: float = Field(0.0, ge=0, le=1e8)
    """Where to begin, along the segments laid end to end."""
    duration_s: float | None = Field(None, gt=0, le=1e8)
    """How much to take; null takes the rest."""
    ground_truth: str | None = Field(None, min_length=1)
    """True spike trains. With a glob, {stem} and {folder} stand for those of each match."""
    reader_options: dict[str, Any] = Field(default_factory=dict)
    """Further arguments for SpikeInterface's reader of the format."""
    dtype: str | None = None
    """Of a binary file's samples, such as int16, uint16, float32 or >i2 (big-endian)."""
    num_channels: int | None = Field(None, ge=1, le=MAX_CHANNELS)
    """In a binary file, whose samples are interleaved by channel."""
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

    @field_validator("path", "ground_truth", mode="before")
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
        """Ascending; empty if `channels` is not set."""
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

    def recordings(self, name: str, folder: Path, seed: int) -> list[Recording]:
        folder = folder.absolute()
        matches = self._matches(folder)
        probe = self._load_probe(folder)
        self._check_one_truth_each(matches)
        format = self.format or ("binary" if self.dtype or self.num_channels else None)
        found: list[Recording] = []
        seen: set[Target] = set()
        misfits: list[MisfitError] = []
        for label, path in matches:
            full_name = f"{name}_{label}" if label else name
            try:
                target = find_target(path, format)
                if target not in seen:
                    seen.add(target)
                    truth_path = self._truth_path(path, folder)
                    found.append(FileRecording(full_name, target, self, folder, probe, truth_path))
            except MisfitError as error:
                misfits.append(error)
                found.append(UnreadableRecording(full_name, path, error))
            except SettingError as error:
                named = path.name in error.message
                raise (
                    error if named else SettingError(error.key, f"{path}: {error.message}")
                ) from None
            except Exception as error:  # Readers raise all kinds on a damaged file.
                found.append(UnreadableRecording(full_name, path, error))
        readable = [each for each in found if isinstance(each, FileRecording)]
        if misfits and not readable:
            raise misfits[0]
        if readable and self.ground_truth:
            # One shows whether the form is right; reading a hundred would hold up the start.
            _check_ground_truth(readable[0], folder)
        return found

    def _matches(self, folder: Path) -> list[tuple[str, Path]]:
        """Each path, with a label: its stem if that is its own, else what the wildcards matched."""
        pattern = Path(os.path.expanduser(self.path))
        if os.path.exists(folder / pattern):  # noqa: PTH110 (Path's raises for a long name)
            return [("", folder / pattern)]
        wild = [k for k, part in enumerate(pattern.parts) if _WILDCARD.search(part)]
        if not wild:
            raise SettingError("path", f"{folder / pattern} does not exist.")
        texts = sorted(glob.glob(str(pattern), root_dir=folder, recursive=True))  # noqa: PTH207
        if not 0 < len(texts) <= MAX_MATCHES:
            count = f"More than {MAX_MATCHES:,} files match" if texts else "No file matches"
            raise SettingError("path", f"{count} {folder / pattern}.")
        fixed_end = len(pattern.parts) - 1 - wild[-1]
        labels = ["_".join(p.parts[wild[0] : len(p.parts) - fixed_end]) for p in map(Path, texts)]
        stems = [
            label if fixed_end else _stem(folder / text)
            for label, text in zip(labels, texts, strict=True)
        ]
        counts = Counter(stems)
        return [
            (stem if counts[stem] == 1 else label, folder / text)
            for stem, label, text in zip(stems, labels, texts, strict=True)
        ]

    def _load_probe(self, folder: Path) -> ProbeGroup | None:
        try:
            return None if self.probe is None else load_probe(self.probe, folder)
        except ValueError as error:
            raise SettingError("probe", str(error)) from error

    def _check_one_truth_each(self, matches: list[tuple[str, Path]]) -> None:
        if len(matches) > 1 and self.ground_truth and "{" not in self.ground_truth:
            raise SettingError(
                "ground_truth",
                f"{len(matches)} recordings cannot share one. Name each one's own with {{stem}} "
                "or {folder}, as in sortings/{stem}.csv.",
            )

    def _truth_path(self, match: Path, folder: Path) -> Path | None:
        if self.ground_truth is None:
            return None
        text = os.path.expanduser(self.ground_truth)
        own_folder = match if match.is_dir() else match.parent
        path = folder / text.replace("{stem}", _stem(match)).replace("{folder}", str(own_folder))
        try:
            truth_files(path)
        except ValueError as error:
            raise SettingError("ground_truth", str(error)) from error
        return path


def _check_ground_truth(recording: FileRecording, folder: Path) -> None:
    try:
        sorting = recording.ground_truth(folder)
    except Exception as error:
        raise SettingError("ground_truth", f"It cannot be read. {error}") from error
    if sorting is None:
        raise SettingError(
            "ground_truth", f"None of its spikes falls within {recording.name}. Check their unit."
        )


def _stem(path: Path) -> str:
    return path.stem if path.is_file() or path.suffix == ".zarr" else path.name


def _expand_channels(entries: list[int | str]) -> list[int]:
    chosen = np.zeros(MAX_CHANNELS, bool)
    for entry in ",".join(map(str, entries)).split(",") if entries else []:
        match = re.fullmatch(r"\s*([0-9]{1,5})\s*(?:-\s*([0-9]{1,5})\s*)?", entry)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise ValueError(f"{entry!r} is not a channel's number or a range such as 0-31.")
        chosen[int(match[1]) : int(match[2] or match[1]) + 1] = True
    return np.flatnonzero(chosen).tolist()
