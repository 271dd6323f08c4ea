"""What the readers are given, and what they give back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from _neurafe.settings import SettingError
from recordings.files.placing import Clock
from recordings.raw_traces import RawTraces


class MisfitError(SettingError):
    """A file does not fit the settings. If others of the same entry do, the file is at fault."""


@dataclass(frozen=True)
class Target:
    """One recording on disk."""

    format: str
    path: Path
    """The file or folder that its reader takes."""
    stream: str | None = None
    """The stream to which the user's path pointed, in a folder of several."""


@dataclass(frozen=True, eq=False)
class Opened:
    """A recording as its reader found it."""

    raw: RawTraces
    files: list[Path]
    """Those whose change would change the samples."""
    notes: list[str] = field(default_factory=list)
    neural_channels: list[int] | None = None
    """Set when the stream also holds other inputs."""
    clock: Clock | None = None
    """None if the samples run evenly from time 0."""
    events: Callable[[], dict[str, NDArray[np.float64]]] = dict
    """Reads the file's own events, such as digital inputs and stimulation. By name, their onsets
    in samples along its segments, laid end to end."""
    version: int = 1
    """Raised where the same file and settings give other samples than in an earlier release."""
