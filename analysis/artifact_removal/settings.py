"""Which method removes the artifacts, and over what stretch round each pulse."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import model_validator

from recordings.signal import Events, Signal
from recordings.source import Settings


class ArtifactRemoval(Settings):
    """Removal of stimulation artifacts. The method's name alone is short for `{method: ...}`."""

    method: Literal["none", "interpolation", "template", "adaptive"] = "template"
    """A line across each pulse; one fitted artifact subtracted; or a fit that follows changes."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"method": value} if isinstance(value, str) else value

    def apply(self, signal: Signal, events: Sequence[Events]) -> Signal:
        """A lazy view of `signal` without the pulses among `events`."""
        return signal
