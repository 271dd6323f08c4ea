"""The chain that every front end's output goes through before spikes are sought in it."""

from __future__ import annotations

from typing import Literal

from pydantic import PositiveFloat, field_validator

from analysis.artifact_removal import ArtifactRemoval
from recordings.source import Settings


class Preprocessing(Settings):
    """Artifact removal, a zero-phase band-pass, then a common reference."""

    artifact_removal: ArtifactRemoval = ArtifactRemoval()
    """`none`, `interpolation`, `template` or `adaptive`, or a section with that `method`."""
    band_hz: tuple[PositiveFloat, PositiveFloat] = (300.0, 6000.0)
    """Edges of the band-pass; the upper one is cut to what the rate allows."""
    common_reference: Literal["none", "median"] = "none"
    """Subtract the median of all channels from each."""

    @field_validator("band_hz")
    @classmethod
    def _ascending(cls, band_hz: tuple[float, float]) -> tuple[float, float]:
        if band_hz[0] >= band_hz[1]:
            raise ValueError("Give the lower edge first, then a higher one.")
        return band_hz
